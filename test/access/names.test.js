// What the gateway does when DNS fails, is slow or changes. The resolver is glibc's, and the DNS server is the test's.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { openStore } from '@sallyport/store';
import t from 'tap';
import { startGateway } from '../support/gateway.js';
import { inNamespaces } from '../support/namespace.js';
import { needs } from '../support/peers.js';
import { descendants, tempDir, waitFor } from '../support/processes.js';
import { startScene } from '../support/scene.js';
import { answerer, closing, loggedNoError } from './cast.js';
import { startDns } from './dns.js';

/** Addresses that lead to this namespace, and that no interface has: to the gateway they are other machines. */
const NETWORK = '192.0.2.0/24';
const [WEB, OTHER, MOVED] = ['192.0.2.10', '192.0.2.20', '192.0.2.30'];
const UNRESOLVED = /the host name of the target web1 cannot be resolved, so this might lead to it/;

function prepare() {
  const path = join(tempDir(t), 'resolv.conf');
  writeFileSync(path, '');
  return {
    script: `ip link set lo up && ip route add local ${NETWORK} dev lo && mount --bind "$0" /etc/resolv.conf`,
    path,
  };
}

async function suite(resolvConf) {
  const setTimeoutOfResolver = (seconds) =>
    writeFileSync(resolvConf, `nameserver 127.0.0.1\nsearch .\noptions timeout:${seconds} attempts:1\n`);
  setTimeoutOfResolver(1);
  const { zone, asked } = await startDns(t);
  const named =
    (name, more) =>
    (policy, { sshd, key }) => {
      policy.targets.web1.address = `${name}:${sshd.port}`;
      policy.users.bob = { groups: ['ops'], keys: [key.publicLine] };
      for (const rule of policy.rules) rule.destinations = [`${NETWORK}:*`, '*.test:*'];
      more?.(policy);
    };
  const scene = await startScene(t, { sshd: { config: { ListenAddress: WEB } }, config: { workers: 1 } });
  const { port } = scene.sshd;
  for (const [host, at] of [
    [OTHER, port],
    [OTHER, 7],
    [MOVED, port],
  ]) {
    const server = createServer((socket) => socket.on('error', () => {}).pipe(socket)).unref();
    await once(server.listen(at, host), 'listening');
  }
  const tunnel = (host, at = port) => scene.ssh(['-W', `${host}:${at}`, 'gw'], { input: 'echo' });
  const works = async (host, at) => (await tunnel(host, at)).stdout === 'echo';
  const PROHIBITED = (message) => ({ reason: 'prohibited', message });

  for (const failure of ['silent', 'failing', 'absent']) {
    await t.test(`a target whose name has never resolved (${failure}) is behind no plain tunnel`, async (t) => {
      const name = `${failure}.test`;
      zone.set(name, failure);
      await scene.setPolicy(named(name));
      const next = await scene.fromNow();
      t.match(await tunnel(WEB), { code: 255, stdout: '', stderr: UNRESOLVED });
      t.match(await next('access.denied'), { action: 'connect', address: WEB, reason: UNRESOLVED });
      t.ok(await works(OTHER, 7), 'another port cannot lead to it');
      zone.set(name, WEB);
      await waitFor(() => works(OTHER), 'tunnels to come back with DNS');
      t.equal(await answerer(await scene.client(t, 'alice'), WEB, port), 'web1');
    });
  }

  await t.test('its address stays known through a revision and a restart', async (t) => {
    zone.set('kept.test', WEB);
    await scene.setPolicy(named('kept.test'));
    t.has(await scene.ssh(['proxied', 'true']), { code: 0 });
    const live = await (await scene.client(t, 'alice')).dial({ host: OTHER, port });
    zone.set('kept.test', 'failing');
    await scene.setPolicy(named('kept.test', (policy) => (policy.users.carol = {})));
    t.equal(await answerer(await scene.client(t, 'alice'), WEB, port), 'web1');

    const { dataDir } = scene.gateway;
    const store = await openStore({ dataDir });
    await waitFor(async () => (await store.addresses.all()).has('kept.test'), 'the address to be stored');
    t.same([...(await store.addresses.all())], [['kept.test', [WEB]]], 'the names of earlier revisions are forgotten');
    await store.close();
    const fresh = await startGateway(t, { dataDir, config: { workers: 1 } });
    const client = await scene.client(t, 'alice', { port: fresh.sshPort });
    t.equal(await answerer(client, WEB, port), 'web1');
    await t.rejects(client.dial({ host: OTHER, port }), PROHIBITED(UNRESOLVED), 'it may have moved meanwhile');
    live.write('x');
    t.equal(`${await once(live, 'data')}`, 'x', 'a tunnel that was checked before the outage goes on');
  });

  await t.test('an open tunnel ends when a target is added that cannot be ruled out', async (t) => {
    zone.set('open.test', WEB);
    await scene.setPolicy(named('open.test'));
    const next = await scene.fromNow();
    const live = await (await scene.client(t, 'alice')).dial({ host: OTHER, port });
    await scene.setPolicy(named('new.test'));
    await closing(live);
    t.match(await next('forward.close'), { reason: UNRESOLVED });
  });

  await t.test('an address that has dropped out of the answers is no plain tunnel yet', async (t) => {
    await scene.setPolicy(named('moving.test'));
    for (const address of [MOVED, WEB]) {
      zone.set('moving.test', address);
      await (await scene.client(t)).exec('true').catch(() => {});
    }
    t.match(await tunnel(MOVED), { stderr: /the address was that of the target web1 a short while ago/ });
    t.ok(await works(OTHER));
    const store = await openStore({ dataDir: scene.gateway.dataDir });
    await waitFor(async () => (await store.addresses.all()).has('moving.test/former'), 'it to be stored');
    await store.close();
    const { sshPort } = await startGateway(t, { dataDir: scene.gateway.dataDir, config: { workers: 1 } });
    const client = await scene.client(t, 'alice', { port: sshPort });
    await t.rejects(client.dial({ host: MOVED, port }), PROHIBITED(/a short while ago/), 'nor after a restart');
  });

  await t.test('an open tunnel ends when a target is found to have moved there', async (t) => {
    zone.set('roaming.test', WEB);
    await scene.setPolicy(named('roaming.test'));
    const next = await scene.fromNow();
    await (await scene.client(t, 'alice')).dial({ host: OTHER, port });
    zone.set('roaming.test', OTHER);
    await (await scene.client(t)).exec('true').catch(() => {});
    t.match(await next('forward.close'), { reason: 'the destination is now a target' });
  });

  await t.test(
    'a tunnel to an opaque target ends when that is inspected, wherever its name leads by then',
    async (t) => {
      zone.set('front.test', WEB).set('turning.test', OTHER);
      const entry =
        (jump) =>
        ({ targets }) =>
          (targets.plain = { address: `turning.test:${port}`, jump, trustOnFirstUse: true });
      await scene.setPolicy(named('front.test', entry('opaque')));
      const next = await scene.fromNow();
      const client = await scene.client(t, 'alice');
      await client.dial({ host: OTHER, port });
      zone.set('turning.test', MOVED);
      await client.dial({ host: 'plain', port: 22 });
      await scene.setPolicy(named('front.test', entry('inspect')));
      t.match(await next('forward.close', ({ address }) => address.startsWith(OTHER)), { reason: 'is now a target' });
    },
  );

  await t.test('from a target, a name that the gateway gets no answer for might be a target', async (t) => {
    zone.set('hop.test', WEB).set('alias.test', WEB).set('flaky.test', 'failing');
    await scene.setPolicy(named('hop.test'));
    const client = await scene.client(t);
    t.equal(await answerer(client, 'alias.test', port), 'web1');
    zone.set('lo.test', '127.0.0.1');
    t.equal(await answerer(client, 'lo.test', port), 'web1', "a name for the target's own loopback");
    await t.rejects(
      client.dial({ host: 'flaky.test', port }),
      PROHIBITED(/flaky.test does not resolve .*might be a target/),
    );
    await t.rejects(client.dial({ host: 'private.test', port }), { reason: 'connect-failed' }, 'the target is asked');
  });

  await t.test(
    "a pattern's host might be a target with an entry of its own, unless DNS denies that name",
    async (t) => {
      const pattern = (policy) =>
        (policy.targets['*.pool.test'] = { port, networks: [NETWORK], hostKeys: scene.sshd.hostKeys });
      zone.set('a.pool.test', WEB).set('listed.test', 'failing');
      const enter = () => scene.ssh(['-l', 'alice+a.pool.test', 'gw', 'true']);
      await scene.setPolicy(named('listed.test', pattern));
      t.match(await enter(), { code: 255, stderr: UNRESOLVED });
      await scene.setPolicy(named('retired.test', pattern));
      t.has(await enter(), { code: 0 });
    },
  );

  await t.test("a pattern's host that is moderated cannot be entered by another name", async (t) => {
    zone.set('db.eyes.test', WEB).set('alias.eyes.test', WEB);
    const moderating = (name) =>
      named('front.test', (policy) => {
        policy.targets = { '*.eyes.test': { port, networks: [NETWORK], hostKeys: scene.sshd.hostKeys } };
        policy.rules.push({
          name: 'eyes',
          who: ['alice'],
          targets: [name],
          allow: ['shell'],
          moderated: { by: ['bob'] },
        });
      });
    const enter = (user) => scene.ssh(['-l', `${user}+alias.eyes.test`, 'gw', 'true']);
    await scene.setPolicy(moderating('db.eyes.test'));
    t.match(await enter('alice'), { code: 255, stderr: /same server as db.eyes.test, where rule eyes/ });
    t.has(await enter('bob'), { code: 0 });
    await scene.setPolicy(moderating('db*'));
    t.match(await enter('alice'), { code: 255, stderr: /rule eyes requires a moderator/ }, 'selected by a glob');
    t.has(await enter('bob'), { code: 0 });
    zone.set('apart.eyes.test', OTHER);
    await scene.setPolicy(moderating('apart.eyes.test'));
    t.has(await enter('alice'), { code: 0 });
  });

  await t.test('an open tunnel ends for a new moderated target whose name does not resolve', async (t) => {
    zone.set('front.test', WEB).set('unknown.test', 'failing');
    await scene.setPolicy(named('front.test'));
    const [hers, his] = ['alice', 'bob'].map((user) => scene.startSsh(t, ['-l', user, '-W', `${OTHER}:7`, 'gw']));
    const echoes = (one, text) => (one.stdin.write(text), waitFor(() => one.stdout().includes(text), text));
    await Promise.all([echoes(hers, 'before'), echoes(his, 'before')]);
    await scene.setPolicy(
      named('front.test', ({ targets, rules }) => {
        targets.db = { address: 'unknown.test:7', jump: 'opaque' };
        rules.push({ name: 'eyes', who: ['alice'], targets: ['db'], allow: ['shell'], moderated: { by: ['bob'] } });
      }),
    );
    await waitFor(() => hers.child.exitCode !== null, 'her tunnel to end');
    await echoes(his, 'after');
    t.equal(his.child.exitCode, null);
  });

  await t.test('half an answer is no answer for the other family', async (t) => {
    zone.set('half.test', ['failing', '2001:db8::10']);
    await scene.setPolicy(named('half.test'));
    t.match(await tunnel(WEB), { code: 255, stderr: UNRESOLVED });
    zone.set('broken6.test', [WEB, 'failing']);
    await scene.setPolicy(named('broken6.test'));
    t.ok(await works(OTHER), 'a failure for IPv6 stops no tunnel over IPv4');
  });

  await t.test('a target behind a hop is recognised by what its name resolves to', async (t) => {
    zone.set('front.test', WEB).set('inner.test', OTHER);
    const behind = (name) => (policy) =>
      (policy.targets.inner = { address: `${name}:${port}`, via: 'web1', trustOnFirstUse: true });
    await scene.setPolicy(named('front.test', behind('inner.test')));
    for (const user of ['alice', 'alice+web1']) {
      await t.rejects(
        (await scene.client(t, user)).dial({ host: OTHER, port }),
        PROHIBITED(/may be that of the target inner/),
      );
    }
    await scene.setPolicy(named('front.test', behind('known-to-the-hop.test')));
    t.ok(await works(OTHER));
  });

  await t.test('an open forward from a target is not spared by a failure to check it again', async (t) => {
    zone.set('front.test', WEB).set('svc.test', OTHER);
    await scene.setPolicy(named('front.test'));
    const client = await scene.client(t);
    const [resolved, unresolved] = await Promise.all(
      [port, 7].map((at) => client.dial({ host: 'svc.test', port: at })),
    );
    zone.set('svc.test', 'failing');
    await scene.setPolicy(named('front.test', (policy) => (policy.users.carol = {})));
    resolved.write('x');
    t.equal(`${await once(resolved, 'data')}`, 'x', 'another change ends nothing');
    const entry = (at) => ({ address: `${OTHER}:${at}`, trustOnFirstUse: true });
    await scene.setPolicy(
      named('front.test', ({ targets }) => Object.assign(targets, { one: entry(port), other: entry(7) })),
    );
    await t.resolves(Promise.all([resolved, unresolved].map(closing)));
  });

  await t.test('a rule that starts while names are resolved skips no check', async (t) => {
    zone.set('front.test', WEB).set('late.test', 'silent');
    const starting = (policy) => {
      policy.targets.db = { address: `late.test:${port}`, trustOnFirstUse: true };
      policy.rules.push({ ...policy.rules[0], name: 'later', validFrom: new Date(Date.now() + 700) });
      policy.rules[0].allow = ['exec'];
    };
    const client = await scene.client(t);
    await scene.setPolicy(named('front.test', starting));
    await t.rejects(client.dial({ host: OTHER, port }), { reason: 'prohibited' });
  });

  await t.test("a login to a pattern's host ends when the machine is taken out of the pattern", async (t) => {
    zone.set('b.pool.test', WEB);
    const pool = (networks, more) => (policy) => {
      policy.targets = { '*.pool.test': { port, networks, hostKeys: scene.sshd.hostKeys }, ...more };
    };
    for (const [change, reason] of [
      [pool([OTHER]), /outside the networks/],
      [pool([NETWORK], { own: { address: `${WEB}:${port}`, trustOnFirstUse: true } }), /has an entry of its own/],
      [pool([NETWORK], { own: { address: `b.pool.test:${port}`, trustOnFirstUse: true } }), /has an entry of its own/],
    ]) {
      await scene.setPolicy(named('front.test', pool([NETWORK])));
      const client = await scene.client(t, 'alice+b.pool.test');
      await client.exec('true');
      await scene.setPolicy(named('front.test', change));
      t.match(await client.closed, { message: reason });
    }
  });

  await t.test("one user's slow lookups delay neither a target nor another user", async (t) => {
    // No slow lookup ends while this test runs.
    setTimeoutOfResolver(30);
    zone.set('healthy.test', WEB).set('echo.test', OTHER);
    await scene.setPolicy(named('healthy.test'));
    const client = await scene.client(t, 'alice');
    const slow = Array.from({ length: 40 }, (_, index) => `slow${index}.test`);
    let ended = 0;
    for (const host of slow) {
      zone.set(host, 'silent');
      client.dial({ host, port: 7 }).catch(() => ended++);
    }
    await waitFor(() => slow.filter((host) => asked.has(host)).length >= 2, 'the slow lookups to start');
    t.has(await scene.ssh(['proxied', 'echo in']), { stdout: 'in\n' }, 'her own login to a target');
    t.has(await scene.ssh(['-l', 'bob', '-W', 'echo.test:7', 'gw'], { input: 'bob' }), { stdout: 'bob' });
    t.equal(ended, 0, 'all of them were still waiting');
    t.equal(slow.filter((host) => asked.has(host)).length, 8, 'and she had only her share of the lookups');

    const isResolver = (pid) => readFileSync(`/proc/${pid}/cmdline`, 'utf8').startsWith('sallyport-lookups');
    const [resolver] = descendants(scene.gateway.process.pid).filter(isResolver);
    process.kill(resolver, 'SIGKILL');
    await waitFor(() => ended >= 8, 'its lookups to fail');
    t.has(await scene.ssh(['proxied', 'echo in']), { stdout: 'in\n' }, 'a process for lookups that dies is replaced');
  });

  await t.test('dead names on one port hold up no target on another', async (t) => {
    const dead = Array.from({ length: 100 }, (_, index) => `dead${index}.test`);
    for (const host of dead) zone.set(host, 'silent');
    zone.set('apart.test', WEB);
    const entries = dead.map((host) => [host, { address: `${host}:2299`, trustOnFirstUse: true }]);
    await scene.setPolicy(named('apart.test', ({ targets }) => Object.assign(targets, Object.fromEntries(entries))));
    let hasEnded = false;
    (await scene.client(t, 'bob')).dial({ host: OTHER, port: 2299 }).catch(() => (hasEnded = true));
    await waitFor(() => asked.has(dead[0]), 'the dead names to be asked for');
    t.same([await works(OTHER), hasEnded], [true, false]);
  });

  loggedNoError(t, scene);
}

if (needs(t, 'openssh-client', 'openssh-server', 'iproute2')) await inNamespaces(t, ['mount', 'net'], prepare, suite);

// A target behind NAT, reached through nodes that do not hold its registration.
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { connect as connectTcp } from 'node:net';
import { connect, generateKey, issueCertificate, parsePrivateKey } from '@sallyport/ssh';
import t from 'tap';
import { keygen } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { queryPostgres } from '../support/postgres.js';
import { freePort, waitFor } from '../support/processes.js';
import { startTcpServer } from '../support/scene.js';
import { CLUSTER_PEERS, startCluster } from './cluster.js';
import { BALANCER } from './haproxy.js';

const MIB = 2 ** 20;
const BURST = 20;
const TARGETS = ['web9', 'web8', 'web7', 'web6', 'web5', 'web4'];

t.setTimeout(600_000);

function addNatTargets(policy, { key, sshd }) {
  const { hostKeys, port } = sshd;
  for (const name of TARGETS) {
    policy.users[`${name}-host`] = { keys: [key.publicLine] };
    policy.targets[name] = { registeredBy: `${name}-host`, hostKeys };
  }
  policy.targets.inner = { address: `127.0.0.1:${port}`, via: 'web9', hostKeys };
}

t.test('three nodes', async (t) => {
  if (!needs(t, ...CLUSTER_PEERS)) return;
  // Other nodes reach node 1 through a port mapping, which `route` can delay or lead astray.
  let route = () => first.sshPort;
  let onTheWire = '';
  const mapped = await startTcpServer(t, async (socket) => {
    const far = connectTcp({ host: '127.0.0.1', port: await route() }).on('error', () => socket.destroy());
    socket.pipe(far).pipe(socket);
    socket.on('close', () => far.destroy());
    socket.on('data', (data) => socket.bytesRead < 16_384 && (onTheWire += data.toString('latin1')));
  });
  const cluster = await startCluster(t, {
    config: { drainTime: '5m', limits: { connectTime: '12s' } },
    sshFor: (number) =>
      ({
        1: { nodeAddress: `127.0.0.1:${mapped}` },
        // It takes the other nodes for load balancers.
        3: { nodeAddress: 'localhost', proxyProtocolFrom: [BALANCER, '127.0.0.1'] },
      })[number],
    edit: addNatTargets,
  });
  const { nodes, ssh, sshd, postgres } = cluster;
  const [first, holder, third] = nodes;
  const run = (target, host, command = 'echo reached', options = {}) =>
    ssh(['-l', `alice+${target}`, host, command], options);
  const REACHED = { code: 0, stdout: 'reached\n' };
  const test = async (node, target) => (await node.api('POST', `/v1/targets/${target}/test`, {})).body;
  const sql = (text) => queryPostgres(postgres.url, text);
  const metric = async (node, name) =>
    Number(
      (await node.api('GET', '/metrics')).body
        .split('\n')
        .find((line) => line.startsWith(`sallyport_${name} `))
        .split(' ')[1],
    );
  /** Sessions and links. */
  const connectionsOn = async (node) =>
    (await node.api('GET', '/v1/nodes')).body.items.find(({ id }) => id === node.id).status.workers[0].sessions;

  async function register(owner, target, node, { port = sshd.port, config = cluster.sshConfig } = {}) {
    const next = await cluster.fromNow();
    const args = ['-N', '-R', `${target}:22:127.0.0.1:${port}`, '-l', `${target}-host`, `node${node.number}`];
    const machine = cluster.startSsh(owner, args, { config });
    const { session } = await next('target.register', (event) => event.target === target);
    return { ...machine, session };
  }

  function reroute(owner, change) {
    route = change;
    owner.teardown(() => void (route = () => first.sshPort));
  }

  /** Changes each request for a link on its way through the bus. */
  async function alterRequests(owner, statement) {
    await sql(`create function alter_request() returns trigger language plpgsql as
      $$ begin ${statement}; return new; end $$;
      create trigger altered before insert on messages for each row when (new.body like '%"name":"link"%')
      execute function alter_request()`);
    owner.teardown(() => sql('drop function alter_request cascade'));
  }

  await t.test("no wildcard in a rule leads a tunnel to a node's mapped port", async (t) => {
    for (const node of ['node1', 'node2']) {
      t.match(
        await ssh(['-l', 'alice', '-W', `127.0.0.1:${mapped}`, node], { input: '' }),
        { code: 255, stderr: /access denied/ },
        node,
      );
    }
  });

  await t.test('without a registration', async (t) => {
    t.match(await run('web9', 'node1'), { code: 255, stderr: /web9 is unreachable: .*has not registered/ });
  });

  const machine = await register(t, 'web9', holder);

  await t.test('every way in works from another node', async (t) => {
    const input = randomBytes(3 * MIB);
    const config = cluster.configFor({
      knownHosts: [
        `gateway ${cluster.authority.trusted.hostKeys[0]}`,
        `@cert-authority web9 ${cluster.authority.hostCa}`,
      ],
      hosts: { jump: { HostName: '127.0.0.1', Port: first.sshPort, User: 'alice', HostKeyAlias: 'gateway' } },
    });
    const [proxied, inspected, via, own, tests, scan] = await Promise.all([
      run('web9', 'node1', 'cat', { input, encoding: 'buffer' }),
      ssh(['-J', 'jump', '-l', sshd.login, 'web9', 'echo reached'], { config }),
      run('inner', 'node1'),
      run('web9', 'node2'),
      Promise.all(nodes.map((node) => test(node, 'web9'))),
      first.cli(['target', 'scan', '--registered', 'web9', '--json']),
    ]);
    t.ok(proxied.code === 0 && proxied.stdout.equals(input), 'proxied');
    t.has([inspected, via, own], [REACHED, REACHED, REACHED]);
    t.has(tests, [{ ok: true }, { ok: true }, { ok: true }], 'a test, also from a node that wants a PROXY header');
    const blobs = (lines) => lines.map((line) => line.split(' ')[1]).sort();
    t.strictSame(blobs(JSON.parse(scan.stdout).items.map(({ key }) => key)), blobs(sshd.hostKeys));
    t.has(await first.api('POST', '/v1/targets/web1/scan'), { status: 400 });

    const end = await first.waitForEvent({ type: 'exec.end' }, ({ command }) => command === 'cat');
    t.has(end, { node: first.id, user: 'alice', target: 'web9', bytesIn: input.length, bytesOut: input.length });
    t.has(await first.audit({ type: 'upstream.connect', session: end.session }), [{ node: first.id, target: 'web9' }]);
    const counted = async () => (await first.api('GET', `/v1/sessions/${machine.session}`)).body;
    await waitFor(async () => {
      const { bytesIn, bytesOut } = await counted();
      return bytesIn > input.length && bytesOut > input.length;
    }, 'the registration to count the bytes');
    await waitFor(async () => (await connectionsOn(first)) + (await connectionsOn(third)) === 0, 'the links to close');
    const users = new Set((await first.audit({ type: 'session.start' })).map(({ user }) => user));
    t.strictSame([...users].sort(), ['alice', 'web9-host'], 'a link is no session');
    t.strictSame(await first.audit({ type: 'auth.failure' }), []);
    t.match(onTheWire, 'SSH-2.0-Sallyport');
    t.notMatch(onTheWire, 'SSH-2.0-OpenSSH', "not even the target's greeting crosses in the clear");
  });

  await t.test('an open link is no stranger, and outlasts rotations', async (t) => {
    const held = await cluster.hold(t, '-l', 'alice+web9', 'node1');
    t.equal(await metric(first, 'connections_unauthenticated'), 0);
    t.equal(await connectionsOn(first), 2);
    for (const step of ['begin', 'switch', 'cancel']) {
      for (const key of ['hostCa', 'hostKeys']) {
        t.has(await third.api('POST', '/v1/authority/rotate', { key, step }), { status: 200 });
      }
      const spread = async (node) => JSON.stringify((await node.api('GET', '/v1/authority')).body.rotation);
      await waitFor(async () => new Set(await Promise.all(nodes.map(spread))).size === 1, 'the keys to spread');
      t.has(await test(first, 'web9'), { ok: true }, step);
    }
    await held.echo('outlasted');
  });

  await t.test('a user who does not read holds the target back', async (t) => {
    const chunk = Buffer.alloc(MIB);
    let sent = 0;
    const port = await startTcpServer(t, (socket) => {
      const more = () => sent++ < 256 && socket.write(chunk, (error) => error || more());
      more();
    });
    const client = await cluster.client(t, 'alice+web9');
    const stream = await client.dial({ host: '127.0.0.1', port });
    let before;
    do {
      before = sent;
      t.has(await client.exec('true'), { exitCode: 0 }, 'the link still carries other channels');
    } while (sent === 0 || sent !== before);
    t.ok(sent < 64, `${sent} MiB were sent`);
    let read = 0;
    for await (const data of stream) if ((read += data.length) > (before + 4) * MIB) break;
    t.ok(sent > before, 'and goes on when they do');
  });

  await t.test('nobody else can take the place of a link that is expected', async (t) => {
    const [dialled, letThrough] = [Promise.withResolvers(), Promise.withResolvers()];
    const issued = await first.api('POST', '/v1/certificates', { user: 'alice', key: cluster.key.publicLine });
    reroute(t, () => (dialled.resolve(), letThrough.promise));
    const login = test(first, 'web9');
    await dialled.promise;
    const [{ body }] = await sql(`select body from messages where body like '%"name":"link"%' order by id desc`);
    const { name } = JSON.parse(body).request[0];
    const alice = parsePrivateKey(readFileSync(cluster.key.file));
    const terms = { key: alice.publicKey, role: 'user', keyId: name, principals: [name], validBefore: 'forever' };
    const impostors = {
      "a user's key": alice,
      "a user's certificate from the gateway": alice.withCertificate(issued.body.certificate),
      'the right certificate from another CA': alice.withCertificate(
        issueCertificate({ ...terms, ca: await generateKey('ed25519') }).toString(),
      ),
    };
    const place = { host: '127.0.0.1', port: first.sshPort, user: name, verifyHost: () => true };
    await Promise.all(
      Object.entries(impostors).map(([what, key]) =>
        t.rejects(connect({ ...place, auth: [key] }), { name: 'AuthenticationError' }, what),
      ),
    );
    letThrough.resolve(first.sshPort);
    t.has(await login, { ok: true }, 'the link was still expected, and the holder opens it');
    const refusals = async () => (await first.audit({ type: 'auth.failure' })).filter(({ user }) => user === name);
    await waitFor(async () => (await refusals()).length === 3, 'each refusal to be audited');
    for (const user of ['alice', 'alice+web9', 'web9-host']) {
      const client = await cluster.client(t, user);
      await t.rejects(client.openChannel('node-link@sallyport'), { reason: 'unknown-type' }, user);
    }
  });

  await t.test('a burst of logins shares a few messages', async (t) => {
    const calls = async () => (await sql(`select 1 from messages where body like '%"name":"link"%'`)).length;
    const before = await calls();
    const results = await Promise.all(Array.from({ length: BURST }, () => test(third, 'web9')));
    t.strictSame(
      results.filter(({ ok }) => !ok),
      [],
    );
    t.ok((await calls()) - before < BURST);
  });

  await t.test('a holder of an older release is named', async (t) => {
    // The holder then gets a call that it does not have.
    await alterRequests(t, `new.body = replace(new.body, '"name":"link"', '"name":"newer"')`);
    t.match(await run('web9', 'node1'), {
      code: 255,
      stderr: `${holder.id}, where it is registered: it runs an older release`,
    });
  });

  await t.test("the machine's own refusal reaches the user", async (t) => {
    await register(t, 'web8', holder, { port: await freePort() });
    t.match(await run('web8', 'node1'), { code: 255, stderr: /web8 is unreachable: Connection refused/ });
    const failure = await first.waitForEvent({ type: 'upstream.failure' }, ({ target }) => target === 'web8');
    t.equal(failure.attempts, undefined, 'it is not taken for a busy server, and tried again');
  });

  await t.test('a lock on the machine ends what runs through it', async (t) => {
    await register(t, 'web7', holder);
    const held = await cluster.hold(t, '-l', 'alice+web7', 'node1');
    t.has(await third.api('POST', '/v1/locks', { user: 'web7-host' }), { status: 201 });
    t.match(await held.ssh.exited, { code: 255, stderr: /the connection to web7 was lost/ });
    await first.waitForEvent({ type: 'target.unregister' }, ({ target }) => target === 'web7');
    t.match(await test(first, 'web7'), { ok: false, detail: /has not registered/ });
  });

  await t.test('a machine whose key has expired takes no new login, and cuts off nothing', async (t) => {
    const key = await keygen(cluster.dir, 'machine');
    const withKey = (options) =>
      cluster.setPolicy((policy, scene) => {
        addNatTargets(policy, scene);
        policy.users['web6-host'].keys = [options + key.publicLine];
      });
    await withKey('');
    const expiring = await register(t, 'web6', holder, { config: cluster.configFor({ identity: key.file }) });
    const held = await cluster.hold(t, '-l', 'alice+web6', 'node1');
    // It must still have been good at the login.
    const soon = new Date(Date.now() + 1000).toISOString().replace(/[-:T]|\..*/g, '');
    await withKey(`expiry-time="${soon}Z" `);
    await waitFor(async () => /it registered has expired/.test((await test(first, 'web6')).detail), 'the expiry');
    // A change makes the holder review its registrations.
    await withKey(`no-pty,expiry-time="${soon}Z" `);
    await held.echo('still');
    held.ssh.stdin.end();
    t.has(await held.ssh.exited, { code: 0 });
    t.match(await expiring.exited, { stderr: /the key expired/ });
  });

  await t.test('a registration moves, and a dead one does not stand in its way', async (t) => {
    const dead = await register(t, 'web5', first);
    dead.child.kill('SIGSTOP');
    t.teardown(() => void dead.child.kill('SIGKILL'));
    await register(t, 'web5', holder);
    const second = await register(t, 'web9', first);
    await register(t, 'web4', first);
    t.has(await run('web4', 'node2'), REACHED, 'a node without ssh.nodeAddress');

    await alterRequests(t, `if new."to" = '${first.id}' then new."to" = 'nobody'; end if`);
    t.has(await test(third, 'web9'), { ok: true }, 'an older registration serves while the newest holder is silent');
    const ended = await first.waitForEvent({ type: 'target.unregister', session: dead.session });
    t.match(ended, { reason: /a newer connection/ });
    t.has(await run('web5', 'node1'), REACHED);
    t.strictSame(await first.audit({ type: 'target.unregister', session: machine.session }), [], 'a live one stays');
    await second.stop();
    await first.waitForEvent({ type: 'target.unregister', session: second.session });
  });

  await t.test('a wrong address names the setting', async (t) => {
    const failures = (await first.audit({ type: 'auth.failure' })).length;
    for (const [port, cause] of [
      [await freePort(), ''],
      [sshd.port, 'a server with another host key answers'],
      [holder.sshPort, `the node ${holder.id} answers, and expects no such link`],
    ]) {
      reroute(t, () => port);
      const detail = `${cause}. Check ssh.nodeAddress on ${first.id}`;
      t.match(await test(first, 'web9'), { ok: false, reason: 'unreachable', detail });
    }
    t.equal((await first.audit({ type: 'auth.failure' })).length, failures, 'and earns the holder no penalty');
  });

  await t.test('when nodes drain and die', async (t) => {
    const drain = ({ process }) => process.child.kill('SIGTERM') && process.waitForOutput('draining');
    await drain(holder);
    const held = await cluster.hold(t, '-l', 'alice+web9', 'node1');
    const client = await cluster.client(t, 'alice');
    await drain(first);
    await held.echo('both-drain');
    const inner = await connect({ via: client, host: 'web9', user: sshd.login, auth: [], verifyHost: () => true });
    await inner.exec('true').catch(() => undefined);
    await third.waitForEvent({ type: 'upstream.failure' }, ({ detail }) => /shutting down. Connect again/.test(detail));
    client.close();

    holder.process.child.kill('SIGKILL');
    t.match(await held.ssh.exited, { code: 255, stderr: /the connection to web9 was lost/ });
    t.has(await first.process.exited, { code: 0 }, 'no link is left to hold up the drain');
  });
});

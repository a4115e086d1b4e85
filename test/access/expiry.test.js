// A connection that outlasts its certificate, and other rights that were judged only at login.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { generateKey, issueCertificate, parsePublicKey, payloads } from '@sallyport/ssh';
import t from 'tap';
import { keygen } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { freePort } from '../support/processes.js';
import { startScene, startTcpServer } from '../support/scene.js';
import {
  NO_PENALTY,
  ROUTES,
  call,
  clientOn,
  echoes,
  loggedNoError,
  startCat,
  startMockTarget,
  withPolicy,
} from './cast.js';

const HOUR_MS = 3_600_000;
const PROBE = fileURLToPath(new URL('../faults/probe.js', import.meta.url));

if (needs(t, 'openssh-client', 'openssh-server')) {
  const scene = await startScene(t, { nodeArgs: ['--import', PROBE], config: { limits: NO_PENALTY } });
  const { dir, gateway, ssh, sshd } = scene;
  let orders = 0;
  function shiftClock(value) {
    gateway.process.stdin.write(`${JSON.stringify({ id: ++orders, thread: 'main', order: 'shiftClock', value })}\n`);
    return gateway.process.waitForOutput(`probe ${orders} `);
  }

  await t.test('under a ControlMaster, an expired certificate opens nothing new', async (t) => {
    t.teardown(() => shiftClock(0));
    const key = await keygen(dir, 'certified');
    const issued = await call(scene, 'POST', '/v1/certificates', {
      user: 'alice',
      key: key.publicLine,
      expiresIn: '1h',
    });
    writeFileSync(`${key.file}-cert.pub`, issued.certificate);
    const config = scene.configFor({ identity: key.file, options: { ControlPath: join(dir, 'master-%n') } });
    const masters = {};
    for (const host of ['gw', 'proxied', 'web1']) {
      masters[host] = scene.startSsh(t, ['-M', '-N', host], { config });
      await masters[host].until(() => existsSync(join(dir, `master-${host}`)), 'the master');
    }
    const cat = await startCat(t, scene, ['proxied'], { config });
    const port = await startTcpServer(t);
    const { seq } = (await gateway.audit()).at(-1);

    await shiftClock(HOUR_MS + 2000);
    for (const args of [['gw'], ['proxied', 'echo ran'], ['-tt', 'proxied', 'echo ran'], ['web1', 'echo ran']]) {
      t.match(await ssh(args, { config, input: '' }), { code: 255, stdout: /^(?!.*(ran|web1))/s }, args.join(' '));
    }
    for (const host of ['gw', 'proxied', 'web1']) {
      t.has(await ssh(['-W', `127.0.0.1:${port}`, host], { config, input: 'x' }), { code: 255, stdout: '' });
      t.has(await ssh(['-O', 'forward', '-R', `${await freePort()}:127.0.0.1:${port}`, host], { config }), {
        code: 255,
      });
    }
    const since = (await gateway.audit()).filter((event) => event.seq > seq);
    t.same(
      since.filter(({ type }) => /\.(start|open|connect)$/.test(type)),
      [],
    );
    t.match(
      since.find(({ type }) => type === 'access.denied'),
      { reason: /the certificate expired at .*: log in again/ },
    );
    await t.resolves(echoes(cat, 'still'), 'what runs goes on');

    await shiftClock(HOUR_MS + 60_000);
    await Promise.all([masters.gw.exited, masters.web1.exited]);
    await t.resolves(echoes(cat, 'again'), 'only connections with nothing on them are ended');
    cat.stdin.end();
    t.match(await masters.proxied.exited, { stderr: /the certificate expired/ });
  });

  await t.test('a machine behind NAT whose key has expired takes no new login, and cuts off nothing', async (t) => {
    const key = await keygen(dir, 'machine');
    const hidden = (options) => (policy) => {
      policy.users.machine = { keys: [options + key.publicLine] };
      policy.targets.hidden = { registeredBy: 'machine', hostKeys: sshd.hostKeys };
    };
    await withPolicy(t, scene, hidden(''));
    const next = await scene.fromNow();
    const config = scene.configFor({ identity: key.file });
    const machine = scene.startSsh(t, ['-N', '-l', 'machine', '-R', `hidden:22:127.0.0.1:${sshd.port}`, 'gw'], {
      config,
    });
    await next('target.register');
    const cat = await startCat(t, scene, ['-l', 'alice+hidden', 'gw']);
    const soon = new Date(Date.now() + HOUR_MS).toISOString().replace(/[-:T]|\..*/g, '');
    t.teardown(() => shiftClock(0));
    await shiftClock(2 * HOUR_MS);
    await scene.setPolicy(hidden(`expiry-time="${soon}" `));
    t.match(await ssh(['-l', 'alice+hidden', 'gw', 'true']), { code: 255, stderr: /it registered has expired/ });
    await echoes(cat, 'still');
    cat.stdin.end();
    t.match(await machine.exited, { stderr: /the key expired/ });
  });

  for (const [route] of ROUTES) {
    await t.test(`${route}: a terminal is not given to a user whose rights are gone`, async (t) => {
      const next = await scene.fromNow();
      const client = await clientOn(t, scene, route);
      const channel = await client.openChannel('session');
      const closed = channel.stream().toArray();
      await withPolicy(t, scene, ({ rules }) => (rules[0].logins = ['another']));
      await closed;
      const login = { target: 'web1', login: sshd.login };
      t.match(await next('upstream.kill'), { ...login, actor: 'policy', reason: /no rule allows access to web1/ });
      await t.rejects(client.shell());
      t.match(await next('access.denied'), login);
    });

    await t.test(`${route}: the terminal's type is guarded like the variable TERM`, async (t) => {
      const SHOW = 'echo "[$TERM]"';
      async function termSeen(term) {
        const channel = await (await clientOn(t, scene, route)).openChannel('session');
        const output = channel.stream().toArray();
        const size = { columns: 80, rows: 24, width: 0, height: 0, modes: new Map() };
        t.ok(await channel.request('pty-req', payloads['pty-req'].encode({ term, ...size })));
        await channel.request('exec', payloads.exec.encode({ command: Buffer.from(SHOW) }));
        return /\[(.*)]/.exec((await output).join(''))[1];
      }
      const odd = '../../tmp/x $(id); y';
      const next = await scene.fromNow();
      t.equal(await termSeen(odd), odd);
      t.same((await next('exec.start')).variables, ['TERM']);
      await withPolicy(t, scene, ({ rules }) => Object.assign(rules[0], { allow: ['exec'], commands: [SHOW] }));
      t.equal(await termSeen('xterm-256color'), 'xterm-256color');
      t.match(await termSeen(odd), /^(dumb)?$/);
      t.match(await next('access.denied'), { action: 'env', reason: 'TERM' });
    });

    await t.test(`${route}: revoking a host authority ends the sessions that trusted it`, async (t) => {
      const [ca, key] = await Promise.all([generateKey('ed25519'), generateKey('ed25519')]);
      const period = { validAfter: new Date(0), validBefore: 'forever' };
      const certificate = issueCertificate({
        key: key.publicKey,
        ca,
        role: 'host',
        keyId: 'mock',
        principals: ['mock'],
        ...period,
      });
      const { entry } = await startMockTarget(t, { hostKeys: [key.withCertificate(certificate)] });
      const trusting = ({ targets }) => (targets.mock = { address: entry.address, hostCas: [ca.publicKey.toString()] });
      await withPolicy(t, scene, trusting);
      const client = await clientOn(t, scene, route, 'mock');
      await client.exec('first');
      await scene.setPolicy((policy) => (trusting(policy), (policy.revokedKeys = [ca.publicKey.fingerprint])));
      t.match(await client.closed, { message: /the host authority of mock is revoked/ });
    });
  }

  await t.test('a revoked key is named in the audit, though the next key logs in', async (t) => {
    const [stolen, certified] = await Promise.all([keygen(dir, 'stolen'), keygen(dir, 'withdrawn')]);
    const { serial, certificate } = await call(scene, 'POST', '/v1/certificates', {
      user: 'alice',
      key: certified.publicLine,
    });
    writeFileSync(`${certified.file}-cert.pub`, certificate);
    await call(scene, 'DELETE', `/v1/certificates/${serial}`);
    await withPolicy(t, scene, (policy) => (policy.revokedKeys = [stolen.publicLine]));
    const next = await scene.fromNow();
    const config = scene.configFor({ identity: [stolen.file, certified.file, scene.key.file] });
    t.has(await ssh(['proxied', 'true'], { config }), { code: 0 });
    for (const [{ publicLine }, reason] of [
      [stolen, 'the key is revoked'],
      [certified, 'the certificate is revoked'],
    ]) {
      t.has(await next('auth.failure', (event) => event.reason === reason), {
        fingerprint: parsePublicKey(publicLine).fingerprint,
      });
    }
  });

  await t.test('a tunnel ends when an opaque target that was added later is locked', async (t) => {
    const port = await startTcpServer(t);
    const next = await scene.fromNow();
    await (await scene.client(t, 'alice')).dial({ host: '127.0.0.1', port });
    await withPolicy(t, scene, ({ targets }) => (targets.plain = { address: `127.0.0.1:${port}`, jump: 'opaque' }));
    await call(scene, 'POST', '/v1/locks', { target: 'plain' });
    t.match(await next('forward.close'), { reason: 'this target is locked' });
  });

  loggedNoError(t, scene);
}

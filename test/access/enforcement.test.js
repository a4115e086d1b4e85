// What is running ends when it is no longer allowed.
import { connect } from 'node:net';
import { once } from 'node:events';
import { parsePublicKey } from '@sallyport/ssh';
import t from 'tap';
import { needs } from '../support/peers.js';
import { freePort, waitFor } from '../support/processes.js';
import { dialWhenOpen, startScene, startTcpServer } from '../support/scene.js';
import { NO_PENALTY, ROUTES, call, clientOn, closing, echoes, loggedNoError, startCat, withPolicy } from './cast.js';

const textOf = async (stream) => (await stream.toArray()).join('');

async function isRefused(port) {
  const socket = connect(port, '127.0.0.1');
  const error = await once(socket, 'connect').catch((cause) => cause);
  socket.destroy();
  return error.code === 'ECONNREFUSED';
}

if (needs(t, 'openssh-client', 'openssh-server')) {
  const scene = await startScene(t, { config: { limits: NO_PENALTY } });
  const { ssh, startSsh, sshd } = scene;
  const echo = { host: '127.0.0.1', port: await startTcpServer(t) };
  const roundTrip = async (stream) => (stream.write('x'), `${await once(stream, 'data')}`);
  const ended = (stderr) => ({ code: 255, stderr });

  for (const [route, host] of ROUTES) {
    await t.test(`${route}: a change closes the channels that it no longer allows, and only those`, async (t) => {
      const next = await scene.fromNow();
      const client = await clientOn(t, scene, route);
      const port = await freePort();
      const accepted = Promise.withResolvers();
      const [command, shell, forward] = await Promise.all([client.spawn('cat'), client.shell(), client.dial(echo)]);
      await client.listen({ ...echo, port }, accepted.resolve);
      const caller = await dialWhenOpen(port);
      await accepted.promise;
      await withPolicy(t, scene, ({ rules }) => (rules[0].allow = ['shell']));
      t.match(await textOf(command.stderr), 'sallyport: access is no longer allowed: no rule allows exec');
      await Promise.all([closing(forward), closing(caller)]);
      await waitFor(() => isRefused(port), "the target's listener to close");
      t.match(await next('exec.end'), { reason: 'no longer allowed' });
      t.has(await next('session.kill'), { actor: 'policy' });
      shell.write('echo $((6 * 7))x\n');
      await shell.waitFor('42x');
    });

    await t.test(`${route}: what ran in a session that an operator ended has the operator's reason`, async (t) => {
      const next = await scene.fromNow();
      const client = await clientOn(t, scene, route);
      const [, forward] = await Promise.all([client.spawn('cat'), client.dial(echo)]);
      await roundTrip(forward.on('error', () => {}));
      const { session } = await next('exec.start');
      await call(scene, 'DELETE', `/v1/sessions/${session}?reason=maintenance`);
      await next('session.end', (event) => event.session === session);
      const events = await scene.gateway.audit({ session });
      const endings = events.filter(({ type }) => type === 'exec.end' || type === 'forward.close');
      t.equal(endings.length, route === 'inspected' ? 3 : 2);
      for (const { type, reason } of endings) t.match(reason, /maintenance/, type);
    });

    await t.test(`${route}: removing the rule, the target, the key or the user ends a command`, async (t) => {
      for (const [reason, change] of [
        [/no longer allowed/, ({ rules }) => rules.shift()],
        [/no longer allowed/, (policy) => (policy.targets = {})],
        [/key is no longer accepted/, ({ users }) => (users.alice.keys = [])],
        [/user is no longer in the policy/, (policy) => (policy.users = {})],
        [/now requires a one-time code/, ({ users }) => (users.alice.mfa = true)],
        [/key no longer permits this/, ({ users: { alice } }) => (alice.keys = [`command="true" ${alice.keys[0]}`])],
      ]) {
        const cat = await startCat(t, scene, [host]);
        await scene.setPolicy(change);
        t.match(await cat.exited.finally(() => scene.setPolicy()), ended(reason));
      }
    });

    await t.test(`${route}: a lock on a user, key, target or network ends what runs, and keeps it out`, async (t) => {
      const key = parsePublicKey(scene.key.publicLine).fingerprint;
      for (const subject of [{ user: 'alice' }, { key }, { target: 'web1' }, { network: '127.0.0.0/8' }]) {
        const cat = await startCat(t, scene, [host]);
        const { id } = await call(scene, 'POST', '/v1/locks', { ...subject, reason: 'incident 7' });
        const locked = ended(new RegExp(`this ${Object.keys(subject)[0]} is locked: incident 7`));
        t.match(await cat.exited, locked);
        t.match(await ssh([host, 'true']), locked);
        await call(scene, 'DELETE', `/v1/locks/${id}`);
      }
    });
  }

  await t.test('a change that allows as much as before closes nothing', async (t) => {
    const key = ({ users: { alice } }) => (alice.keys = [`command="cat" ${alice.keys[0]}`]);
    await withPolicy(t, scene, key);
    const cat = await startCat(t, scene, ['web1']);
    await scene.setPolicy((policy) => (key(policy), (policy.rules[0].name = 'renamed')));
    await t.resolves(echoes(cat, 'still'));
  });

  await t.test('a terminal ends when it must record more, or its key may no longer have one', async (t) => {
    for (const [reason, change] of [
      ['stricter terms', ({ rules }) => (rules[0].record = { redact: false })],
      ['stricter terms', ({ rules }) => (rules[0].record = { keystrokes: true })],
      ['key no longer permits this', ({ users: { alice } }) => (alice.keys = [`no-pty ${alice.keys[0]}`])],
    ]) {
      const shell = await (await scene.client(t)).shell();
      await scene.setPolicy(change);
      await t.resolves(shell.waitFor(reason).finally(() => scene.setPolicy()));
    }
  });

  await t.test("a change closes the gateway's tunnels and listeners", async (t) => {
    const client = await scene.client(t, 'alice');
    const port = await freePort();
    const tunnel = await client.dial(echo);
    await client.listen({ ...echo, port }, () => {});
    await withPolicy(t, scene, ({ rules }) => rules.pop());
    await closing(tunnel);
    await t.resolves(waitFor(() => isRefused(port), 'the listener to close'));
  });

  await t.test('a forward ends when its destination becomes a target', async (t) => {
    const next = await scene.fromNow();
    const clients = await Promise.all([scene.client(t, 'alice'), scene.client(t, 'alice'), scene.client(t)]);
    const hosts = ['127.0.0.1', 'localhost', 'localhost'];
    const forwards = await Promise.all(clients.map((client, n) => client.dial({ ...echo, host: hosts[n] })));
    await withPolicy(
      t,
      scene,
      ({ targets }) => (targets.web2 = { address: `localhost:${echo.port}`, hostKeys: sshd.hostKeys }),
    );
    await Promise.all(forwards.map(closing));
    t.match(await next('forward.close'), { reason: 'the destination is now a target' });
  });

  await t.test("a rule's expiry closes its channels", async (t) => {
    const cat = await startCat(t, scene, ['web1']);
    const tunnel = await (await scene.client(t, 'alice')).dial(echo);
    const validUntil = new Date(Date.now() + 1500);
    await withPolicy(t, scene, ({ rules }) => rules.forEach((rule) => (rule.validUntil = validUntil)));
    t.match(await cat.exited, ended(/no longer allowed/));
    await closing(tunnel);
    t.ok(Date.now() >= validUntil, 'and no sooner');
  });

  await t.test('an idle channel is closed, and a busy one only at its time limit', async (t) => {
    const limits = { idleTimeout: '4s', maxDuration: '8s' };
    await withPolicy(t, scene, ({ rules }) => rules.forEach((rule) => Object.assign(rule, limits)));
    const next = await scene.fromNow();
    const idle = startSsh(t, ['-o', 'ServerAliveInterval=1', 'web1', 'cat']);
    const busy = startSsh(t, ['web1', 'while echo tick; do sleep 0.2; done']);
    const tunnel = await (await scene.client(t, 'alice')).dial(echo);
    t.equal(await roundTrip(tunnel), 'x');
    t.match(await idle.exited, ended(/idle for 4 s/), 'keepalives are no activity');
    t.match(await busy.exited, ended(/time limit of 8 s/));
    t.has(await next('forward.close', ({ route }) => route === 'tunnel'), { reason: 'idle for 4 s' });
  });

  await t.test('a user has only so many sessions, and a jump counts once', async (t) => {
    const active = async () => (await call(scene, 'GET', '/v1/sessions?state=active')).items.length;
    await waitFor(async () => (await active()) === 0, 'earlier sessions to end');
    await withPolicy(t, scene, (policy) => (policy.groups = { ops: { maxSessions: 2 } }));
    const cat = await startCat(t, scene, ['web1']);
    const attempts = await Promise.allSettled([1, 2, 3].map(() => scene.client(t)));
    t.equal(attempts.filter(({ value }) => value).length, 1);
    t.match(await ssh(['proxied', 'true']), ended(/this user may have 2 sessions at a time/));
    cat.stdin.end();
    await waitFor(async () => (await active()) === 1, 'a session to end');
    t.has(await ssh(['proxied', 'true']), { code: 0 });
  });

  loggedNoError(t, scene);
}

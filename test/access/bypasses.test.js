// Ways around a rule, a lock or the record that each look like ordinary use.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parsePublicKey, payloads } from '@sallyport/ssh';
import t from 'tap';
import { needs } from '../support/peers.js';
import { startScene, startTcpServer } from '../support/scene.js';
import { ROUTES, all, answerers, call, clientOn, closing, loggedNoError, startMockTarget, withPolicy } from './cast.js';

const REFUSED = { code: 'REQUEST_REFUSED' };
const LOOPBACK = ['127.0.0.1', 'localhost', '0x7f.1', '::ffff:127.0.0.1'];

if (needs(t, 'openssh-client', 'openssh-server')) {
  const scene = await startScene(t, { sshd: { config: { AcceptEnv: '*' } } });
  const { ssh, dir } = scene;
  const SHOW = 'echo "[$HOOK] [$LC_GREETING] [$LC_OTHER] [$SSH_ORIGINAL_COMMAND]"';
  const listed = ({ rules }) => Object.assign(rules[0], { allow: ['exec'], commands: [SHOW] });
  const forced = ({ users: { alice } }) => (alice.keys = [`command="${SHOW.replaceAll('"', '\\"')}" ${alice.keys[0]}`]);
  const variable = (name, value) => payloads.env.encode({ name: Buffer.from(name), value: Buffer.from(value) });

  /** A session channel, with the target's answers to these variables. `run` gives the output of a request. */
  async function withVariables(client, variables) {
    const channel = await client.openChannel('session');
    const stream = channel.stream();
    const taken = await Promise.all(Object.entries(variables).map((one) => channel.request('env', variable(...one))));
    async function run(command) {
      const request = command ? ['exec', payloads.exec.encode({ command: Buffer.from(command) })] : ['shell'];
      return (await channel.request(...request)) ? (await stream.toArray()).join('') : 'refused';
    }
    return { taken, run };
  }

  for (const [route, host] of ROUTES) {
    await t.test(`${route}: whoever may not run any command sets no variables but those of the locale`, async (t) => {
      const variables = { HOOK: 'set', LC_GREETING: 'de_DE.UTF-8', LC_OTHER: '../$(x)' };
      for (const [limit, original] of [
        [listed, ''],
        [forced, SHOW],
      ]) {
        await withPolicy(t, scene, limit);
        const next = await scene.fromNow();
        const { taken, run } = await withVariables(await clientOn(t, scene, route), variables);
        t.same([taken, await run(SHOW)], [[false, true, false], `[] [de_DE.UTF-8] [] [${original}]\n`]);
        t.match(await next('access.denied'), { action: 'env', reason: 'HOOK' });
      }
    });

    await t.test(`${route}: a variable runs no code beside a listed command or read-only SFTP`, async (t) => {
      const [hook, trace] = [join(dir, 'hook'), join(dir, `${route}-trace`)];
      writeFileSync(hook, `echo > ${trace}\n`);
      // At the first level of an SSH session, bash reads ~/.bashrc and not BASH_ENV.
      const setEnv = ['-o', `SetEnv=BASH_ENV=${hook} SHLVL=5`];
      await withPolicy(t, scene, (policy) => {
        Object.assign(policy.rules[0], { allow: ['exec', 'sftp'], commands: ['bash -c :'], readOnly: true });
      });
      const next = await scene.fromNow();
      t.has(await ssh([...setEnv, host, 'bash -c :']), { code: 0 });
      t.has(await ssh([...setEnv, '-s', host, 'sftp']), { code: 0 });
      t.notOk(existsSync(trace));
      t.notOk((await next('subsystem.start')).variables);
      await scene.setPolicy();
      await ssh([...setEnv, host, 'bash -c :']);
      t.ok(existsSync(trace), 'with any command allowed, the same variable takes effect');
    });

    await t.test(`${route}: variables are audited by name, and judged again when the program starts`, async (t) => {
      const next = await scene.fromNow();
      const client = await clientOn(t, scene, route);
      const [first, second] = await Promise.all([1, 2].map(() => withVariables(client, { HOOK: 'secret', LANG: 'C' })));
      t.equal(await first.run(SHOW), '[secret] [] [] []\n');
      t.same((await next('exec.start')).variables, ['HOOK']);
      await withPolicy(t, scene, listed);
      t.equal(await second.run(SHOW), 'refused');
    });

    await t.test(`${route}: a forced command sees only the original command that the audit has`, async (t) => {
      await withPolicy(t, scene, forced);
      const { run } = await withVariables(await clientOn(t, scene, route), { SSH_ORIGINAL_COMMAND: 'unaudited' });
      t.equal(await run(), '[] [] [] []\n');
    });

    await t.test(`${route}: no terminal edits the records of a legacy scp behind the gateway's back`, async (t) => {
      const next = await scene.fromNow();
      t.match(await ssh(['-tt', host, 'scp -t .'], { input: '\x04' }), { stderr: /cannot have a terminal/ });
      t.has(await next('access.denied'), { action: 'exec', command: 'scp -t .' });
    });

    await t.test(`${route}: a login to a target does not outlive its address, or a revoked host key`, async (t) => {
      const [old, moved] = await Promise.all([startMockTarget(t), startMockTarget(t)]);
      const revokedKeys = [parsePublicKey(old.entry.hostKeys[0]).fingerprint];
      for (const [reason, change] of [
        [/mock has a new address/, (policy) => (policy.targets.mock = moved.entry)],
        [/host key of mock is revoked/, (policy) => Object.assign(policy, { revokedKeys })],
      ]) {
        const atFirst = (policy) => (policy.targets.mock = old.entry);
        await withPolicy(t, scene, atFirst);
        const next = await scene.fromNow();
        const client = await clientOn(t, scene, route, 'mock');
        await client.exec('first');
        await scene.setPolicy((policy) => (policy.targets.mock = { ...old.entry, labels: { other: 'label' } }));
        t.has(await client.exec('second'), { stdout: 'mock ran second' }, 'another change ends nothing');
        await scene.setPolicy((policy) => (atFirst(policy), change(policy)));
        await t.rejects(client.exec('third'));
        t.match(await next('session.kill'), { actor: 'policy', reason });
      }
    });

    await t.test(`${route}: a pattern's name for a target with an entry of its own is no way in`, async (t) => {
      const vault = await startMockTarget(t);
      const pattern = { port: vault.port, networks: ['127.0.0.0/8'], hostKeys: vault.entry.hostKeys };
      await withPolicy(t, scene, ({ targets, rules }) => {
        Object.assign(targets, { vault: vault.entry, 'local*': pattern });
        rules.push({ name: 'no-vault', who: ['*'], targets: ['vault'], deny: ['exec'] });
      });
      const client = await clientOn(t, scene, route, 'localhost');
      await t.rejects(client.exec('x'), /has an entry of its own/);
      await t.rejects((await clientOn(t, scene, route, 'vault')).exec('x'), REFUSED);
      t.equal(vault.connections.length, 1);
    });
  }

  await t.test('a target behind a hop is not reached unrecorded from another side', async (t) => {
    const [inner, beside] = await Promise.all([startMockTarget(t), startMockTarget(t)]);
    const next = await scene.fromNow();
    const earlier = await (await scene.client(t, 'alice')).dial({ host: '127.0.0.1', port: inner.port });
    await withPolicy(t, scene, ({ targets }) => {
      targets.hop = beside.entry;
      targets.inner = { ...inner.entry, via: 'hop' };
    });
    for (const user of ['alice', 'alice+web1']) {
      t.same(await answerers(await scene.client(t, user), LOOPBACK, inner.port), all(LOOPBACK, 'denied'), user);
    }
    await closing(earlier);
    t.match(await next('forward.close'), { reason: 'the destination is now a target' });
  });

  await t.test('a lock on an opaque target ends the tunnels to it, and keeps them out', async (t) => {
    const port = await startTcpServer(t);
    await withPolicy(t, scene, ({ targets }) => (targets.plain = { address: `127.0.0.1:${port}`, jump: 'opaque' }));
    const next = await scene.fromNow();
    const [gateway, proxied] = await Promise.all([scene.client(t, 'alice'), scene.client(t)]);
    const ways = [
      () => gateway.dial({ host: 'plain', port: 22 }),
      () => gateway.dial({ host: 'localhost', port }),
      () => proxied.dial({ host: '127.0.0.1', port }),
    ];
    const tunnels = await Promise.all(ways.map((dial) => dial()));
    const { id } = await call(scene, 'POST', '/v1/locks', { target: 'plain' });
    t.teardown(() => call(scene, 'DELETE', `/v1/locks/${id}`));
    for (const dial of ways) await t.rejects(dial(), /this target is locked/);
    await Promise.all(tunnels.map(closing));
    t.has(await next('session.kill'), { actor: 'lock' });
  });

  loggedNoError(t, scene);
}

// A restart under load: the old process drains while a new one has its ports and its data directory.
import { once } from 'node:events';
import t from 'tap';
import { NO_PENALTIES, startLoad, unrecorded } from './load.js';
import { refusal, roundTrip, startBackends, startRig } from './rig.js';
import { echo } from './target.js';

const backends = await startBackends(t);
const { policy } = backends;
policy.users.carol = { ...policy.users.alice };
const old = await startRig(t, { backends, config: { drainTime: '1h', limits: NO_PENALTIES } });
const { node: oldNode } = (await old.api('GET', '/v1/whoami')).body;
const [proxied, tunnelling, carol] = await Promise.all(
  ['bob+web1', 'bob', 'carol+web1'].map((user) => old.login(user)),
);
const { stdout: shell } = await proxied.shell();
const tunnel = await tunnelling.dial(old.echo);
const listener = await tunnelling.listen({ host: '127.0.0.1', port: 0 }, echo);
const load = startLoad(old, 3);
await load.succeed(10);

old.process.child.kill('SIGTERM');
await old.process.waitForOutput('draining');
const ports = { ssh: { listen: `127.0.0.1:${old.sshPort}` }, admin: { listen: `127.0.0.1:${old.adminPort}` } };
const config = { ...ports, drainTime: '1s', limits: NO_PENALTIES };
const next = await startRig(t, { backends, dataDir: old.dataDir, policy: undefined, config });
await load.succeed(10);

await t.test("the new process serves, on the ports of the old one's listeners too", async (t) => {
  await using client = await next.login('alice');
  await t.resolves(client.listen(listener.address, echo));
});

await t.test('old sessions live on, audited and recorded', async (t) => {
  t.equal(await roundTrip(tunnel), 'ping');
  t.has(await proxied.exec('echo late'), { stdout: 'late\n' });
  t.has(await next.audit({ type: 'exec.start', user: 'bob' }), [{ command: 'echo late', node: oldNode }]);
  await roundTrip(shell, 'typed while draining\n');
  await next.until(async () => (await next.list('/v1/recordings?q=while draining')).length === 1, 'the recording');
});

await t.test('a lock and a policy that the new process takes reach them', async (t) => {
  t.has(await next.api('POST', '/v1/locks', { user: 'carol', reason: 'left the team' }), { status: 201 });
  t.match((await carol.closed).message, 'left the team');

  const closed = once(tunnel.resume(), 'close');
  const rule = { name: 'no-tunnels', who: ['bob'], deny: ['connect'], destinations: ['127.0.0.1:*'] };
  await next.setPolicy({ ...policy, rules: [...policy.rules, rule] });
  await closed;
  t.match(await refusal(tunnelling.dial(old.echo)), 'access denied');
  t.has(await next.audit({ type: 'access.denied', user: 'bob' }), [{ rule: 'no-tunnels', node: oldNode }]);
  t.equal(await roundTrip(shell), 'ping');
});

await t.test('a second signal ends them with a notice, and the audit is whole', async (t) => {
  const outcomes = await load.stop();
  old.process.child.kill('SIGTERM');
  t.match((await proxied.closed).message, 'The gateway is shutting down');
  t.has(await old.process.exited, { code: 0 });
  const events = await next.checkAudit(t);
  t.same(unrecorded(outcomes, events), []);
  t.same(
    events.filter(({ reason }) => reason === 'interrupted'),
    [],
  );
  t.same([...old.errors(), ...next.errors()], []);
});

await t.test('a drain ends by itself after its time', async (t) => {
  const client = await next.login();
  await client.shell();
  next.process.child.kill('SIGTERM');
  t.match((await client.closed).message, 'The gateway is shutting down');
  t.has(await next.process.exited, { code: 0 });
});

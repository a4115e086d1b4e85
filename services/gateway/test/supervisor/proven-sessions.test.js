// A session over a stream in memory, for an identity that was proven elsewhere, on a real node.
import { once } from 'node:events';
import { duplexPair } from 'node:stream';
import { connect } from '@sallyport/ssh';
import t from 'tap';
import { startTarget } from '../../../../test/faults/target.js';
import { waitFor } from '../../../../test/support/processes.js';
import { ACTOR, eventsOf, newKeyLine, setPolicy, startNode } from '../control/node.js';

const SOURCE = { address: '192.0.2.7', port: 4711 };
const CAROL = { name: 'carol', origin: 'provider', groups: ['dev'], method: 'oidc', mfa: false };
const ALICE = { name: 'alice', origin: 'policy', method: 'link', mfa: false };

const gateway = await startNode(t);
const keys = [await newKeyLine()];
const rule = { name: 'dev', who: ['group:dev'], targets: ['web1'], logins: ['deploy'], allow: ['shell', 'exec'] };
const policy = {
  groups: { dev: {} },
  users: { alice: { keys, groups: ['dev'] }, bob: { keys, mfa: true } },
  targets: { web1: await startTarget(t) },
  rules: [rule],
};
t.beforeEach(() => setPolicy(gateway, policy));

async function open(t, identity, user = `${identity.name}+web1`) {
  const [ours, theirs] = duplexPair();
  gateway.openSession(theirs, identity, SOURCE);
  t.teardown(() => theirs.destroy());
  return Object.assign(await connect({ stream: ours, host: 'gateway', user, auth: [], verifyHost: () => true }), {
    theirs,
  });
}

const eventOf = (type, user) =>
  waitFor(async () => (await eventsOf(gateway, type)).find((event) => event.user === user));

t.test('rules see the groups that the identity carries, and the audit is as for any session', async (t) => {
  const client = await open(t, CAROL);
  t.has(await client.exec('echo hello'), { stdout: 'hello\n' });
  t.has(await eventOf('auth.success', 'carol'), { method: 'oidc', source: '192.0.2.7:4711' });
  t.has(await eventOf('exec.start', 'carol'), { rule: 'dev', login: 'deploy' });
  client.theirs.destroy();
  t.ok(await eventOf('session.end', 'carol'), 'it ends with its stream');

  const outsider = await open(t, { ...CAROL, groups: ['sales'] });
  await t.rejects(outsider.exec('echo hello'), /access denied/);
});

t.test('a user of the policy has its groups, and its demand for a second factor', async (t) => {
  t.has(await (await open(t, ALICE)).exec('echo hello'), { stdout: 'hello\n' });
  await t.rejects(open(t, { ...ALICE, name: 'bob' }), /requires a one-time code/);
  await t.rejects(open(t, { ...ALICE, name: 'nobody' }), /no longer in the policy/);
});

t.test('the stream serves no other name, and a name from elsewhere is never that of a user', async (t) => {
  await t.rejects(open(t, CAROL, 'alice+web1'), { name: 'AuthenticationError' });
  t.has(await eventOf('auth.failure', 'alice'), { reason: 'the session is for another name' });
  await t.rejects(open(t, { ...CAROL, name: 'a b' }), /not a valid user name/);
  await t.rejects(open(t, { ...CAROL, name: 'alice' }), /a user of the policy has this name/);
});

t.test('the limits of its groups and of the defaults hold', async (t) => {
  const dave = { ...CAROL, name: 'dave' };
  await setPolicy(gateway, { ...policy, groups: { dev: { maxSessions: 1 }, ops: { mfa: true } } });
  const client = await open(t, dave);
  await t.rejects(open(t, dave), /may have 1 sessions/);
  await t.rejects(open(t, { ...CAROL, groups: ['ops'] }), /requires a one-time code/);
  await setPolicy(gateway, { ...policy, defaults: { maxSessionAge: '1s' } });
  t.match(await client.closed, { message: /a connection may last 1 s/ });
});

t.test('a stream whose peer never closes it does not outlive its session', async (t) => {
  const [ours, theirs] = duplexPair();
  gateway.openSession(theirs, CAROL, SOURCE);
  ours.write('this is not SSH\r\n'.repeat(2000));
  await waitFor(() => theirs.destroyed);
  t.ok(theirs.writableEnded, 'it is ended, and then destroyed');
});

t.test('a change of policy and a lock end what runs', async (t) => {
  const client = await open(t, CAROL);
  const shell = await client.shell();
  const closed = once(shell.stdout.resume(), 'end');
  await setPolicy(gateway, { ...policy, rules: [{ ...rule, who: ['alice'] }] });
  await closed;
  t.match(await eventOf('shell.end', 'carol'), { reason: /no longer allowed/ });

  await gateway.locks.create({ user: 'carol' }, ACTOR);
  t.match(await client.closed, { message: /this user is locked/ });
  await t.rejects(open(t, CAROL), /this user is locked/);
});

t.test('a node that drains opens none', async (t) => {
  void gateway.drain();
  await t.rejects(open(t, ALICE), /takes no sessions/);
});

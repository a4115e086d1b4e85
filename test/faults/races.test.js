// An order to stop, or the end of a connection, overtakes an answer that is on its way. Each case holds back the store,
// a thread or the target, so that the order of events is certain.
import { once } from 'node:events';
import t from 'tap';
import { refusal, roundTrip, startBackends, startRig } from './rig.js';
import { serveTarget, startTarget, takeChannel } from './target.js';

const HOUR_MS = 3_600_000;

async function start(t, edit = () => {}) {
  const seen = { dials: 0, channels: [], connections: [] };
  const backends = await startBackends(t, { onDial: () => seen.dials++ });
  const login = { asked: Promise.withResolvers(), verdict: 'accept' };
  backends.policy.targets.web1 = await startTarget(t, (socket) => {
    const publickey = () => (login.asked.resolve(), login.verdict);
    const onChannel = (open) => (seen.channels.push(open.type), takeChannel(open));
    seen.connections.push(serveTarget(socket, { auth: { publickey }, onChannel }));
  });
  edit(backends.policy);
  return Object.assign(await startRig(t, { backends, config: { workers: 1 } }), { seen, targetLogin: login });
}

const jump = async (rig, outer) => rig.login('deploy', { stream: await outer.dial({ host: 'web1', port: 22 }) });
const ofType = (events, type) => events.filter((event) => event.type === type);

/** The worker has read all that the client sent, and the supervisor has taken all that the worker said of it. */
async function untilHeard(rig, client) {
  await client.ping();
  await rig.login('nobody').catch(() => {});
}

t.test('a forward that is stopped while its opening event commits is never dialled', async (t) => {
  const rig = await start(t, (policy) => (policy.rules[1].validUntil = new Date(Date.now() + HOUR_MS).toISOString()));
  const user = await rig.login('alice');
  const witness = await user.dial(rig.echo);
  await roundTrip(witness);
  const unlock = await rig.lockStore();
  const outcome = refusal(user.dial(rig.echo));
  await untilHeard(rig, user);
  await Promise.all([once(witness.resume(), 'close'), rig.order('main', 'shiftClock', 2 * HOUR_MS)]);
  await unlock();

  t.match(await outcome, /access is no longer allowed/);
  t.equal(rig.seen.dials, 1, 'only the earlier forward was dialled');
  user.close();
  const closed = ofType(await rig.checkAudit(t), 'forward.close');
  t.equal(closed.length, 2);
  for (const { reason } of closed) t.match(reason, /access is no longer allowed/);
});

t.test('a forward that is granted after its connection closed is never dialled', async (t) => {
  const rig = await start(t);
  const user = await rig.login('alice');
  const shell = await (await jump(rig, user)).shell();
  const unlock = await rig.lockStore();
  user.dial(rig.echo).catch(() => {});
  await untilHeard(rig, user);
  // The recording now waits for the store, and until it is written the supervisor does not hear of the session's end.
  await roundTrip(shell.stdout, 'recorded');
  user.close();
  await once(user.socket, 'close');
  await unlock();

  const tunnels = ofType(await rig.checkAudit(t), 'forward.close').filter(({ route }) => route === 'tunnel');
  t.match(tunnels, [{ reason: 'the user disconnected' }]);
  t.equal(rig.seen.dials, 0);
});

t.test('what a user gives up during an outage has no closing event without its opening event', async (t) => {
  const rig = await start(t);
  const [leaver, witness] = await Promise.all([rig.login('alice+web1'), rig.login('bob+web1')]);
  for (const client of [leaver, witness]) await roundTrip(await client.dial(rig.echo));
  await rig.untilMetric('audit_queue_depth', 0);
  const unlock = await rig.lockStore();
  // This commit hangs, so the events below wait behind it.
  const first = refusal(witness.dial(rig.echo));
  await rig.untilMetric('audit_queue_depth', 1);
  leaver.dial(rig.echo).catch(() => {});
  leaver.listen({ host: '127.0.0.1', port: 0 }, () => {}).catch(() => {});
  await rig.untilMetric('audit_queue_depth', 3);
  leaver.close();
  await rig.untilMetric('sessions_active', 1);
  for (const why of await Promise.all([first, refusal(witness.dial(rig.echo))])) t.match(why, /store is unavailable/);
  await unlock();

  await rig.untilReady();
  witness.close();
  const events = (await rig.checkAudit(t)).filter(({ user }) => user === 'alice');
  t.same([ofType(events, 'forward.close').length, ofType(events, 'listen.close').length], [2, 1]);
});

t.test('a forward that is granted after its jump closed does not reach the target', async (t) => {
  const rig = await start(t);
  const outer = await rig.login('alice');
  const inner = await jump(rig, outer);
  const unlock = await rig.lockStore();
  inner.dial(rig.echo).catch(() => {});
  await untilHeard(rig, inner);
  inner.close();
  await untilHeard(rig, outer);
  await unlock();

  await rig.waitForEvent({ type: 'forward.close' }, ({ login }) => login === 'deploy');
  t.equal(await roundTrip(await outer.dial(rig.echo)), 'ping', 'the session goes on');
  t.same(rig.seen.channels, []);
  outer.close();
  await rig.checkAudit(t);
});

for (const route of ['proxied', 'inspected']) {
  async function enter(rig) {
    const outer = await rig.login(route === 'proxied' ? 'alice+web1' : 'alice');
    return { outer, client: route === 'proxied' ? outer : await jump(rig, outer) };
  }

  t.test(`${route}: a login to a target is given up when the user leaves during it`, async (t) => {
    const rig = await start(t);
    const verdict = Promise.withResolvers();
    rig.targetLogin.verdict = verdict.promise;
    const { outer, client } = await enter(rig);
    client.exec('never').catch(() => {});
    await rig.targetLogin.asked.promise;
    client.close();
    await (route === 'proxied' ? once(client.socket, 'close') : outer.ping());
    verdict.resolve('accept');

    await rig.seen.connections[0].closed;
    t.same(rig.seen.channels, []);
    outer.close();
    const logins = (await rig.audit()).filter(({ type }) => type.startsWith('upstream.'));
    t.same(logins, [], 'it neither succeeded nor failed');
  });

  t.test(`${route}: a target is not dialled for a user who left while the login was planned`, async (t) => {
    const rig = await start(t);
    const { outer, client } = await enter(rig);
    // The first login comes with the user's own. Once that is lost, a channel needs another.
    rig.seen.connections.pop().close();
    const upstreams = async () => (await rig.list('/v1/sessions')).flatMap(({ live }) => live.upstreams);
    await rig.until(async () => (await upstreams()).length === 0, 'the first login to be lost');
    const resume = await rig.stall('main');
    client.exec('never').catch(() => {});
    await client.ping();
    client.close();
    await (route === 'proxied' ? once(client.socket, 'close') : outer.ping());
    resume();

    const bob = await rig.login('bob+web1');
    t.equal(await roundTrip(await bob.dial(rig.echo)), 'ping');
    t.equal(rig.seen.connections.length, 1, "the one connection is the other user's");
    for (const one of [outer, bob]) one.close();
    await rig.checkAudit(t);
  });
}

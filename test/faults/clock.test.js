// The wall clock jumps in every thread of a node. Dates in the policy follow it, and time limits do not.
import t from 'tap';
import { NO_PENALTIES, startLoad, unrecorded } from './load.js';
import { commandRefusal, roundTrip, startBackends, startRig } from './rig.js';

const DAY_MS = 86_400_000;
const inDays = (days) => new Date(Date.now() + days * DAY_MS).toISOString();

const backends = await startBackends(t);
const { users, rules } = backends.policy;
users.carol = { ...users.alice };
for (const rule of rules) Object.assign(rule, { who: ['alice', 'bob'], idleTimeout: '1h', maxDuration: '8h' });
rules.push({ ...rules[0], name: 'visit', who: ['carol'], validFrom: inDays(-1), validUntil: inDays(1) });
const rig = await startRig(t, { backends, config: { limits: NO_PENALTIES } });
const threads = await rig.threads();
const shiftClock = (days) => Promise.all(threads.map((thread) => rig.order(thread, 'shiftClock', days * DAY_MS)));

const startedAt = performance.now();
const user = await rig.login('bob+web1');
const { stdout: shell } = await user.shell();
const load = startLoad(rig, 3);
await load.succeed(5);

for (const days of [400, -400]) {
  await t.test(`a jump of ${days} days`, async (t) => {
    await using visitor = await rig.login('carol+web1');
    const { stderr } = await visitor.shell();
    const loggingIn = await rig.dial();
    await shiftClock(days);

    t.match((await stderr.toArray()).join(''), 'access is no longer allowed', 'a rule with dates ends');
    t.match(await commandRefusal(visitor), 'access denied');
    await load.succeed(15);
    t.equal(await roundTrip(shell, `at ${days}\n`), `at ${days}\n`, 'no idle or time limit strikes');
    (await rig.login('bob', { stream: loggingIn })).close();
    t.has(await rig.readiness(), { status: 200 });
    const then = await rig.audit({ user: 'carol', since: inDays(days - 1), until: inDays(days + 1) });
    t.ok(
      then.some(({ type }) => type === 'access.denied'),
      'events are found by the time that they bear',
    );
    await shiftClock(0);
  });
}

await t.test('durations and recordings keep real time', async (t) => {
  await shiftClock(-400);
  user.close();
  const outcomes = await load.stop();
  const events = await rig.checkAudit(t);
  const elapsedMs = performance.now() - startedAt;
  t.same(
    outcomes.filter(({ error }) => error),
    [],
  );
  t.same(unrecorded(outcomes, events), []);
  t.same(
    events.filter(({ durationMs }) => durationMs < 0 || durationMs > elapsedMs),
    [],
  );
  const [{ id }] = await rig.list('/v1/recordings?user=bob');
  const [, ...frames] = (await rig.api('GET', `/v1/recordings/${id}`)).body.trimEnd().split('\n').map(JSON.parse);
  t.has(frames, [{ 2: 'at 400\n' }, { 2: 'at -400\n' }]);
  t.ok(0 <= frames[0][0] && frames[0][0] < frames[1][0] && frames[1][0] * 1000 < elapsedMs);
  t.same(rig.errors(), []);
});

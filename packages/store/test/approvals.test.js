import { onBothEngines, pruneAll } from './engines.js';
import { LIMITS, REQUEST, WORKLOAD_KEY } from './sample.js';

const TERMS = { count: 1, durationMs: 60_000, lapsed: [] };
const person = (name, more) => ({ name, identity: null, revision: 1, isOwner: false, ...more });

onBothEngines((test) => {
  test('of deciders on two nodes one wins, and each change has one event', async (t, { open }) => {
    const [one, other] = [await open(), await open()];
    const made = await Promise.all([one, other].map((store) => store.requests.create(REQUEST, LIMITS)));
    t.same([made[0].id, made.map(({ isNew }) => isNew).sort()], [made[1].id, [false, true]]);
    const [{ id }] = made;
    const outcomes = await Promise.allSettled([
      one.requests.approve(id, person('bob'), TERMS),
      other.requests.approve(id, person('carol'), TERMS),
    ]);
    t.same(outcomes.map(({ reason }) => reason?.code ?? 'won').sort(), ['CONFLICT', 'won']);
    t.equal(await other.requests.end(id, { reason: 'it expired', from: 'pending' }, 'node'), false, 'a late sweep');
    const ends = await Promise.all([one, other].map((store) => store.requests.end(id, { reason: 'done' }, 'ann')));
    t.same(ends.sort(), [false, true]);
    const { items } = await one.audit.list({ type: 'request.*,grant.*' });
    t.same(
      items.map(({ type }) => type),
      ['request.create', 'request.approve', 'grant.end'],
    );
  });

  test('a person counts once under any name, and an owner not at all', async (t, { open }) => {
    const { requests } = await open();
    const { id } = await requests.create({ ...REQUEST, count: 2, needsOwner: true }, LIMITS);
    await requests.approve(id, person('bob', { identity: 'i1' }), TERMS);
    await t.rejects(requests.approve(id, person('robert', { identity: 'i1' }), TERMS), { code: 'CONFLICT' });
    t.match(await requests.approve(id, person('alice', { isOwner: true }), TERMS), { state: 'pending' });
    t.match(await requests.approve(id, person('carol'), TERMS), { state: 'active' });
  });

  test('one whose time is over cannot be approved, even before it is ended', async (t, { open }) => {
    const { requests } = await open();
    const { id } = await requests.create(REQUEST, { ...LIMITS, pendingMs: 0 });
    await t.rejects(requests.approve(id, person('bob'), TERMS), /has ended/);
    t.equal((await requests.create(REQUEST, LIMITS)).isNew, true);
  });

  test("all leases of a workload share its limit, and none gets another's request", async (t, { open }) => {
    const { requests } = await open();
    const ask = (lease) => requests.create({ ...REQUEST, user: 'job', holder: `lease:${lease}` }, LIMITS);
    t.match([await ask(1), await ask(2)], [{ isNew: true }, { isNew: true }]);
    await t.rejects(ask(3), /2 pending requests/);
  });

  test('a session that is closed out takes its commands with it', async (t, { open }) => {
    const store = await open();
    await store.audit.append([{ type: 'session.start', session: 's1', user: 'alice', source: 'x' }]);
    await store.requests.create({ ...REQUEST, command: 'reboot', session: 's1' }, LIMITS);
    const { id } = await store.requests.create(REQUEST, LIMITS);
    await store.sessions.closeOut(['s1']);
    t.same(
      (await store.requests.open()).map((one) => one.id),
      [id],
    );
  });

  test('retention takes a request with its last event, and leaves open ones', async (t, { open }) => {
    const store = await open();
    const kept = await store.requests.create(REQUEST, LIMITS);
    const denied = await store.requests.create({ ...REQUEST, login: 'other' }, LIMITS);
    await store.requests.deny(denied.id, 'bob', null);
    await pruneAll(store);
    t.same(
      (await store.requests.list()).items.map(({ id }) => id),
      [kept.id],
    );
    t.match(await store.audit.verify(), { ok: true });
  });

  test('a token is remembered after its lease has ended, until its own end', async (t, { open }) => {
    const { machineKeys } = await open();
    const token = (id, until = WORKLOAD_KEY.expiresAt) => ({ limit: 1, token: { id, until } });
    const { id } = await machineKeys.add(WORKLOAD_KEY, token('a'));
    await t.rejects(machineKeys.add(WORKLOAD_KEY, token('b')), /job has 1 leases/);
    t.same([await machineKeys.end(id, 'done', 'ann'), await machineKeys.live()], [true, []]);
    const past = '2020-01-01T00:00:00.000Z';
    await machineKeys.add({ ...WORKLOAD_KEY, expiresAt: past }, token('b', past));
    await machineKeys.add({ ...WORKLOAD_KEY, expiresAt: past }, token('c', past));
    await t.rejects(machineKeys.add(WORKLOAD_KEY, token('a')), /used already/);
    await t.resolves(machineKeys.add(WORKLOAD_KEY, token('b')), 'rows of no more use are cleared away');
  });
});

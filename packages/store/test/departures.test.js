// Dormant credentials, and the limits that nodes share.
import { onBothEngines } from './engines.js';
import { layDown, readFormat } from './frozen.js';
import { CERTIFICATE } from './sample.js';

const DAY_MS = 86_400_000;
const NOTHING = { password: false, totp: false, certificates: [], tokens: [] };

/** Gives bob one of everything, marked `who`. `works()` lists the marks of what can be used now. */
async function equip(store, who, serial) {
  await store.passwords.set('bob', who, 'ann');
  await store.totp.set('bob', who, 'ann');
  await store.certificates.record({ ...CERTIFICATE, user: 'bob', serial }, 'ann');
  const { token } = await store.tokens.create({ name: 'laptop', role: 'admin', owner: 'bob' }, 'ann');
  return async () =>
    Object.entries({
      password: (await store.passwords.get('bob')) === who,
      totp: (await store.totp.get('bob')) === who,
      certificate: !(await store.certificates.revoked()).includes(serial),
      token: await store.tokens.authenticate(token),
    }).flatMap(([kind, works]) => (works ? kind : []));
}
const ALL = ['password', 'totp', 'certificate', 'token'];

function editor(store) {
  let count = 0;
  const save = (members, text = `# ${++count}`) =>
    store.policy.save({ text, members: { left: [], joined: [], staying: ['alice'], ...members } }, 'ann');
  return {
    join: () => save({ joined: ['bob'] }),
    leave: () => save({ left: ['bob'] }),
    restore: ({ revision, text }, joined = []) =>
      save({ joined, staying: joined.length > 0 ? [] : ['bob'], restores: revision }, text),
  };
}

/** Runs `work` with the clock moved. */
async function later(ms, work) {
  const RealDate = Date;
  const now = RealDate.now() + ms;
  globalThis.Date = class extends RealDate {
    constructor(...values) {
      super(...(values.length > 0 ? values : [now]));
    }
    static now = () => now;
  };
  return work().finally(() => (globalThis.Date = RealDate));
}

onBothEngines((test) => {
  test('each restore gives the name back to whoever had it then', async (t, { open }) => {
    const store = await open();
    const { join, leave, restore } = editor(store);
    const withFirst = await join();
    const first = await equip(store, 'first', '1');
    await store.totp.consume('bob', 7);
    await store.tokens.create({ name: 'minted', role: 'admin' }, 'laptop');
    await store.audit.append([{ type: 'session.start', session: 's1', user: 'bob', source: 'x' }]);
    const held = { password: true, totp: true, certificates: ['1'], tokens: ['laptop'] };
    t.match((await leave()).departed, [
      { user: 'bob', state: 'dormant', held, sessions: ['s1'], otherTokens: ['minted'] },
    ]);
    t.same(await first(), []);

    const withSecond = await join();
    t.match(withSecond.dormant, [{ id: 1 }]);
    const second = await equip(store, 'second', '2');
    for (const [revision, expected] of [
      [withFirst, [ALL, []]],
      [withFirst, [ALL, []]],
      [withSecond, [[], ALL]],
      [withFirst, [ALL, []]],
    ]) {
      const { departed } = await restore(revision);
      t.notOk(departed[0]?.otherTokens.includes('laptop'), 'a token that comes back is not laid to the leaver');
      t.same([await first(), await second()], expected);
    }
    t.equal(await store.totp.consume('bob', 7), false, 'a code that was used stays used');
    t.match(await store.audit.verify(), { ok: true });
  });

  test('what was revoked, replaced or erased while dormant does not come back', async (t, { open }) => {
    const store = await open();
    const { join, leave, restore } = editor(store);
    await join();
    const works = await equip(store, 'first', '1');
    await leave();
    t.same([await store.certificates.revoke('1', 'ann'), await store.certificates.revoke('1', 'ann')], [true, false]);
    t.same([await store.tokens.revoke('laptop', 'ann'), await store.tokens.revoke('laptop', 'ann')], [true, false]);
    const back = await join();
    await store.passwords.set('bob', 'newer', 'ann');
    await t.rejects(store.departures.reinstate(1, back.revision - 1, 'ann'), { code: 'CONFLICT' });
    t.same((await store.departures.reinstate(1, back.revision, 'ann')).restored, { ...NOTHING, totp: true });
    t.same(await works(), ['totp']);
    await t.rejects(store.departures.reinstate(1, back.revision, 'ann'), { code: 'CONFLICT' });

    await leave();
    t.same([await store.departures.erase(2, 'ann'), await store.departures.erase(2, 'ann')], [true, false]);
    t.same((await restore(back, ['bob'])).reinstated[0].restored, NOTHING);
    t.same(await works(), []);
  });

  test('credentials lie dormant for 30 days, and are then erased', async (t, { open, sql }) => {
    const store = await open();
    const { join, leave } = editor(store);
    await join();
    await equip(store, 'first', '1');
    await leave();
    const { revision } = await join();
    const sealed = async () => (await sql('select sealed from departures'))[0].sealed;
    await later(29 * DAY_MS, () => store.departures.expire());
    t.ok(await sealed());
    t.match((await later(31 * DAY_MS, () => store.departures.list())).items, [{ state: 'erased' }]);
    await later(31 * DAY_MS, () => store.departures.expire());
    t.equal(await sealed(), null);
    t.match((await store.audit.list({ type: 'user.*' })).items, [{ type: 'user.leave' }, { type: 'user.erase' }]);
    t.same((await store.departures.reinstate(1, revision, 'ann')).restored, NOTHING);
    t.match(
      (await store.credentials.stamps()).departures.get('bob'),
      [{ isBack: true }],
      'he can still be named as the same',
    );
  });

  test('a token that is revoked by id, and a password or secret that is removed, stay gone', async (t, { open }) => {
    const store = await open();
    const { join, leave, restore } = editor(store);
    const before = await join();
    const works = await equip(store, 'first', '1');
    const [{ id }] = (await store.tokens.list()).items;
    await leave();
    const removals = () =>
      Promise.all([
        store.tokens.revoke(id, 'ann'),
        store.passwords.delete('bob', 'ann'),
        store.totp.delete('bob', 'ann'),
      ]);
    t.same(
      [await removals(), await removals()],
      [
        [true, true, true],
        [false, false, false],
      ],
    );
    await restore(before, ['bob']);
    t.same(await works(), ['certificate']);
  });

  test('what an earlier release left under a name passes to no new user, and verifies', async (t, {
    open,
    options,
  }) => {
    await layDown(options, 1, readFormat('0.1.0').rows);
    const store = await open();
    const works = await equip(store, 'left behind', '77');
    const joined = await editor(store).restore({ revision: 1, text: '# 1' }, ['bob']);
    t.same([joined.reinstated, await works()], [[], []], 'nor to the user of a restored revision');
    t.match(await store.audit.verify(), { ok: true });
    await store.departures.reinstate(joined.dormant[0].id, joined.revision, 'ann');
    t.same(await works(), ALL);
    t.match(await store.audit.verify(), { ok: true });
  });

  test('the wait begins after ten codes on any nodes, doubles up to a limit, and can be ended', async (t, { open }) => {
    const nodes = [await open(), await open()];
    await nodes[0].totp.set('bob', 'secret', 'ann');
    const waits = await Promise.all(Array.from({ length: 14 }, (_, index) => nodes[index % 2].totp.guess('bob')));
    t.equal(waits.filter((wait) => wait === 0).length, 10, 'guesses at the same moment do not race');
    const seconds = [];
    for (let hour = 1; hour <= 6; hour++) {
      await later(hour * 3_600_000, async () => {
        t.equal(await nodes[0].totp.guess('bob'), 0);
        seconds.push((await nodes[1].totp.guess('bob')) / 1000);
      });
    }
    t.same(seconds, [60, 120, 240, 480, 900, 900]);
    t.equal(await nodes[0].totp.guess('bob'), 900_000, 'a clock that was hours ahead adds nothing');
    await nodes[0].totp.consume('bob', 1);
    t.equal(await nodes[1].totp.guess('bob'), 0);
  });

  test('seats count the sessions of every node once', async (t, { open }) => {
    const [one, other] = [await open(), await open()];
    const take = (store, session, here = []) => store.seats.take({ session, user: 'bob', limit: 2, here });
    const ids = ['a', 'b', 'c', 'd', 'e', 'f'];
    const taken = await Promise.all(ids.map((id, index) => take(index % 2 ? one : other, id)));
    const [first, second] = ids.filter((_id, index) => taken[index]);
    t.equal(taken.filter(Boolean).length, 2);
    await one.audit.append([{ type: 'session.start', session: first, user: 'bob', source: 'x' }]);
    t.equal(await take(other, 'g'), false);
    await other.seats.release(second);
    t.equal(await take(one, 'h', [first]), true);
    t.equal(await later(60_000, () => take(other, 'i')), true, 'the seat of a node that died runs out');
    await one.audit.append([{ type: 'session.end', session: first, user: 'bob', bytesIn: 0, bytesOut: 0 }]);
    await other.seats.release('i');
    t.same([await take(other, 'j'), await take(other, 'k'), await take(other, 'l')], [true, true, false]);
  });
});

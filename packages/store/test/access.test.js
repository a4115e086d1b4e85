import { onBothEngines, pageThrough } from './engines.js';

const PAST = '2020-01-01T00:00:00Z';
const trail = async (store) =>
  (await store.audit.list()).items.map((event) => `${event.type} ${event.actor ?? ''}`.trim());

onBothEngines((test) => {
  test('of two editors of one revision, one wins', async (t, { open }) => {
    const [one, two] = await Promise.all([open(), open()]);
    t.equal(await one.policy.current(), undefined);
    await one.policy.save({ text: 'first', expected: 0, comment: 'why' }, 'ann');
    const results = await Promise.allSettled(
      [one, two].map((store) => store.policy.save({ text: store.node, expected: 1 }, 'bob')),
    );
    t.same(results.map((result) => result.reason?.code ?? result.value.revision).sort(), [2, 'CONFLICT']);
    t.match(await one.policy.save({ text: 'third' }, 'cy'), { revision: 3 });
    t.match(await two.policy.save({ text: 'third' }, 'di'), { revision: 3, actor: 'cy' });
    t.match(await two.policy.get(1), { text: 'first', comment: 'why' });
    t.same(
      (await pageThrough(two.policy.list)).map((item) => item.revision),
      [3, 2, 1],
    );
    t.same(await trail(one), ['policy.change ann', 'policy.change bob', 'policy.change cy']);
  });

  test('secrets are sealed under their names, and nodes agree on them', async (t, { open, sql }) => {
    const stores = await Promise.all([open(), open(), open()]);
    const [store] = stores;
    t.equal(new Set(await Promise.all(stores.map((each) => each.secrets.ensure('ca', each.node)))).size, 1);
    await store.secrets.set('db', 'hunter2', 'ann');
    t.equal(await stores[1].secrets.get('db'), 'hunter2');
    t.same(
      (await pageThrough(store.secrets.list, { limit: 1 })).map(({ name }) => name),
      ['ca', 'db'],
    );
    const rows = await sql('select sealed from secrets');
    t.notOk(rows.some(({ sealed }) => Buffer.from(sealed.slice(3), 'base64').includes('hunter2')));
    await sql(`update secrets set sealed = (select sealed from secrets where name = 'db')`);
    await t.rejects(store.secrets.get('ca'), { code: 'STORE_DAMAGED' });
    t.same([await store.secrets.delete('db', 'ann'), await store.secrets.delete('db', 'ann')], [true, false]);
    t.same(await trail(store), ['secret.set ann', 'secret.delete ann']);
  });

  test('of several nodes that replace the same value of a secret, one does', async (t, { open }) => {
    const stores = await Promise.all([open(), open(), open()]);
    await stores[0].secrets.ensure('ca', 'old');
    const cause = { type: 'admin.action', actor: 'ann', action: 'key.rotate' };
    const replace = ({ secrets, node }) => secrets.replace('ca', { from: 'old', to: node, cause }, 'ann');
    const done = await Promise.all(stores.map(replace));
    t.strictSame(done.filter(Boolean), [true]);
    t.equal(await stores[0].secrets.get('ca'), stores[done.indexOf(true)].node);
    t.same(await trail(stores[0]), ['admin.action ann', 'secret.set ann']);
  });

  test('tokens', async (t, { open, sql }) => {
    const store = await open();
    const { token, ...made } = await store.tokens.create({ name: 'ci', role: 'auditor' }, 'ann');
    const expired = await store.tokens.create({ name: 'old', role: 'admin', expiresAt: PAST }, 'ann');
    t.strictSame(await store.tokens.authenticate(token), made);
    t.equal(await store.tokens.authenticate(`${token}x`), undefined);
    t.equal(await store.tokens.authenticate(expired.token), undefined);
    t.strictSame((await store.tokens.list()).items, [made]);
    t.notMatch(JSON.stringify([await sql('select * from tokens'), await store.audit.list()]), token);
    await t.rejects(store.tokens.create({ name: 'ci', role: 'admin' }, 'ann'), { code: 'CONFLICT' });
    t.same([await store.tokens.revoke('ci', 'bob'), await store.tokens.revoke(made.id, 'bob')], [true, false]);
    t.equal(await store.tokens.authenticate(token), undefined);
    t.same(await trail(store), ['token.create ann', 'token.create ann', 'token.revoke bob']);
  });

  test('locks', async (t, { open }) => {
    const store = await open();
    const lock = await store.locks.create(
      { user: 'alice', reason: 'left', expiresAt: '2999-01-01T01:00:00+01:00' },
      'ann',
    );
    await store.locks.create({ network: '192.0.2.0/24', expiresAt: PAST }, 'ann');
    t.equal(lock.expiresAt, '2999-01-01T00:00:00.000Z');
    t.strictSame(await store.locks.active(), [lock]);
    t.strictSame((await store.locks.list()).items, [lock]);
    await t.rejects(store.locks.create({ reason: 'nobody' }, 'ann'), { code: 'INVALID' });
    t.same([await store.locks.delete(lock.id, 'bob'), await store.locks.delete(lock.id, 'bob')], [true, false]);
    t.match((await store.audit.list({ user: 'alice' })).items, [{ type: 'lock.create' }, { type: 'lock.delete' }]);
  });

  test('passwords, and one-time codes that work once in the cluster', async (t, { open }) => {
    const stores = await Promise.all([open(), open(), open()]);
    const [store] = stores;
    for (const hash of ['$argon2id$old', '$argon2id$new']) await store.passwords.set('alice', hash, 'ann');
    t.equal(await store.passwords.get('alice'), '$argon2id$new');
    t.equal(await store.passwords.get('alice\0'), undefined);
    t.equal(await store.totp.consume('alice', 7), false, 'not enrolled');
    await store.totp.set('alice', 'JBSWY3DP', 'ann');
    t.equal(await store.totp.get('alice'), 'JBSWY3DP');
    t.same((await Promise.all(stores.map((each) => each.totp.consume('alice', 7)))).sort(), [false, false, true]);
    t.same([await store.totp.consume('alice', 6), await store.totp.consume('alice', 8)], [false, true]);
    t.same([await store.totp.delete('alice', 'bob'), await store.passwords.delete('alice', 'bob')], [true, true]);
    t.same([await store.totp.get('alice'), await store.passwords.get('alice')], [undefined, undefined]);
    t.notMatch(JSON.stringify(await store.audit.list()), /argon2|JBSWY3DP/);
  });

  test('the first host key holds until it is forgotten', async (t, { open }) => {
    const stores = await Promise.all([open(), open()]);
    const [first, second] = await Promise.all(stores.map((each) => each.hostKeys.trust('web1', each.node)));
    t.equal(first, second);
    t.match((await stores[0].hostKeys.list()).items, [{ target: 'web1', key: first }]);
    t.equal(await stores[0].hostKeys.forget('web1', 'ann'), true);
    t.equal(await stores[1].hostKeys.get('web1'), undefined);
    t.same(await trail(stores[0]), ['hostkey.trust', 'hostkey.forget ann']);
  });

  test('certificates', async (t, { open }) => {
    const { certificates } = await open();
    const serial = '18446744073709551615';
    const issued = { serial, user: 'alice', keyId: 'k', fingerprint: 'SHA256:x', principals: ['a'], expiresAt: PAST };
    const made = await certificates.record(issued, 'ann');
    await certificates.record({ ...issued, serial: '2', user: 'bob' }, 'ann');
    await t.rejects(certificates.record(issued, 'ann'), { code: 'CONFLICT' });
    t.strictSame((await certificates.list({ user: 'alice' })).items, [made]);
    t.same([await certificates.revoke(serial, 'ann'), await certificates.revoke(serial, 'ann')], [true, false]);
    t.same(await certificates.revoked(), [serial]);
  });
});

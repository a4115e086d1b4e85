import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import { openStore } from '@sallyport/store';
import { TOTP } from 'otpauth';
import t from 'tap';
import { tempDir } from '../../../../test/support/processes.js';
import { checkedLock, LockIndex } from '../../src/control/access/locks.ts';
import { Passwords } from '../../src/control/credentials/passwords.ts';
import { checkTotp, enrolTotp } from '../../src/control/credentials/totp.ts';
import { Semaphore } from '../../src/semaphore.ts';

const store = await openStore({ dataDir: tempDir(t) });
t.teardown(() => store.close());

t.test('passwords', async (t) => {
  const passwords = new Passwords(store.passwords);
  await passwords.set('alice', 'caf\u00e9', 'tester');
  t.match(await store.passwords.get('alice'), /^\$argon2id\$v=19\$m=19456,t=2,p=1\$/);
  t.equal(await passwords.check('alice', 'cafe\u0301'), (await store.credentials.stamps()).passwords.get('alice'));
  t.ok(await passwords.check('alice', 'caf\u00e9'));
  for (const [user, password] of [
    ['alice', 'cafe'],
    ['alice', ''],
    ['bob', 'caf\u00e9'],
    ['alice\0', 'caf\u00e9'],
  ]) {
    t.equal(await passwords.check(user, password), undefined);
  }
  await store.passwords.set('carol', 'plain', 'tester');
  await t.rejects(passwords.check('carol', 'plain'), { code: 'STORE_DAMAGED' });
});

t.test('an unknown user costs one hash too', async (t) => {
  const costs = [];
  const { argon2 } = crypto;
  const replace = (argon2) => {
    Object.assign(crypto, { argon2 });
    syncBuiltinESMExports();
  };
  replace((algorithm, parameters, done) => {
    costs.push([algorithm, parameters.memory, parameters.passes]);
    argon2(algorithm, parameters, done);
  });
  t.teardown(() => replace(argon2));
  const passwords = new Passwords(store.passwords);
  await passwords.check('alice', 'wrong');
  await passwords.check('nobody', 'wrong');
  t.strictSame(costs, Array(2).fill(['argon2id', 19_456, 2]));
});

t.test('turns are bounded, and a failure frees its turn', async (t) => {
  const turns = new Semaphore('tasks', { atOnce: 2, maxWaiting: 1 });
  const begun = [];
  const task = () => turns.take(() => new Promise((resolve, reject) => begun.push({ resolve, reject })));
  const [first, , third] = [task(), task(), task()];
  await t.rejects(task(), { code: 'unavailable', message: /Too many tasks/ });
  t.equal(begun.length, 2);
  begun[0].reject(new Error('failed'));
  await t.rejects(first);
  begun[2].resolve('done');
  t.equal(await third, 'done');
});

t.test('one-time codes', async (t) => {
  // RFC 6238, appendix B.
  const { secret, uri } = await enrolTotp(store.totp, 'alice', 'gezd gnbv gy3t qojq gezd gnbv gy3t qojq', 'tester');
  t.match(uri, `otpauth://totp/Sallyport:alice?issuer=Sallyport&secret=${secret}`);
  const now = 1_111_111_109_000;
  const codeAt = (steps) => new TOTP({ secret }).generate({ timestamp: now + steps * 30_000 });
  const check = async (code, user = 'alice') => (await checkTotp(store.totp, user, code, now)) !== undefined;
  for (const code of [codeAt(-2), codeAt(2), '', '08180é']) t.equal(await check(code), false);
  t.equal(await check('081804', 'bob'), false);
  t.strictSame((await Promise.all([check('081 804'), check('081804')])).sort(), [false, true], 'once');
  t.equal(await check(codeAt(-1)), false, 'nor an earlier one');
  t.equal(await check(codeAt(1)), true);
  await t.rejects(enrolTotp(store.totp, 'alice', 'short', 'tester'), { code: 'invalid' });
});

t.test('locks match what they name, until they expire', async (t) => {
  const lock = (subject, expiresAt = null) => ({ ...checkedLock(subject, { targets: [] }), expiresAt });
  const key = `SHA256:${'A'.repeat(43)}`;
  const locks = [
    lock({ user: 'alice' }, new Date(1000).toISOString()),
    lock({ user: 'alice' }, new Date(2000).toISOString()),
    lock({ target: 'WEB1' }),
    lock({ key: `${key}=` }),
    lock({ network: '192.0.2.0/24' }, new Date(1000).toISOString()),
  ];
  const index = new LockIndex(locks);
  const find = (subject, now = 0) => locks.indexOf(index.find(subject, now));
  t.strictSame(
    [999, 1000, 2000].map((now) => find({ user: 'alice' }, now)),
    [0, 1, -1],
  );
  t.strictSame(
    [find({ target: 'web1' }), find({ user: 'web1' }), find({ user: 'bob', key }), find({})],
    [2, -1, 3, -1],
  );
  t.strictSame(
    ['::ffff:192.0.2.9', '192.0.3.9'].map((source) => find({ source })),
    [4, -1],
  );
  t.equal(find({ source: '192.0.2.9' }, 1000), -1);
});

import { compilePolicy } from '@sallyport/policy';
import t from 'tap';
import { lifetime } from '../../services/admin/src/fields.ts';
import { duration, expiryTime, offset, sinceTime } from '../../services/cli/src/time-values.ts';
import { duration as setting } from '../../services/gateway/src/config/values.ts';

const READERS = {
  policy: (maxSessionAge) =>
    compilePolicy(JSON.stringify({ version: 1, users: { alice: { maxSessionAge } } })).user('alice').maxSessionAgeMs,
  configuration: (text) => setting('1s').parse(text),
  API: (text) => lifetime.parse(text),
  command: duration,
};
const SECONDS = {
  '90s': 90,
  '1h30m': 5400,
  '1h 30m ': 5400,
  '30s1m1m': 150,
  '1w1d1h1m1s': 694_861,
  '000000001d': 86_400,
  '1500ms': 1.5,
  '1m500ms': 60.5,
  '1.5h': 5400,
  '2 min': 120,
  ' 8H': 28_800,
};

for (const [name, read] of Object.entries(READERS)) {
  t.test(`the ${name} takes every form of duration, and nothing else`, async (t) => {
    for (const [text, seconds] of Object.entries(SECONDS)) t.equal(read(text), seconds * 1000, text);
    for (const text of ['30', '1h30', '-1s', '1y', 's', '.5h', '1e3s', '1h,30m', '1 month']) {
      t.throws(() => read(text), /a duration/, text);
    }
  });
}

t.test('options that take a duration among other forms', async (t) => {
  t.strictSame(['90', '1:30', '1.5m'].map(offset), [90_000, 90_000, 90_000]);
  t.equal(sinceTime('2026-03-01'), '2026-03-01T00:00:00.000Z');
  const [before, expiry, after] = [Date.now(), Date.parse(expiryTime('1.5 h')) - 5_400_000, Date.now()];
  t.ok(before <= expiry && expiry <= after);
  t.throws(() => expiryTime('999999999999w'), /Give a date/, 'beyond the last date');
});

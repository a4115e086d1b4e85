import t from 'tap';
import { startUpkeep } from '../../services/gateway/src/store-thread/upkeep.ts';
import { waitFor } from '../support/processes.js';

const DAY_MS = 86_400_000;

t.test('retention waits a day after the clock has jumped forward', async (t) => {
  const [wall, steady] = [Date.now, performance.now.bind(performance)];
  let jumped = 0;
  let passed = 0;
  let runs = 0;
  t.intercept(Date, 'now', { value: () => (runs++, wall() + jumped + passed) });
  t.intercept(performance, 'now', { value: () => steady() + passed });
  const pruned = [];
  const warnings = [];
  const forgotten = [];
  const store = {
    audit: { prune: async ({ eventsBefore }) => pruned.push(Date.parse(eventsBefore)) },
    encryption: { rewrap: async () => {} },
    room: { forget: async (day) => forgotten.push(day) },
  };
  const timings = { heartbeatMs: DAY_MS, checkpointMs: DAY_MS, retentionMs: 1 };
  t.teardown(
    startUpkeep(store, { timings, retention: { eventDays: 30 } }, { onWarning: (text) => warnings.push(text) }),
  );
  const someRuns = (from = runs) => waitFor(() => runs > from + 20);
  const prunesRecent = () => pruned.some((before) => before > wall());

  await waitFor(() => forgotten.length > 0);
  t.equal(forgotten[0], new Date(pruned[0]).toISOString().slice(0, 10), 'the usage of pruned days goes too');
  jumped = 400 * DAY_MS;
  await someRuns();
  passed = DAY_MS - 10 * 60_000;
  await someRuns();
  t.notOk(prunesRecent());
  t.same(warnings, ['The clock jumped forward, so retention waits for a day.']);

  passed = DAY_MS;
  await someRuns();
  t.ok(prunesRecent(), 'a date that lasts is believed');
});

// `npm run soak [-- SESSIONS]`: mixed sessions with abrupt ends, through a gateway of its own on loopback. It counts
// what each thread holds once warm and again at the end, and exits 1 if that grew or a session went wrong.
import { NO_PENALTIES, mixedSession } from '../faults/load.js';
import { startRig } from '../faults/rig.js';
import { growth, settledCensus, takeCensus } from './census.js';

const DEFAULT_SESSIONS = 100_000;
const AT_ONCE = 32;
/** Code is compiled and caches fill during these, which come on top. */
const WARM_UP_SESSIONS = 2000;
const PROGRESS_MS = 30_000;
const SESSION_LIMIT_MS = 120_000;
const MAX_FAILURES = 10;

const total = Number(process.argv[2] ?? DEFAULT_SESSIONS);
if (!Number.isSafeInteger(total) || total < 1 || process.argv.length > 3) {
  console.error('Usage: npm run soak [-- SESSIONS]');
  process.exit(2);
}

await using cleanUp = new AsyncDisposableStack();
const rig = await startRig({ teardown: (step) => cleanUp.defer(step) }, { config: { limits: NO_PENALTIES } });
const failures = [];
const kinds = {};
let started = 0;

async function runSessions(count) {
  const last = started + count;
  const lane = async () => {
    while (started < last && failures.length < MAX_FAILURES) {
      const seed = ++started;
      const { promise: late, resolve } = Promise.withResolvers();
      const timer = setTimeout(resolve, SESSION_LIMIT_MS, { kind: 'hung', error: new Error('It did not end') });
      const { kind, error } = await Promise.race([mixedSession(rig, seed), late]);
      clearTimeout(timer);
      kinds[kind] = (kinds[kind] ?? 0) + 1;
      if (error) failures.push(`session ${seed} (${kind}): ${error.message}`);
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, lane));
  await rig.untilIdle();
}

/** A census that sees nothing would find no growth either. */
async function checkCensus(idle) {
  const client = await rig.login();
  await client.shell();
  const busy = await takeCensus(rig);
  const seen = (name) => Object.keys(busy).some((thread) => busy[thread][name] > idle[thread][name]);
  for (const name of ['actors', 'timers', 'sockets']) if (!seen(name)) failures.push(`the census sees no ${name}`);
  client.close();
}

await runSessions(Math.min(WARM_UP_SESSIONS, total));
const before = await settledCensus(rig);
await checkCensus(before);

const [warmUp, startedAt] = [started, performance.now()];
const seconds = () => Math.round((performance.now() - startedAt) / 1000);
const resident = async () =>
  `${Math.round((await rig.metric('process_resident_memory_bytes')) / 2 ** 20)} MiB resident`;
const report = async () => console.log(`${started - warmUp} of ${total} sessions, ${seconds()} s, ${await resident()}`);
const progress = setInterval(report, PROGRESS_MS).unref();
await report();
await runSessions(total);
clearInterval(progress);
await report();
const after = await settledCensus(rig);

console.log('With the warm-up:', kinds);
const rows = Object.keys(after).flatMap((thread) => [
  [`${thread} before`, before[thread]],
  [`${thread} after`, after[thread]],
]);
console.table(Object.fromEntries(rows));
const { body: verdict } = await rig.api('POST', '/v1/audit/verify');
console.log('The audit:', JSON.stringify(verdict));
if (!verdict.ok) failures.push('the audit does not verify');
if ((await rig.metric('worker_restarts_total')) > 0) failures.push('a worker was replaced');
else failures.push(...growth(before, after));
failures.push(...rig.errors().slice(0, MAX_FAILURES));

console.log(failures.length === 0 ? 'No growth, and no session went wrong.' : `Failed:\n${failures.join('\n')}`);
process.exitCode = failures.length === 0 ? 0 : 1;

// The audit store through its thread: commit cost, throughput, queries, export and verification.
//   node --conditions=sallyport-source test/bench/audit.js [--events 1000000] [--sessions 1000] [--postgres]
// Session ids are ordered by time. With --random-ids they are not, and each event dirties an index page of its own.
import { randomUUID, randomUUIDv7 } from 'node:crypto';
import { createReadStream, createWriteStream, statSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { pipeline } from 'node:stream/promises';
import { parseArgs } from 'node:util';
import { verifyExport } from '@sallyport/audit';
import { exportAudit } from '@sallyport/store';
import { startStoreThread } from '../../services/gateway/src/store-thread/index.ts';
import { startPostgres } from '../support/postgres.js';
import { tempDir } from '../support/processes.js';

const { values } = parseArgs({
  options: {
    events: { type: 'string', default: '1000000' },
    sessions: { type: 'string', default: '1000' },
    postgres: { type: 'boolean' },
    'random-ids': { type: 'boolean' },
  },
});
const EVENTS = Number(values.events);
const LOGINS = 500;
const CONCURRENT_SESSIONS = Number(values.sessions);
const QUERY_RUNS = 5;

const teardowns = [];
const scope = { teardown: (step) => teardowns.unshift(step) };
const report = (name, text) => console.log(`${name.padEnd(46)} ${text}`);

/** The six events of a login that runs a command, or of one that opens a tunnel. */
function sessionEvents(number) {
  const who = { session: values['random-ids'] ? randomUUID() : randomUUIDv7(), user: `user${number % 100}` };
  const source = `192.0.2.${number % 250}:${number % 60_000}`;
  const where = { ...who, channel: 0, target: `web${number % 47}`, login: 'deploy' };
  const tunnel = {
    ...who,
    channel: 0,
    destination: `db${number % 19}.example:5432`,
    address: `198.51.100.${number % 19}:5432`,
  };
  const counts = { bytesIn: 1200, bytesOut: 84_000 };
  const work =
    number % 2
      ? [
          { type: 'upstream.connect', ...where },
          { type: 'exec.start', ...where, command: `systemctl status app-${number}` },
          { type: 'exec.end', ...where, exitStatus: 0 },
        ]
      : [
          { type: 'forward.open', ...tunnel },
          { type: 'forward.progress', ...tunnel, ...counts },
          { type: 'forward.close', ...tunnel, ...counts, reason: 'client' },
        ];
  return [
    { type: 'auth.success', ...who, source, method: 'publickey', fingerprint: `SHA256:${'x'.repeat(43)}` },
    { type: 'session.start', ...who, source, kex: 'curve25519-sha256', cipher: 'chacha20-poly1305@openssh.com' },
    ...work,
    { type: 'session.end', ...who, ...counts, reason: 'client' },
  ];
}

/** Gives the work's value, its wall and CPU time in ms (all threads), and how far resident memory rose, in MiB. */
async function measure(work) {
  const [started, cpu, rss] = [performance.now(), process.cpuUsage(), process.memoryUsage.rss()];
  let peak = rss;
  const sampler = setInterval(() => (peak = Math.max(peak, process.memoryUsage.rss())), 100);
  const value = await work().finally(() => clearInterval(sampler));
  const { user, system } = process.cpuUsage(cpu);
  return { value, ms: performance.now() - started, cpuMs: (user + system) / 1000, mib: (peak - rss) / 2 ** 20 };
}

/** Every event waits for the one before it, as opening events do. */
function runSessions(store, sessions, atOnce) {
  let next = 0;
  async function one() {
    while (next < sessions) for (const event of sessionEvents(next++)) await store.append(event);
  }
  return measure(() => Promise.all(Array.from({ length: atOnce }, one)));
}

async function benchQueries(store) {
  const [middle] = (await store.audit.list({ cursor: String(Math.floor(EVENTS / 2)), type: 'session.start', limit: 1 }))
    .items;
  const filters = {
    user: { user: 'user7' },
    'user and type': { user: 'user7', type: 'exec.start' },
    'user and a type that never occurs': { user: 'user7', type: 'file.read' },
    'family of types': { type: 'forward.*' },
    session: { session: middle.session },
    'target and user, newest first': { target: 'web3', user: 'user7', order: 'desc' },
    destination: { destination: 'db3.example:5432' },
    'dialled address and type': { destination: '198.51.100.3', type: 'forward.close' },
    time: { since: middle.time },
    'time and user': { until: middle.time, user: 'user7', order: 'desc' },
  };
  const queries = Object.entries(filters).map(([name, filter]) => [
    `events by ${name}`,
    () => store.audit.list(filter),
  ]);
  for (const [name, filter] of Object.entries({
    user: { user: 'user7' },
    target: { target: 'web3' },
    state: { state: 'active' },
  })) {
    queries.push([`sessions by ${name}`, () => store.sessions.list(filter)]);
  }
  for (const [name, query] of queries) {
    const runs = [];
    for (let run = 0; run < QUERY_RUNS; run++) runs.push(await measure(query));
    const times = runs.map(({ ms }) => ms).sort((one, other) => one - other);
    const spread = `${times[QUERY_RUNS >> 1].toFixed(1)} ms median, ${times.at(-1).toFixed(1)} ms worst`;
    report(name, `${spread}, ${runs[0].value.items.length} items`);
  }
}

async function benchStreams(store, file) {
  const publicKey = await store.audit.publicKey();
  const steps = {
    export: () => pipeline(exportAudit(store), createWriteStream(file)),
    'verify the export': () => verifyExport(createInterface({ input: createReadStream(file) }), { publicKey }),
    'verify the store': () => store.audit.verify(),
  };
  for (const [name, step] of Object.entries(steps)) {
    const { value, ms, mib } = await measure(step);
    if (value?.problem) throw new Error(value.problem.message);
    report(name, `${(ms / 1000).toFixed(1)} s, memory +${mib.toFixed(0)} MiB`);
  }
}

try {
  const dataDir = tempDir(scope);
  const database = values.postgres ? (await startPostgres(scope, { durable: true })).url : undefined;
  const { value: store, ms: startMs } = await measure(() => startStoreThread({ dataDir, database }));
  scope.teardown(() => store.close());
  report(`start on ${store.engine}, from source`, `${startMs.toFixed(0)} ms`);

  const idle = await runSessions(store, LOGINS, 1);
  report(
    'one event at a time',
    `${(idle.ms / LOGINS / 6).toFixed(2)} ms, ${(idle.cpuMs / LOGINS / 6).toFixed(2)} ms of CPU`,
  );
  const busy = await runSessions(store, Math.ceil(EVENTS / 6), CONCURRENT_SESSIONS);
  const rate = `${Math.round((EVENTS / busy.ms) * 1000)} a second, ${((busy.cpuMs * 1000) / EVENTS).toFixed(0)} µs of CPU each`;
  report(`${EVENTS} events, ${CONCURRENT_SESSIONS} sessions at once`, rate);
  if (!database)
    report('on disk', `${Math.round(statSync(join(dataDir, 'sallyport.db')).size / EVENTS)} bytes an event`);
  await benchQueries(store);
  await benchStreams(store, join(dataDir, 'export.jsonl'));
} finally {
  for (const step of teardowns) await step();
}

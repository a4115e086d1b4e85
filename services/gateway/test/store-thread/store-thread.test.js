import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { Worker } from 'node:worker_threads';
import { StoreError } from '@sallyport/store';
import t from 'tap';
import { needs } from '../../../../test/support/peers.js';
import { startPostgres } from '../../../../test/support/postgres.js';
import { run, start, tempDir, waitFor } from '../../../../test/support/processes.js';
import { connectRecordingSink, startStoreThread } from '../../src/store-thread/index.ts';

t.setTimeout(300_000);

const INDEX = new URL('../../src/store-thread/index.ts', import.meta.url).href;
const who = { session: 's1', user: 'alice' };
const opening = { type: 'session.start', ...who, source: '192.0.2.1:5' };
const closing = { type: 'session.end', ...who, bytesIn: 1, bytesOut: 2 };
const recording = { type: 'recording.start', ...who, channel: 0, recording: 'r1' };
const chunk = (index) => ({ recording: 'r1', index, startMs: 0, endMs: 0, data: Buffer.from('data'), lines: [] });
const types = async (store, query) => (await store.audit.list(query)).items.map((event) => event.type);

async function open(t, options = {}) {
  const dataDir = options.dataDir ?? tempDir(t);
  const store = await startStoreThread({ dataDir, ...options, timings: { retryMs: 20, ...options.timings } });
  t.teardown(() => store.close());
  const changes = [];
  store.on('health', (health) => changes.push(health.ok));
  return { store, dataDir, changes };
}

/** What must hold whatever took the store away. */
async function survivesOutage(t, { store, changes }, { begin, end, code }) {
  const sink = connectRecordingSink(store.openRecordingPort(), 60_000);
  await Promise.all([store.append(opening), store.append({ ...recording, session: 's2' })]);
  await sink.write(chunk(0), 'alice');
  await begin();
  const refused = store.append({ ...opening, session: 'refused' });
  const kept = [store.appendClosing(closing), sink.write(chunk(1), 'alice')];
  await t.rejects(refused, { code });
  t.match(store.health, { ok: false, code });
  await end();
  t.same(await Promise.all(kept), [true, undefined]);
  await waitFor(() => store.health.ok);
  t.same(changes, [false, true]);
  t.same(await types(store, { type: 'session.*,store.*' }), ['session.start', 'session.end', 'store.recover']);
  t.equal((await store.recordings.chunks('r1', 0)).length, 2);
  t.match(await store.audit.verify(), { ok: true });
}

t.test('events commit in order and in groups', async (t) => {
  const { store } = await open(t);
  const [commits, heard] = [[], []];
  store.on('commit', (commit) => commits.push(commit));
  store.on('events', (events) => heard.push(...events));
  const appends = Array.from({ length: 2500 }, (_, count) => store.append({ type: 'auth.summary', count }));
  t.equal(store.queueDepth, 2500);
  t.ok((await Promise.all(appends)).every((seq, index) => seq === index + 2));
  t.ok(heard.length === 2500 && heard.every((event, index) => event.count === index));
  t.same(
    commits.map(({ events }) => events),
    [1000, 1000, 500],
  );
  t.equal(store.queueDepth, 0);
  await t.rejects(store.append({ type: 'no.such' }), /Unknown audit event type/);
  await t.rejects(store.append({ type: 'audit.break', reason: 'x' }), { code: 'INVALID' });
  await store.policy.save({ text: 'a' }, 'ann');
  const conflict = await store.policy.save({ text: 'b', expected: 0 }, 'ann').catch((error) => error);
  t.ok(conflict instanceof StoreError && conflict.code === 'CONFLICT');
  t.same(store.health, { ok: true });
});

/** A store whose queue has room for a few megabytes. */
const openTight = (t, timings) => open(t, { room: { limit: 32 * 2 ** 20, reserve: 1 }, timings });
const command = (type, channel, user = 'alice') => ({
  type,
  session: user,
  user,
  channel,
  command: 'x'.repeat(250_000),
});

async function openUntilRefused(store) {
  for (let channel = 0; ; channel++) {
    const outcome = await store.append(command('exec.start', channel)).catch((error) => error.code);
    if (outcome === 'STORE_OVERLOADED') return channel;
  }
}

t.test(
  'an opening event holds the room for its closing event, within a share that leaves room for others',
  async (t) => {
    const { store, dataDir } = await openTight(t, { appendMs: 1000 });
    const opened = await openUntilRefused(store);
    t.ok(opened > 10 && opened < 40, `${opened} were opened`);
    await t.resolves(store.append(command('exec.start', 0, 'bob')));

    const holder = lock(dataDir);
    await t.rejects(store.append({ type: 'auth.summary', count: 1 }), /did not commit in time/);
    const removal = { type: 'file.remove', session: 'alice', user: 'alice', path: 'p'.repeat(250_000) };
    const others = Array.from({ length: 100 }, () => store.appendClosing(removal));
    const ends = Array.from({ length: opened }, (_, channel) => store.appendClosing(command('exec.end', channel)));
    holder.close();
    t.same(new Set(await Promise.all(ends)), new Set([true]), 'a full queue takes them in an outage');

    const lost = (await Promise.all(others)).filter((kept) => !kept).length;
    t.ok(lost > 0);
    const gaps = () => store.audit.list({ type: 'audit.gap' });
    t.match(await waitFor(async () => (await gaps()).items[0]), { missing: 'events', count: lost });
    await t.resolves(store.append(command('exec.start', opened)), 'and the room is free again');
  },
);

t.test("a store that works takes all that has happened, and one user's backlog delays no other", async (t) => {
  const { store } = await openTight(t);
  const event = { type: 'file.remove', ...who, channel: 0, path: 'p', result: 'ok' };
  const flood = Array.from({ length: 20_000 }, () => store.appendClosing(event));
  t.ok((await store.append({ ...opening, session: 's2', user: 'bob' })) <= 1001, 'it is in the first commit');
  t.same(new Set(await Promise.all(flood)), new Set([true]));
});

t.test('what a node loses as it stops is marked by the next', async (t) => {
  const { store, dataDir } = await open(t, { timings: { appendMs: 200 } });
  await waitFor(() => store.append(opening).catch(() => false));
  const holder = lock(dataDir);
  const [kept, closed] = [store.appendClosing({ type: 'auth.summary', count: 1 }), store.close()];
  t.equal(await kept, false);
  // Locked to the end, or the commit under way could get through and let this node write the gap itself.
  await closed;
  holder.close();
  const next = await open(t, { dataDir });
  t.match((await next.store.audit.list({ type: 'audit.gap' })).items, [{ stopped: store.node }]);
});

t.test('the thread for long reads runs only while it is used', async (t) => {
  const { store } = await open(t, { timings: { readerIdleMs: 50 } });
  for (let round = 0; round < 2; round++) {
    const ended = once(process, 'worker').then(([thread]) => once(thread, 'exit'));
    t.same(await types(store), ['node.start']);
    await ended;
  }
});

t.test('closing commits the queue, ends what is open, and signs', async (t) => {
  const { store, dataDir } = await open(t);
  void store.append(opening);
  await store.close();
  await t.rejects(store.append(opening), { code: 'STORE_UNAVAILABLE' });
  t.equal(await store.appendClosing(closing), false);
  const next = await open(t, { dataDir });
  t.same(await types(next.store), [
    'node.start',
    'session.start',
    'session.end',
    'node.stop',
    'audit.checkpoint',
    'node.start',
  ]);
});

t.test("a dead worker's sessions are closed out after its queued events", async (t) => {
  const { store } = await open(t);
  await Promise.all([store.append(opening), store.append(recording)]);
  void store.appendClosing(closing);
  await store.sessions.closeOut(['s1']);
  t.same(await types(store, who), ['session.start', 'recording.start', 'session.end', 'recording.end']);
});

t.test('a recording does not outlive its session', async (t) => {
  const { store } = await open(t);
  await Promise.all([opening, recording, closing].map(store.append));
  await waitFor(async () => (await store.recordings.get('r1')).interrupted);
  t.match(await store.audit.verify(), { ok: true, recordings: 1 });
});

t.test('checkpoints and retention run unasked', async (t) => {
  const { store } = await open(t, { retention: { eventDays: 1e-6 }, timings: { checkpointMs: 20, retentionMs: 50 } });
  await store.append({ type: 'auth.summary', count: 1 });
  await waitFor(async () => (await types(store, { type: 'auth.summary' })).length === 0);
  t.same(store.health, { ok: true });
});

t.test('a start that fails names the cause', async (t) => {
  const { dataDir } = await open(t);
  await t.rejects(startStoreThread({ dataDir, secretKey: '0'.repeat(64) }), { code: 'WRONG_SEALING_KEY' });
  writeFileSync(join(dataDir, 'file'), '');
  await t.rejects(startStoreThread({ dataDir: join(dataDir, 'file', 'data') }), { message: /not a directory.*file/ });
  await t.rejects(startStoreThread({ dataDir, database: 'mysql://x' }), { code: 'INVALID' });
});

t.test('a worker writes chunks straight to the store thread', async (t) => {
  const { store } = await open(t);
  await store.append(recording);
  const port = store.openRecordingPort();
  const source = `const { workerData: { port, chunks } } = require('node:worker_threads');
    import(${JSON.stringify(INDEX)}).then(async ({ connectRecordingSink }) => {
      const sink = connectRecordingSink(port);
      for (const chunk of chunks) await sink.write(chunk, 'alice');
      sink.close();
    });`;
  const workerData = { port, chunks: [chunk(0), chunk(1)] };
  await once(new Worker(source, { eval: true, workerData, transferList: [port] }), 'exit');
  t.same(
    (await store.recordings.chunks('r1', 0)).map(({ data }) => Buffer.from(data).toString()),
    ['data', 'data'],
  );
});

function lock(dataDir) {
  const connection = new DatabaseSync(join(dataDir, 'sallyport.db'), { timeout: 5000 });
  connection.exec('begin immediate');
  return connection;
}

t.test('a locked store', async (t) => {
  const opened = await open(t, { timings: { appendMs: 60_000 } });
  let holder;
  await survivesOutage(t, opened, {
    begin: () => (holder = lock(opened.dataDir)),
    async end() {
      t.equal((await opened.store.sessions.list()).items.length, 1, 'reads go on');
      holder.close();
    },
    code: 'STORE_LOCKED',
  });
});

t.test('every wait has its limit', async (t) => {
  const { store, dataDir } = await open(t, { timings: { appendMs: 100, closingMs: 200 } });
  const warnings = [];
  store.on('warning', (message) => warnings.push(message));
  const sink = connectRecordingSink(store.openRecordingPort(), 100);
  const holder = lock(dataDir);
  await t.rejects(store.append(opening), { message: /did not commit in time/ });
  t.equal(await store.appendClosing(closing), false);
  t.match(warnings, [/session\.end was lost/]);
  await t.rejects(sink.write(chunk(0), 'alice'), /could not be stored/);
  holder.close();
  const gap = await waitFor(async () => (await store.audit.list({ type: 'audit.gap' })).items[0]);
  t.match(gap, { missing: 'events', count: 1, reason: /did not commit in time/ });
});

t.test('what was refused and stored all the same does not stay open', async (t) => {
  const { store, dataDir } = await open(t, { timings: { appendMs: 1000 } });
  const reasons = async (session) =>
    (await store.audit.list({ session })).items.map((event) => event.reason ?? event.type);
  await waitFor(() => store.append(opening).catch(() => false));
  const holder = lock(dataDir);
  const refused = [
    { ...opening, session: 'refused' },
    { type: 'shell.start', ...who, channel: 0 },
  ];
  await Promise.all(refused.map((event) => t.rejects(store.append(event), /did not commit in time/)));
  holder.close();
  await waitFor(async () => (await reasons('refused')).length === 2);
  t.same(await reasons('refused'), ['session.start', 'interrupted']);
  t.match(await store.sessions.get('s1'), { state: 'active' });
  await store.appendClosing(closing);
  await waitFor(async () => (await store.sessions.channels({ state: 'active' })).items.length === 0);
  t.match((await store.sessions.get('s1')).channels, [{ kind: 'shell', reason: 'interrupted' }]);
});

t.test('a store thread that dies', async (t) => {
  const created = once(process, 'worker');
  const opened = await open(t, { timings: { appendMs: 60_000 } });
  const [thread] = await created;
  const topics = [];
  opened.store.on('message', ({ topic }) => topics.push(topic));
  await survivesOutage(t, opened, { begin: () => thread.terminate(), end() {}, code: 'STORE_UNAVAILABLE' });
  t.same(topics, ['resync']);
  t.same(await types(opened.store, { type: 'node.*' }), ['node.start']);
});

t.test('a store thread does not resume on an empty store', async (t) => {
  const created = once(process, 'worker');
  const { store, dataDir } = await open(t);
  const [thread] = await created;
  for (const suffix of ['', '-wal', '-shm']) rmSync(join(dataDir, `sallyport.db${suffix}`));
  const replaced = once(process, 'worker');
  await thread.terminate();
  await once((await replaced)[0], 'exit');
  await t.rejects(store.append(opening), { code: 'STORE_UNAVAILABLE' });
  t.notOk(store.health.ok);
});

t.test('a store thread that falls silent is replaced', async (t) => {
  const { store } = await open(t, { timings: { heartbeatMs: 60_000, hungThreadMs: 200 } });
  const next = (name) => new Promise((resolve) => store.on(name, resolve));
  const [health, message] = await Promise.all([next('health'), next('message')]);
  t.match(health, { ok: false, reason: /hung/ });
  t.match(message, { topic: 'resync' });
});

t.test('a PostgreSQL that restarts', async (t) => {
  if (!needs(t, 'postgresql')) return;
  const postgres = await startPostgres(t);
  const opened = await open(t, { database: postgres.url });
  await survivesOutage(t, opened, { begin: postgres.stop, end: postgres.start, code: 'STORE_UNAVAILABLE' });
});

function script(dataDir, body) {
  const source = `import { startStoreThread } from ${JSON.stringify(INDEX)};
    const store = await startStoreThread({ dataDir: ${JSON.stringify(dataDir)} }); ${body}`;
  const file = join(dataDir, '..', 'script.mjs');
  writeFileSync(file, source);
  return file;
}

t.test('a full disk', async (t) => {
  const dataDir = join(tempDir(t), 'data');
  const mount = `mkdir -p ${dataDir} && mount -t tmpfs -o size=4m tmpfs ${dataDir}`;
  const inNamespace = (rest) => run('unshare', ['--map-root-user', '--mount', 'sh', '-c', `${mount} && ${rest}`]);
  if ((await inNamespace('true').catch(() => ({}))).code !== 0)
    return t.pass(t.name, { skip: 'needs a mount namespace' });
  const file = script(
    dataDir,
    `const { rmSync, writeFileSync } = await import('node:fs');
    const event = ${JSON.stringify(opening)};
    // Again and again, since SQLite gives back the end of a long log.
    const filling = setInterval(() => {
      try { writeFileSync('${dataDir}/filler', Buffer.alloc(4 << 20), { flag: 'a' }); } catch {}
    }, 100);
    const change = () => new Promise((resolve) => store.on('health', resolve));
    const { code } = await change();
    clearInterval(filling);
    console.log(code, (await store.locks.create({ user: 'bob' }, 'ann')).user);
    rmSync('${dataDir}/filler');
    await change();
    await store.append(event);
    console.log(store.health.ok, (await store.audit.verify()).ok);
    await store.close();`,
  );
  t.match(await inNamespace(`${process.execPath} ${file}`), { code: 0, stdout: 'STORE_FULL bob\ntrue true\n' });
});

t.test('after kill -9 all that was confirmed is there, and what was open is closed', async (t) => {
  const dataDir = join(tempDir(t), 'data');
  const body = `for (let n = 0; ; n++) console.log(await store.append({ ...${JSON.stringify(opening)}, session: 's' + n }));`;
  const victim = start(t, process.execPath, [script(dataDir, body)]);
  await victim.waitForOutput('\n30\n');
  const { store: neighbour } = await open(t, { dataDir });
  t.same(await types(neighbour, { type: 'session.end' }), [], 'a running process is left alone');
  await neighbour.close();
  const { stdout } = await victim.stop('SIGKILL');
  const { store } = await open(t, { dataDir });
  const last = Number(stdout.trim().split('\n').at(-1));
  t.match((await store.audit.list({ cursor: String(last - 1), limit: 1 })).items, [
    { seq: last, type: 'session.start' },
  ]);
  t.same((await store.sessions.list({ state: 'active' })).items, []);
  t.match(await store.sessions.get('s0'), { reason: 'interrupted' });
  t.match(await store.audit.verify(), { ok: true });
});

// Searches among 100,000 recordings, on both engines. The store's own code writes and searches them, in this process.
// SALLYPORT_BENCH_RECORDINGS gives another number.
import assert from 'node:assert/strict';
import { randomBytes, randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { RecordingCipher, digestRecording, encodeChunk, newRecordingKey } from '@sallyport/audit';
import { openStore } from '@sallyport/store';
import { startPostgres } from '../support/postgres.js';
import { tempDir } from '../support/processes.js';
import { median, report, scoped } from './cost.js';
import { terminalText } from './terminal-text.js';

const RECORDINGS = Number(process.env.SALLYPORT_BENCH_RECORDINGS ?? 100_000);
const SESSIONS_AT_ONCE = 200;
const GOAL_MS = 1000;
const PAGE = 100;
const RARE = 'quetzalcoatl';

/** Each with the number of recordings that its page must have. The rare word is in the oldest, and in four others. */
const SEARCHES = [
  ['a rare word', RARE, 5],
  ['an absent word', 'xylophone', 0],
  ['an absent phrase of common words', 'permission denied for backup server', 0],
  ['a short absent phrase of common words', 'drop table', 0],
  ['a common word', 'connection', PAGE],
  ['a two-letter query', 'rm', PAGE],
  ['an unusual two-letter query', 'qz', undefined],
];

async function recordingOf(number, { command, chunks: text }) {
  if (number % (RECORDINGS / 5) === 0) text.at(-1).push(`removing ${RARE}`);
  const [recording, key] = [randomUUID(), newRecordingKey()];
  const cipher = new RecordingCipher(recording, key);
  const chunks = text.map((lines, index) => {
    const atMs = index * 5000;
    const data = cipher.encrypt(index, encodeChunk([{ kind: 'output', atMs, data: Buffer.from(lines.join('\r\n')) }]));
    const keys = index === 0 ? { chunks: key } : undefined;
    return { recording, index, startMs: atMs, endMs: atMs, data, keys, lines: lines.map((text) => ({ atMs, text })) };
  });
  const kind = command ? 'exec' : 'shell';
  const session = { session: randomUUID(), user: `user${number % 200}` };
  const channel = { ...session, channel: 0, target: `web${number % 40}`, login: 'deploy' };
  const digest = await digestRecording(chunks.map(({ data }) => data));
  return {
    chunks,
    opening: [
      { type: 'session.start', ...session, source: '192.0.2.1' },
      { type: `${kind}.start`, ...channel, command, recording },
      { type: 'recording.start', ...channel, recording, kind, command, terminal: !command },
    ],
    closing: [
      { type: 'recording.end', ...channel, recording, digest, chunks: chunks.length },
      { type: `${kind}.end`, ...channel, reason: 'exit' },
      { type: 'session.end', ...session, reason: 'closed' },
    ],
  };
}

/** Gives the size of the text. */
async function fill(stores) {
  const next = terminalText(1);
  let bytes = 0;
  for (let start = 0; start < RECORDINGS; start += SESSIONS_AT_ONCE) {
    const length = Math.min(SESSIONS_AT_ONCE, RECORDINGS - start);
    const batch = await Promise.all(Array.from({ length }, (_, at) => recordingOf(start + at, next())));
    const chunks = batch.flatMap((one) => one.chunks);
    for (const { lines } of chunks) for (const { text } of lines) bytes += text.length + 1;
    await Promise.all(
      stores.map(async (store) => {
        await store.audit.append(batch.flatMap(({ opening }) => opening));
        await store.recordings.write(chunks);
        await store.audit.append(batch.flatMap(({ closing }) => closing));
      }),
    );
  }
  return bytes;
}

/** To a full page or to the oldest recording, however many requests that takes. */
async function find(store, q) {
  const ids = [];
  for (let cursor; cursor !== null && ids.length < PAGE;) {
    const { items, next } = await store.recordings.list({ q, cursor, limit: PAGE - ids.length });
    ids.push(...items.map(({ id }) => id));
    cursor = next;
  }
  return ids;
}

async function measure(owner, rounds) {
  const stores = [];
  for (const database of [undefined, await (await startPostgres(owner)).createDatabase()]) {
    const dataDir = join(tempDir(owner), 'data');
    const store = await openStore({ dataDir, database, secretKey: randomBytes(32).toString('hex') });
    owner.teardown(() => store.close());
    stores.push(store);
  }
  report(`Text of ${RECORDINGS.toLocaleString('en')} recordings`, 'MiB', (await fill(stores)) / 2 ** 20);
  const answers = new Map();
  for (const store of stores) {
    report(`${store.engine}: the whole database`, 'MiB', (await store.room.measure()).usedBytes / 2 ** 20);
    for (const [what, q, count] of SEARCHES) {
      const times = [];
      while (times.length < rounds) {
        const began = performance.now();
        const ids = await find(store, q);
        times.push(performance.now() - began);
        assert.equal(ids.length, count ?? ids.length, q);
        assert.deepEqual(ids, answers.get(q) ?? ids, q);
        answers.set(q, ids);
      }
      report(`${store.engine}: ${what}`, 'ms', median(times), { most: GOAL_MS });
    }
  }
}

export function search(rounds) {
  return scoped((owner) => measure(owner, rounds));
}

// Runs a suite on SQLite and on PostgreSQL.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { EMPTY_RECORDING_DIGEST, encodeChunk, extendRecordingDigest } from '@sallyport/audit';
import { openStore } from '@sallyport/store';
import tap from 'tap';
import { needs } from '../../../test/support/peers.js';
import { queryPostgres, startPostgres } from '../../../test/support/postgres.js';
import { tempDir } from '../../../test/support/processes.js';

tap.setTimeout(300_000);

/** An empty place for a store: `options`, `open()` for each node, and `sql()` to go behind the store's back. */
export function site(t, database) {
  const options = { dataDir: join(tempDir(t), 'data'), database, secretKey: randomBytes(32).toString('hex') };
  return {
    options,
    async open(overrides) {
      const store = await openStore({ ...options, ...overrides });
      t.teardown(() => store.close());
      return store;
    },
    async sql(text) {
      if (database) return queryPostgres(database, text);
      const connection = new DatabaseSync(join(options.dataDir, 'sallyport.db'), { timeout: 5000 });
      try {
        return connection.prepare(text).all();
      } finally {
        connection.close();
      }
    },
  };
}

/** Calls `suite(test, postgres)` for each engine. `test(name, body)` gives its body `t` and a new `site`. */
export function onBothEngines(suite) {
  for (const engine of ['sqlite', 'postgres']) {
    tap.test(engine, { timeout: 300_000 }, async (parent) => {
      if (engine === 'postgres' && !needs(parent, 'postgresql')) return;
      const postgres = engine === 'postgres' ? await startPostgres(parent) : undefined;
      suite(
        (name, body) => parent.test(name, async (t) => body(t, site(t, await postgres?.createDatabase()))),
        postgres,
      );
    });
  }
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** Every item of a list, read a few at a time. */
export async function pageThrough(list, query = {}) {
  const items = [];
  for (let cursor; cursor !== null;) {
    const page = await list({ limit: 2, ...query, cursor });
    items.push(...page.items);
    cursor = page.next;
  }
  return items;
}

export function command(text, fields) {
  return { type: 'exec.start', session: 's1', user: 'alice', channel: 0, command: text, ...fields };
}

/** Stores a recording with one chunk a second for each line. Gives its chunks. */
export async function record(store, id, lines, { end = true, ...fields } = {}) {
  const about = { session: `session-${id}`, user: 'alice', channel: 0, recording: id, ...fields };
  const chunks = lines.map((text, index) => {
    const atMs = index * 1000;
    const data = encodeChunk([{ kind: 'output', atMs, data: Buffer.from(`${text}\r\n`) }]);
    return { recording: id, index, startMs: atMs, endMs: atMs, data, lines: [{ atMs, text }] };
  });
  await store.audit.append([{ type: 'recording.start', ...about }]);
  await store.recordings.write(chunks);
  const digest = chunks.reduce((sum, { data }) => extendRecordingDigest(sum, data), EMPTY_RECORDING_DIGEST);
  if (end) await store.audit.append([{ type: 'recording.end', ...about, digest, chunks: chunks.length }]);
  return chunks;
}

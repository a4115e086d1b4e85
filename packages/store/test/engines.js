// Runs a suite on SQLite and on PostgreSQL.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { setTimeout as sleep } from 'node:timers/promises';
import { RecordingCipher, digestRecording, encodeChunk, newRecordingKey } from '@sallyport/audit';
import { openStore } from '@sallyport/store';
import { sql } from 'kysely';
import tap from 'tap';
import { needs } from '../../../test/support/peers.js';
import { queryPostgres, startPostgres } from '../../../test/support/postgres.js';
import { tempDir } from '../../../test/support/processes.js';
import { connect } from '../src/database/connect.ts';

tap.setTimeout(600_000);

const READ_COLUMNS = {
  sqlite: `select tables.name as "table", columns.name, lower(columns.type) as type, columns."notnull" as required,
    columns.pk > 0 as "isKey" from sqlite_schema as tables, pragma_table_info(tables.name) as columns
    where tables.type = 'table'`,
  postgres: `select table_name as "table", column_name as name, data_type as type, is_nullable = 'NO' as required,
    exists (select 1 from information_schema.key_column_usage as keys where constraint_name like '%pkey'
      and (keys.table_name, keys.column_name) = (columns.table_name, columns.column_name)) as "isKey"
    from information_schema.columns where table_schema = current_schema()`,
};

/** The database as someone without the key has it: its `columns` by table, from its own catalogue, and its rows. */
async function goBehind(t, options) {
  const database = await connect(options);
  t.teardown(() => database.close());
  const { rows } = await sql.raw(READ_COLUMNS[database.engine]).execute(database.read);
  const columns = Object.groupBy(rows, ({ table }) => table);
  return {
    columns,
    write: database.write,
    async save(tables = Object.keys(columns)) {
      const saved = {};
      for (const table of tables) saved[table] = await database.read.selectFrom(table).selectAll().execute();
      return saved;
    },
    restore: (saved) =>
      database.write(async (db) => {
        for (const [table, values] of Object.entries(saved)) {
          await db.deleteFrom(table).execute();
          if (values.length > 0) await db.insertInto(table).values(values).execute();
        }
      }),
  };
}

/** An empty place for a store: `options`, `open()` for each node, and `sql()` and `behind()` to go behind its back. */
export function site(t, database) {
  const options = { dataDir: join(tempDir(t), 'data'), database, secretKey: randomBytes(32).toString('hex') };
  return {
    options,
    async open(overrides) {
      const store = await openStore({ ...options, ...overrides });
      t.teardown(() => store.close());
      return store;
    },
    behind: () => goBehind(t, options),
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
    tap.test(engine, { timeout: 600_000 }, async (parent) => {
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

/** A time after all that is stored and before all that follows. */
export async function moment() {
  await sleep(3);
  return new Date().toISOString();
}

/** Has retention remove all that it can of what is stored by now. */
export async function pruneAll(store, limit = 'eventsBefore') {
  await store.audit.checkpoint();
  return store.audit.prune({ [limit]: await moment() });
}

export function command(text, fields) {
  return { type: 'exec.start', session: 's1', user: 'alice', channel: 0, command: text, ...fields };
}

/** The chunks of one recording as a recorder hands them over: the first brings the key. */
export function encrypted(chunks, key = newRecordingKey()) {
  return chunks.map((chunk) => ({
    ...chunk,
    data: new RecordingCipher(chunk.recording, key).encrypt(chunk.index, chunk.data),
    ...(chunk.index === 0 && { keys: { chunks: key } }),
  }));
}

/**
 * Stores a recording with one chunk a second for each line. Gives its chunks decrypted, each with its form as
 * `stored`. With `plain` it has no key, as in a store of a format before 7.
 */
export async function record(store, id, lines, { end = true, plain = false, ...fields } = {}) {
  const about = { session: `session-${id}`, user: 'alice', channel: 0, recording: id, ...fields };
  const chunks = lines.map((text, index) => {
    const atMs = index * 1000;
    const data = encodeChunk([{ kind: 'output', atMs, data: Buffer.from(`${text}\r\n`) }]);
    return { recording: id, index, startMs: atMs, endMs: atMs, data, lines: [{ atMs, text }] };
  });
  await store.audit.append([{ type: 'recording.start', ...about }]);
  const stored = plain ? chunks : encrypted(chunks);
  await store.recordings.write(stored);
  const digest = await digestRecording(stored.map(({ data }) => data));
  if (end) await store.audit.append([{ type: 'recording.end', ...about, digest, chunks: chunks.length }]);
  return chunks.map((chunk, index) => ({ ...chunk, stored: stored[index] }));
}

import { sql } from 'kysely';
import pg from 'pg';
import { StoreError } from '../errors.ts';
import { LOCK_WAIT_MS, WriterQueue, inTurns, queryBuilder, type Database } from './database.ts';
import { FORMAT_SETTING, shutOutFormat1 } from './postgres-fence.ts';
import { measurePostgres } from './postgres-space.ts';
import { findChangedStructure } from './postgres-structure.ts';
import type { Db } from './schema.ts';

const MAX_CONNECTIONS = 6;
const CONNECT_TIMEOUT_MS = 3000;
/** Also ends the wait for a server that vanished without a word. */
const QUERY_TIMEOUT_MS = 12_000;
/** The server takes the write lock from a node that stalls while it holds it. */
const STALLED_TRANSACTION_MS = 5000;
const VACUUM_TIMEOUT_MS = 60 * 60_000;
const RELISTEN_MS = 1000;
const CHANNEL = 'sallyport';
/** "SALLY" in ASCII. */
const WRITE_LOCK = 0x53414c4c59;

/** Read committed gives each statement a fresh view, so those after the lock see what its last holder wrote. */
const BEGIN = `begin isolation level read committed;
  set local ${FORMAT_SETTING} = 2;
  set local lock_timeout = ${LOCK_WAIT_MS};
  set local idle_in_transaction_session_timeout = ${STALLED_TRANSACTION_MS};
  select set_config('synchronous_commit', 'on', true) where current_setting('synchronous_commit') = 'off'`;
const LOCK = `select pg_advisory_xact_lock(${WRITE_LOCK})`;
const BEGIN_ALONE = `${BEGIN}; ${LOCK}`;
const BEGIN_SNAPSHOT = 'begin isolation level repeatable read, read only';
/** A table that another node or autovacuum is working on is left to them. */
const VACUUM = 'vacuum (skip_locked) chunks, transcripts, activities, events';

/** A lost connection also fails the statement that is under way or comes next, which is where it is reported. */
function ignore(): void {}

function builderOver(client: pg.Pool | pg.PoolClient): Db {
  return queryBuilder('postgres', async (text, parameters) => {
    const { rows, rowCount } = await client.query(text, parameters);
    return { rows, numAffectedRows: BigInt(rowCount ?? 0) };
  });
}

/** Keeps a connection listening, and wakes the caller after each gap so that it catches up. */
function keepListening(config: pg.ClientConfig, wake: () => void): () => Promise<void> {
  let client: pg.Client;
  let timer: NodeJS.Timeout | undefined;
  let stopped = false;
  function connect(): void {
    const attempt = (client = new pg.Client(config));
    attempt.on('error', ignore).on('notification', wake);
    attempt.once('end', () => {
      if (!stopped) timer = setTimeout(connect, RELISTEN_MS);
    });
    attempt
      .connect()
      .then(() => attempt.query(`listen ${CHANNEL}`))
      .then(wake, () => attempt.end());
  }
  connect();
  return () => {
    stopped = true;
    clearTimeout(timer);
    return client.end();
  };
}

/** On a connection of its own, since it may take far longer than any query. */
async function vacuum(config: pg.ClientConfig): Promise<void> {
  const client = new pg.Client({ ...config, query_timeout: VACUUM_TIMEOUT_MS }).on('error', ignore);
  try {
    await client.connect();
    await client.query(VACUUM);
  } finally {
    await client.end();
  }
}

export function openPostgres(url: string): Database {
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, Number);
  const config = {
    connectionString: url,
    application_name: 'sallyport',
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
    query_timeout: QUERY_TIMEOUT_MS,
    keepAlive: true,
    types,
  };
  const pool = new pg.Pool({ ...config, max: MAX_CONNECTIONS });
  pool.on('error', ignore).on('connect', (client) => client.on('error', ignore));
  const builders = new WeakMap<pg.PoolClient, Db>();
  const read = builderOver(pool);
  const writers = new WriterQueue();
  const [snapshots, vacuums] = [inTurns(), inTurns()];
  let stopListening: (() => Promise<void>) | undefined;

  async function transaction<T>(begin: string, work: (db: Db) => Promise<T>): Promise<T> {
    const client = await pool.connect();
    let clean = false;
    try {
      if (!builders.has(client)) builders.set(client, builderOver(client));
      await client.query(begin);
      const result = await work(builders.get(client)!);
      await client.query('commit');
      clean = true;
      return result;
    } catch (error) {
      if (error instanceof StoreError) clean = await client.query('rollback').then(Boolean, () => false);
      throw error;
    } finally {
      // Dropping the connection rolls back.
      client.release(!clean);
    }
  }

  return {
    engine: 'postgres',
    read,
    write: (work) => writers.run(() => transaction(BEGIN_ALONE, work)),
    writeAlongside: (work) => transaction(BEGIN, (db) => work(db, async () => void (await sql.raw(LOCK).execute(db)))),
    snapshot: (work) => snapshots(() => transaction(BEGIN_SNAPSHOT, work)),
    erase: () => vacuums(() => vacuum(config)),
    async leaveFormat1(tables) {
      for (const table of tables) await transaction(BEGIN, (db) => shutOutFormat1(db, table));
    },
    findChangedStructure: () => findChangedStructure(read),
    async hasTable(db, name) {
      const query = sql`select 1 from pg_tables where schemaname = current_schema() and tablename = ${name}`;
      return (await query.execute(db)).rows.length > 0;
    },
    async adopt() {
      const { rows } = await pool.query<{ server_encoding: string }>('show server_encoding');
      const encoding = rows[0]?.server_encoding;
      if (encoding !== 'UTF8') throw new StoreError('INVALID', `The database's encoding must be UTF8, not ${encoding}`);
    },
    notify: async (db) => void (await sql.raw(`notify ${CHANNEL}`).execute(db)),
    listen(wake) {
      stopListening = keepListening(config, wake);
    },
    announce() {},
    isAlive: () => undefined,
    isCramped: () => false,
    measure: (exact) => measurePostgres(read, exact),
    backup: () => Promise.reject(new StoreError('INVALID', 'This store is in PostgreSQL: back it up with pg_dump')),
    async close() {
      await writers.drained();
      await Promise.all([stopListening?.(), pool.end()]);
    },
  };
}

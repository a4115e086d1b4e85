import { sql } from 'kysely';
import pg from 'pg';
import { StoreError } from '../errors.ts';
import { LOCK_WAIT_MS, WriterQueue, createMutex, queryBuilder, type Database } from './database.ts';
import { Connector } from './postgres-connector.ts';
import { FORMAT_SETTING, shutOutFormat1 } from './postgres-fence.ts';
import { poolOver } from './postgres-pool.ts';
import { measurePostgres } from './postgres-space.ts';
import { findChangedStructure } from './postgres-structure.ts';
import { readPostgresUrl } from './postgres-url.ts';
import type { Db } from './schema.ts';

const MAX_CONNECTIONS = 6;
/** For a connection to become free. */
const POOL_WAIT_MS = 3000;
/** A thread that only reads would not notice that its host has become read-only, so connections are made anew. */
const RECHECK_PRIMARY_SECONDS = 30;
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
const VACUUM = 'vacuum (skip_locked) chunks, transcripts, texts, "textFilters", "recordingKeys", activities, events';

function builderOver(client: pg.Pool | pg.PoolClient): Db {
  return queryBuilder('postgres', async (text, parameters) => {
    const { rows, rowCount } = await client.query(text, parameters);
    return { rows, numAffectedRows: BigInt(rowCount ?? 0) };
  });
}

/** Keeps a connection listening, and wakes the caller after each gap so that it catches up. */
function keepListening(connector: Connector, wake: () => void): () => Promise<void> {
  let connecting: Promise<pg.Client>;
  let timer: NodeJS.Timeout | undefined;
  let stopped = false;
  function retry(): void {
    if (!stopped) timer = setTimeout(connect, RELISTEN_MS);
  }
  function connect(): void {
    connecting = connector.connect();
    connecting.then((client) => {
      client.on('notification', wake).once('end', retry);
      return client.query(`listen ${CHANNEL}`).then(wake, () => client.end());
    }, retry);
  }
  connect();
  return async () => {
    stopped = true;
    clearTimeout(timer);
    await (await connecting.catch(() => undefined))?.end();
  };
}

/** On a connection of its own, since it may take far longer than any query. */
async function vacuum(connector: Connector): Promise<void> {
  const client = await connector.connect({ query_timeout: VACUUM_TIMEOUT_MS });
  try {
    await client.query(VACUUM);
  } finally {
    await client.end();
  }
}

export function openPostgres(written: string, warn: (message: string) => void): Database {
  const url = readPostgresUrl(written);
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, Number);
  const defaults = { application_name: 'sallyport', query_timeout: QUERY_TIMEOUT_MS, keepAlive: true, types };
  const connector = new Connector(url, defaults, warn);
  const pool = poolOver(connector, {
    max: MAX_CONNECTIONS,
    connectionTimeoutMillis: POOL_WAIT_MS,
    maxLifetimeSeconds: url.servers.length > 1 ? RECHECK_PRIMARY_SECONDS : 0,
  });
  const builders = new WeakMap<pg.PoolClient, Db>();
  const read = builderOver(pool);
  const writers = new WriterQueue();
  const [snapshots, vacuums] = [createMutex(), createMutex()];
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
    erase: () => vacuums(() => vacuum(connector)),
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
      stopListening = keepListening(connector, wake);
    },
    announce() {},
    isAlive: () => undefined,
    isCramped: () => false,
    measure: (exact) => measurePostgres(read, exact),
    async transport() {
      await pool.query('select 1');
      return connector.transport;
    },
    backup: () => Promise.reject(new StoreError('INVALID', 'This store is in PostgreSQL: back it up with pg_dump')),
    async close() {
      await writers.drained();
      connector.close();
      await Promise.all([stopListening?.(), pool.end()]);
    },
  };
}

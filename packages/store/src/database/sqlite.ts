import { chmodSync, closeSync, existsSync, fsyncSync, linkSync, mkdirSync, openSync, rmSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { DatabaseSync, backup, type SQLInputValue, type StatementSync } from 'node:sqlite';
import { setTimeout as pause } from 'node:timers/promises';
import { sql } from 'kysely';
import { StoreError, asStoreError } from '../errors.ts';
import type { Space } from '../records.ts';
import { LOCK_WAIT_MS, WriterQueue, queryBuilder, type Database } from './database.ts';
import { Ballast, diskOf, marginOf } from './disk.ts';
import type { Db } from './schema.ts';

export const SQLITE_FILE = 'sallyport.db';

const MAX_CACHED_STATEMENTS = 400;
const MAX_LOCK_PAUSE_MS = 10;
const PAGE_BYTES = 4096;
const WRITER_CACHE_KIB = 16 * 1024;
/** In one step, since a write between two steps would start the copy again. */
const BACKUP_PAGES_PER_STEP = 2 ** 31 - 1;

/** Never opens a file that exists: closing any descriptor of a file drops all of this process's locks on it. */
function createPrivately(file: string): void {
  try {
    closeSync(openSync(file, 'wx', 0o600));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    if (statSync(file).mode & 0o077) chmodSync(file, 0o600);
  }
}

export function syncPath(path: string): void {
  const descriptor = openSync(path, 'r');
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** SQLite's own busy handler would sleep, and hold up everything else in this thread. */
async function whenUnlocked<T>(attempt: () => T): Promise<T> {
  const deadline = performance.now() + LOCK_WAIT_MS;
  for (let tries = 1; ; tries++) {
    try {
      return attempt();
    } catch (error) {
      if (asStoreError(error).code !== 'STORE_LOCKED' || performance.now() > deadline) throw error;
      await pause(Math.min(tries, MAX_LOCK_PAUSE_MS));
    }
  }
}

function builderOver(connection: DatabaseSync): Db {
  const cache = new Map<string, { statement: StatementSync; givesRows: boolean }>();
  function run(text: string, parameters: SQLInputValue[]): { rows: unknown[]; numAffectedRows?: bigint } {
    let prepared = cache.get(text);
    if (!prepared) {
      // Any error rolls back the whole transaction, so SQLite need not copy pages to undo one statement.
      const statement = connection.prepare(text.replace(/^insert into/, 'insert or fail into'));
      if (cache.size >= MAX_CACHED_STATEMENTS) cache.delete(cache.keys().next().value!);
      cache.set(text, (prepared = { statement, givesRows: statement.columns().length > 0 }));
    }
    if (prepared.givesRows) return { rows: prepared.statement.all(...parameters).map((row) => ({ ...row })) };
    return { rows: [], numAffectedRows: BigInt(prepared.statement.run(...parameters).changes) };
  }
  return queryBuilder('sqlite', (text, parameters) => whenUnlocked(() => run(text, parameters as SQLInputValue[])));
}

/** Takes a lock that the system releases when the process ends, however it ends. Undefined if another holds it. */
function tryLock(file: string): DatabaseSync | undefined {
  const lock = new DatabaseSync(file);
  try {
    lock.exec('pragma journal_mode = memory; begin exclusive');
    return lock;
  } catch (error) {
    lock.close();
    if (asStoreError(error).code === 'STORE_LOCKED') return undefined;
    throw error;
  }
}

async function copyDatabase(source: string, file: string): Promise<void> {
  if (existsSync(file)) throw new StoreError('CONFLICT', `${file} exists already`);
  const partial = `${file}.partial`;
  rmSync(partial, { force: true });
  createPrivately(partial);
  const connection = new DatabaseSync(source, { readOnly: true });
  try {
    await backup(connection, partial, { rate: BACKUP_PAGES_PER_STEP });
    syncPath(partial);
    linkSync(partial, file);
    syncPath(dirname(file));
  } finally {
    connection.close();
    rmSync(partial, { force: true });
  }
}

export function openSqlite(file: string): Database {
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  createPrivately(file);
  const { ino } = statSync(file);
  // Readers have their own connection, so that they never see or wait for a transaction under way.
  const [reader, writer] = [new DatabaseSync(file), new DatabaseSync(file)];
  const writerDb = builderOver(writer);
  const readerDb = builderOver(reader);
  const writers = new WriterQueue();
  const ballast = new Ballast(dirname(file));
  const lockFile = (node: string): string => join(dirname(file), 'nodes', `${encodeURIComponent(node)}.lock`);
  let presence: { lock: DatabaseSync; file: string } | undefined;

  async function transaction<T>(work: (db: Db) => Promise<T>): Promise<T> {
    // Writes to a file that was removed would succeed, and be lost.
    if (statSync(file, { throwIfNoEntry: false })?.ino !== ino) throw new Error(`${file} was removed or replaced`);
    await whenUnlocked(() => writer.exec('begin immediate'));
    try {
      const result = await work(writerDb);
      writer.exec('commit');
      return result;
    } finally {
      if (writer.isTransaction) writer.exec('rollback');
    }
  }

  async function makingRoom<T>(attempt: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await attempt();
      } catch (error) {
        if (asStoreError(error).code !== 'STORE_FULL' || !ballast.release()) throw error;
      }
    }
  }
  const write: Database['write'] = (work) => writers.run(() => makingRoom(() => transaction(work)));

  function adopt(): void {
    // Commits rewrite the same index pages, so the longer the log may get, the fewer are copied to the database.
    const logBytes = Math.floor(marginOf(diskOf(dirname(file)).bytes) / 2);
    writer.exec(`pragma journal_mode = wal; pragma synchronous = full; pragma fullfsync = on;
      pragma journal_size_limit = ${logBytes}; pragma wal_autocheckpoint = ${Math.ceil(logBytes / PAGE_BYTES)};
      pragma temp_store = memory; pragma cache_size = -${WRITER_CACHE_KIB}`);
  }

  async function measure(): Promise<Space> {
    ballast.fill();
    const { rows } = await sql<{ pages: number }>`select page_count - freelist_count as pages
      from pragma_page_count, pragma_freelist_count`.execute(readerDb);
    const usedBytes = rows[0]!.pages * PAGE_BYTES;
    const { bytes, freeBytes } = diskOf(dirname(file));
    // The file keeps the pages of what was removed for new rows, and has yet to get those that are only in the log.
    const inFile = statSync(file).size - usedBytes;
    return { usedBytes, disk: { bytes, freeBytes: freeBytes + inFile + ballast.bytes - marginOf(bytes) } };
  }

  return {
    engine: 'sqlite',
    read: readerDb,
    write,
    writeAlongside: write,
    hasTable: async (db, name) =>
      (await sql`select 1 from sqlite_schema where name = ${name}`.execute(db)).rows.length > 0,
    adopt: () => whenUnlocked(adopt),
    notify: async () => {},
    listen() {},
    announce(node) {
      if (presence) return;
      const path = lockFile(node);
      mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      createPrivately(path);
      const lock = tryLock(path);
      if (!lock) throw new StoreError('CONFLICT', `Another running process has the node id "${node}"`);
      presence = { lock, file: path };
    },
    isAlive(node) {
      const path = lockFile(node);
      if (!existsSync(path)) return false;
      const lock = tryLock(path);
      if (!lock) return true;
      rmSync(path, { force: true });
      lock.close();
      return false;
    },
    measure,
    backup: (destination) => copyDatabase(file, destination),
    close: () =>
      writers.drained().then(() => {
        if (presence) rmSync(presence.file, { force: true });
        for (const connection of [reader, writer, presence?.lock]) if (connection?.isOpen) connection.close();
      }),
  };
}

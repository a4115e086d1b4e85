import { chmodSync, closeSync, existsSync, fsyncSync, linkSync, mkdirSync, openSync, rmSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { DatabaseSync, type SQLInputValue, type StatementSync } from 'node:sqlite';
import { setTimeout as pause } from 'node:timers/promises';
import { sql } from 'kysely';
import { StoreError, asStoreError } from '../errors.ts';
import type { Space } from '../records.ts';
import { LOCK_WAIT_MS, WriterQueue, createMutex, queryBuilder, type Database } from './database.ts';
import { Ballast, RELEASE_STEP_BYTES, diskOf, marginOf } from './disk.ts';
import type { Db } from './schema.ts';
import type { Job } from './sqlite-jobs.ts';
import { WRITTEN_BY_FORMAT_1 } from './sqlite-pages.ts';

export const SQLITE_FILE = 'sallyport.db';

const MAX_CACHED_STATEMENTS = 400;
const MAX_LOCK_PAUSE_MS = 10;
const PAGE_BYTES = 4096;
const CRAMPED_BELOW_BYTES = 1024 * 1024 * 1024;
const WRITER_CACHE_KIB = 16 * 1024;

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

/** Loaded only here, so that a bundle keeps it as a file that a process can run. */
async function runJob(...job: Job): Promise<string> {
  return (await import('./sqlite-jobs.ts')).runInProcess(job);
}

async function copyDatabase(source: string, file: string): Promise<void> {
  if (existsSync(file)) throw new StoreError('CONFLICT', `${file} exists already`);
  const partial = `${file}.partial`;
  rmSync(partial, { force: true });
  createPrivately(partial);
  try {
    await runJob('copy', source, partial);
    syncPath(partial);
    linkSync(partial, file);
    syncPath(dirname(file));
  } finally {
    rmSync(partial, { force: true });
  }
}

export function openSqlite(file: string): Database {
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  const ballast = new Ballast(dirname(file));
  if (!existsSync(`${file}-shm`)) ballast.makeRoomToOpen();
  createPrivately(file);
  const { ino } = statSync(file);
  // Readers have their own connection, so that they never see or wait for a transaction under way.
  const [reader, writer] = [new DatabaseSync(file), new DatabaseSync(file)];
  const writerDb = builderOver(writer);
  const readerDb = builderOver(reader);
  const writers = new WriterQueue();
  const lockFile = (node: string): string => join(dirname(file), 'nodes', `${encodeURIComponent(node)}.lock`);
  const [snapshots, erasures] = [createMutex(), createMutex()];
  let viewer: { connection: DatabaseSync; db: Db } | undefined;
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

  /** Copies the log into the database, so that the next transaction writes over it instead of making it longer. */
  function rewindLog(): boolean {
    try {
      return writer.prepare('pragma wal_checkpoint(restart)').get()!.busy === 0;
    } catch {
      return false;
    }
  }

  async function makingRoom<T>(attempt: () => Promise<T>, reuseLog: () => boolean): Promise<T> {
    let released = 0;
    try {
      for (let rewound = false; ;) {
        try {
          return await attempt();
        } catch (error) {
          if (asStoreError(error).code !== 'STORE_FULL') throw error;
          rewound = !rewound && reuseLog();
          if (rewound) continue;
          if (!ballast.release()) throw error;
          released += RELEASE_STEP_BYTES;
        }
      }
    } finally {
      ballast.regain(released);
    }
  }
  const write: Database['write'] = (work) => writers.run(() => makingRoom(() => transaction(work), rewindLog));

  async function snapshot<T>(work: (db: Db) => Promise<T>): Promise<T> {
    if (!reader.isOpen) throw new Error('it is closed');
    const connection = viewer?.connection ?? new DatabaseSync(file);
    viewer ??= { connection, db: builderOver(connection) };
    connection.exec('begin');
    try {
      return await work(viewer.db);
    } finally {
      if (connection.isOpen && connection.isTransaction) connection.exec('rollback');
    }
  }

  async function erase(): Promise<void> {
    const logBytes = statSync(`${file}-wal`, { throwIfNoEntry: false })?.size ?? 0;
    await makingRoom(
      () => runJob('erase', file),
      () => false,
    );
    ballast.regain(logBytes);
  }

  function adopt(): void {
    // Commits rewrite the same index pages, so the longer the log may get, the fewer are copied to the database.
    const logBytes = Math.floor(marginOf(diskOf(dirname(file)).bytes) / 2);
    writer.exec(`pragma journal_mode = wal; pragma synchronous = full; pragma fullfsync = on;
      pragma journal_size_limit = ${logBytes}; pragma wal_autocheckpoint = ${Math.ceil(logBytes / PAGE_BYTES)};
      pragma secure_delete = on; pragma temp_store = memory; pragma cache_size = -${WRITER_CACHE_KIB}`);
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
    writeAlongside: (work) => write((db) => work(db, async () => {})),
    snapshot: (work) => snapshots(() => snapshot(work)),
    erase: () => erasures(erase),
    leaveFormat1: () => write(async () => writer.exec(`pragma user_version = ${WRITTEN_BY_FORMAT_1}`)),
    findChangedStructure: async (schema) => (await runJob('inspect', file, schema)) || undefined,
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
    isCramped: () => diskOf(dirname(file)).freeBytes < CRAMPED_BELOW_BYTES,
    measure,
    backup: (destination) => copyDatabase(file, destination),
    close: () =>
      writers.drained().then(() => {
        if (presence) rmSync(presence.file, { force: true });
        for (const connection of [viewer?.connection, reader, writer, presence?.lock])
          if (connection?.isOpen) connection.close();
      }),
  };
}

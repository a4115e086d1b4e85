// Moves a whole store: out of a backup, or into PostgreSQL.
import { chmodSync, copyFileSync, existsSync, linkSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { sql } from 'kysely';
import { connect } from './database/connect.ts';
import type { Database } from './database/database.ts';
import { formatVersion, migrate } from './database/migrations.ts';
import { TABLE_KEYS, type Tables } from './database/schema.ts';
import { SQLITE_FILE, openSqlite, syncPath } from './database/sqlite.ts';
import { scanTable } from './database/table-scan.ts';
import { StoreError } from './errors.ts';
import { unlock } from './sealing/key-ring.ts';
import type { StoreOptions } from './store.ts';

async function using<T>(database: Database, work: (database: Database) => Promise<T>): Promise<T> {
  try {
    return await work(database);
  } finally {
    await database.close();
  }
}

async function checkBackup(database: Database, options: StoreOptions): Promise<void> {
  if ((await formatVersion(database)) === 0) throw new StoreError('INVALID', 'This file is not a Sallyport backup');
  const { rows } = await sql<{ quick_check: string }>`pragma quick_check(1)`.execute(database.read);
  const result = rows[0]?.quick_check;
  if (result !== 'ok') throw new StoreError('STORE_DAMAGED', `The backup is damaged: ${result}`);
  await unlock(database, options);
}

export async function restore(file: string, options: StoreOptions): Promise<void> {
  if (options.database) throw new StoreError('INVALID', 'This store is in PostgreSQL: restore it with pg_restore');
  const destination = join(options.dataDir, SQLITE_FILE);
  // A log left by another database would be applied to this one.
  const obstacle = [destination, `${destination}-wal`].find((path) => existsSync(path));
  if (obstacle)
    throw new StoreError('CONFLICT', `${obstacle} exists. Stop the node and move ${SQLITE_FILE}* away first.`);
  if (!existsSync(file)) throw new StoreError('INVALID', `The backup ${file} does not exist`);
  mkdirSync(options.dataDir, { recursive: true, mode: 0o700 });
  const staging = mkdtempSync(join(options.dataDir, 'restore-'));
  try {
    const copy = join(staging, SQLITE_FILE);
    copyFileSync(file, copy);
    chmodSync(copy, 0o600);
    await using(openSqlite(copy), (database) => checkBackup(database, options));
    syncPath(copy);
    linkSync(copy, destination);
    syncPath(options.dataDir);
  } finally {
    rmSync(staging, { recursive: true, force: true });
  }
}

async function copyTables(source: Database, target: Database, onProgress?: (rows: number) => void): Promise<number> {
  let total = 0;
  // The source's write lock gives a snapshot, and the one transaction makes the copy all or nothing.
  await source.write(async (from) => {
    const running = await from.selectFrom('nodes').select('id').where('state', '=', 'running').execute();
    const alive = running.find(({ id }) => source.isAlive(id));
    if (alive) throw new StoreError('CONFLICT', `The node ${alive.id} is running. Stop it first.`);
    await target.write(async (to) => {
      if (await to.selectFrom('chain').select('id').executeTakeFirst()) {
        throw new StoreError('CONFLICT', 'The PostgreSQL database holds a store already. Give an empty one.');
      }
      await to.deleteFrom('meta').execute();
      for (const table of Object.keys(TABLE_KEYS) as (keyof Tables)[]) {
        for await (const rows of scanTable(from, table)) {
          await to.insertInto(table).values(rows).execute();
          total += rows.length;
          onProgress?.(total);
        }
      }
    });
  });
  return total;
}

export async function copy(options: StoreOptions, onProgress?: (rows: number) => void): Promise<number> {
  const { dataDir, secretKey, secretKeyFile } = options;
  const file = join(dataDir, SQLITE_FILE);
  if (!existsSync(file)) throw new StoreError('INVALID', `There is no store to copy: ${file} does not exist`);
  return using(openSqlite(file), async (source) => {
    await migrate(source);
    if ((secretKey ?? secretKeyFile) !== undefined) await unlock(source, options);
    return using(await connect(options), async (target) => {
      await migrate(target);
      return copyTables(source, target, onProgress);
    });
  });
}

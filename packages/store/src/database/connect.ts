import { join } from 'node:path';
import { StoreError } from '../errors.ts';
import type { Database, DatabaseOptions } from './database.ts';
import { SQLITE_FILE, openSqlite } from './sqlite.ts';

export async function connect(options: DatabaseOptions): Promise<Database> {
  const { database, dataDir, onWarning = () => {} } = options;
  if (database === undefined) return openSqlite(join(dataDir, SQLITE_FILE));
  if (!/^postgres(ql)?:\/\//.test(database)) throw new StoreError('INVALID', 'The database must be a postgres:// URL');
  const { openPostgres } = await import('./postgres.ts');
  return openPostgres(database, onWarning);
}

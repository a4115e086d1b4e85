// These load the database code on first use: most threads import this package only for its types and streams.
import { rethrow } from './errors.ts';
import type { SealingKeyOptions } from './sealing/types.ts';
import type { Store, StoreOptions } from './store.ts';

/**
 * Opens a store in this thread, making or migrating it as needed. SQLite then blocks the thread while it works, so
 * the gateway uses `startStoreThread` instead.
 */
export async function openStore(options: StoreOptions): Promise<Store> {
  const { assembleStore } = await import('./assemble.ts');
  return assembleStore(options).catch(rethrow);
}

/**
 * Makes a file from `backups.create` the SQLite store of a data directory that has none. The backup is checked first,
 * and so is the sealing key.
 */
export async function restoreBackup(file: string, options: StoreOptions): Promise<void> {
  const { restore } = await import('./transfer.ts');
  return restore(file, options).catch(rethrow);
}

/**
 * Copies the SQLite store in `dataDir`, whose node must be stopped, to an empty PostgreSQL database: all or nothing.
 * The sealing key stays the same. The copy does not need it, but one that is given is checked first.
 */
export async function copyToPostgres(
  options: SealingKeyOptions & {
    dataDir: string;
    database: string;
    onProgress?: (rows: number) => void;
    onWarning?: StoreOptions['onWarning'];
  },
): Promise<{ rows: number }> {
  const { copy } = await import('./transfer.ts');
  return { rows: await copy(options, options.onProgress).catch(rethrow) };
}

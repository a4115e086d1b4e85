import { sql } from 'kysely';
import type { Space } from '../records.ts';
import { diskOf, marginOf } from './disk.ts';
import type { Db } from './schema.ts';

/** Only a superuser, or a member of `pg_read_all_settings`, is told the directory. */
const READ_SIZE = sql<{ bytes: number; directory: string | null }>`select pg_database_size(current_database()) as bytes,
  (select setting from pg_settings where name = 'data_directory'
    and (inet_server_addr() is null or inet_server_addr() << '127.0.0.0/8' or inet_server_addr() = '::1')) as directory`;

/** What a stored byte of a recording takes on disk, with the rows and indexes around it. */
const TABLE_OVERHEAD = 1.1;

/** PostgreSQL keeps the room of removed recordings for new ones. */
const READ_REUSABLE = sql<{ bytes: number }>`select cast(greatest(0,
  pg_total_relation_size('chunks') + pg_total_relation_size('transcripts') + pg_total_relation_size('texts')
  + pg_total_relation_size('"textFilters"') - ${sql.lit(TABLE_OVERHEAD)} * (
    (select coalesce(sum(pg_column_size(data) + 200), 0) from chunks) +
    (select coalesce(sum(pg_column_size(data) + 200), 0) from texts) +
    (select coalesce(sum(pg_column_size(bits) + 200), 0) from "textFilters") +
    (select coalesce(sum(pg_column_size(text) + pg_column_size(moments) + 200), 0) from transcripts))) as bigint) as bytes`;

/** Undefined for a server that only seems to be on this host, such as one behind a tunnel. */
function visibleDisk(directory: string | null): Space['disk'] {
  try {
    return directory === null ? undefined : diskOf(directory);
  } catch {
    return undefined;
  }
}

export async function measurePostgres(db: Db, exact: boolean): Promise<Space> {
  const { bytes, directory } = (await READ_SIZE.execute(db)).rows[0]!;
  const reusable = exact ? (await READ_REUSABLE.execute(db)).rows[0]!.bytes : 0;
  const disk = visibleDisk(directory);
  // The server's own log needs the disk itself, and it stops when that is full.
  const spare = disk ? disk.freeBytes - marginOf(disk.bytes) : 0;
  return {
    usedBytes: bytes - reusable,
    disk: disk && { bytes: disk.bytes, freeBytes: spare > 0 ? spare + reusable : spare },
  };
}

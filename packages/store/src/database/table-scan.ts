// Reads any table in the order of its key, a short statement at a time.
import { setImmediate as breathe } from 'node:timers/promises';
import { sql, type Expression, type SqlBool } from 'kysely';
import { TABLE_KEYS, type Db, type Tables } from './schema.ts';

/** The values of a row's primary key. */
export type Key = (string | number)[];

/** Rows of these tables may have hundreds of kilobytes each, and policies and host lists megabytes. */
const ROWS_PER_READ: Partial<Record<keyof Tables, number>> = {
  chunks: 16,
  transcripts: 16,
  texts: 64,
  archives: 64,
  messages: 16,
  policies: 4,
  hostLists: 1,
};
const DEFAULT_ROWS_PER_READ = 500;

export function keyOf(table: keyof Tables, row: object): Key {
  return TABLE_KEYS[table].map((name) => (row as Record<string, string | number>)[name]!);
}

/** As both engines do: numbers by value, and text by its bytes. */
export function compareKeys(one: Key, other: Key): number {
  for (const [index, value] of one.entries()) {
    const order =
      typeof value === 'number'
        ? value - Number(other[index])
        : Buffer.compare(Buffer.from(value), Buffer.from(String(other[index])));
    if (order !== 0) return order;
  }
  return 0;
}

/** Gives the rows in pages, from the first or from behind a key. */
export async function* scanTable<Table extends keyof Tables>(
  db: Db,
  table: Table,
  after?: Key,
): AsyncGenerator<Tables[Table][], void> {
  const columns: string[] = TABLE_KEYS[table];
  const key = sql.join(columns.map((name) => sql.ref(name)));
  const limit = ROWS_PER_READ[table] ?? DEFAULT_ROWS_PER_READ;
  for (let last = after; ; await breathe()) {
    const rest = last ? sql`where (${key}) > (${sql.join(last)})` : sql``;
    const select = sql<Tables[Table]>`select * from ${sql.table(table)} ${rest} order by ${key} limit ${limit}`;
    const { rows } = await select.execute(db);
    if (rows.length > 0) yield rows;
    if (rows.length < limit) return;
    last = keyOf(table, rows.at(-1)!);
  }
}

export function hasKey(table: keyof Tables, key: Key): Expression<SqlBool> {
  const columns: string[] = TABLE_KEYS[table];
  return sql`(${sql.join(columns.map((name) => sql.ref(name)))}) = (${sql.join(key)})`;
}

/** False if text that was read as U+FFFD is really bytes that are no UTF-8. SQLite allows those, and no filter finds them. */
export async function isStoredAsRead(db: Db, table: keyof Tables, row: object): Promise<boolean> {
  const doubtful = Object.entries(row).filter(([, value]) => typeof value === 'string' && value.includes('\ufffd'));
  if (doubtful.length === 0) return true;
  const same = doubtful.map(([name, value]) => sql`${sql.ref(name)} = ${value}`);
  const conditions = sql.join([hasKey(table, keyOf(table, row)), ...same], sql` and `);
  return (await sql`select 1 from ${sql.table(table)} where ${conditions}`.execute(db)).rows.length > 0;
}

/** About what a row takes, in bytes. */
export function sizeOf(row: object): number {
  return Object.values(row).reduce((sum: number, value) => sum + (Object(value).length ?? 8), 0);
}

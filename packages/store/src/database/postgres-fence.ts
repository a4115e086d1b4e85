// A node of format 1 that stalled through an upgrade would write rows without their digests, which looks like tampering.
import { sql } from 'kysely';
import type { Db } from './schema.ts';

/** Every transaction of a later format sets this. */
export const FORMAT_SETTING = 'sallyport.format';
/** "FENCE" in ASCII. Not the write lock, whose holder must never wait for a table that a writer of chunks holds. */
const FENCE_LOCK = 0x46454e4345;

/** Other programs, such as psql and pg_restore, go by other names and are left alone. */
export async function shutOutFormat1(db: Db, table: string): Promise<void> {
  await sql`select pg_advisory_xact_lock(${sql.lit(FENCE_LOCK)})`.execute(db);
  await sql`create or replace function refuse_format_1() returns trigger language plpgsql as $$ begin
      raise exception 'it was upgraded, and this node runs an earlier release. Upgrade Sallyport.';
    end $$`.execute(db);
  const present = sql`select 1 from pg_trigger where tgname = 'format_1' and tgrelid = to_regclass(quote_ident(${table}))`;
  if ((await present.execute(db)).rows.length > 0) return;
  await sql`create trigger format_1 before insert or update or delete on ${sql.table(table)} for each statement
    when (current_setting('application_name') = 'sallyport'
      and coalesce(current_setting(${sql.lit(FORMAT_SETTING)}, true), '') = '')
    execute function refuse_format_1()`.execute(db);
}

// A view, row security or a collation can change what a query answers, while every row stays as it was.
import { sql } from 'kysely';
import { TABLE_KEYS, type Db } from './schema.ts';

export async function findChangedStructure(db: Db): Promise<string | undefined> {
  const { rows } = await sql<{ name: string }>`select name from unnest(${Object.keys(TABLE_KEYS)}::text[]) as name
    left join pg_class as class on class.oid = to_regclass(quote_ident(name))
    where class.relkind is distinct from 'r' or class.relrowsecurity or exists (
      select 1 from pg_attribute where attrelid = class.oid and attnum > 0 and not attisdropped and (
        atttypid not in ('pg_catalog.int8'::regtype, 'pg_catalog.text'::regtype, 'pg_catalog.bytea'::regtype)
        or attcollation <> 0 and attcollation not in (select oid from pg_collation
          where collname in ('default', 'C') and collnamespace = 'pg_catalog'::regnamespace)))
    limit 1`.execute(db);
  return rows[0] && `The definition of the table "${rows[0].name}" was changed`;
}

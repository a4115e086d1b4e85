import { sql, type CompiledQuery, type RawBuilder } from 'kysely';
import { inSlices, type Db } from './schema.ts';

/** Also the number of forms in which each statement is kept. */
const ROWS_PER_STATEMENT = 50;

/**
 * A statement over a list of rows, for the path that every event takes. It is compiled once for each number of rows,
 * since building a query costs more than SQLite takes to run it.
 *
 * @param build gets the names of the columns and the `values` list, and may have no parameter of its own
 */
export function rowStatement<Row, Result = never>(
  columns: readonly (keyof Row & string)[],
  build: (names: RawBuilder<unknown>, values: RawBuilder<unknown>) => RawBuilder<unknown>,
): (db: Db, rows: readonly Row[]) => Promise<Result[]> {
  const compiled = new WeakMap<Db, CompiledQuery[]>();

  function queryFor(db: Db, count: number): CompiledQuery {
    const byCount = compiled.get(db) ?? [];
    compiled.set(db, byCount);
    if (!byCount[count]) {
      const names = sql.join(columns.map((name) => sql.ref(name)));
      const row = sql`(${sql.join(columns.map(() => null))})`;
      byCount[count] = build(names, sql`values ${sql.join(Array.from({ length: count }, () => row))}`).compile(db);
    }
    return byCount[count];
  }

  return async (db, rows) => {
    const results: Result[] = [];
    for (const slice of inSlices(rows, ROWS_PER_STATEMENT)) {
      const parameters: unknown[] = [];
      for (const row of slice) for (const name of columns) parameters.push(row[name]);
      results.push(...(await db.executeQuery<Result>({ ...queryFor(db, slice.length), parameters })).rows);
    }
    return results;
  };
}

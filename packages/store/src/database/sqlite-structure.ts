// Queries answer from indexes and by the tables' definitions, which can be changed while every row stays as it was.
import { DatabaseSync } from 'node:sqlite';

interface Definition {
  type: string;
  name: string;
  sql: string | null;
}

function definitionsOf(connection: DatabaseSync): Definition[] {
  const rows = connection.prepare('select type, name, sql from sqlite_schema').all() as unknown as Definition[];
  return rows.map((row) => ({ ...row, sql: row.sql?.replace(/\s/g, '') ?? null }));
}

/** Says what is not as `schema` makes it, or which index does not match its table. Objects may have been added. */
export function findChangedStructure(connection: DatabaseSync, schema: string): string | undefined {
  using model = new DatabaseSync(':memory:');
  model.exec(schema);
  const expected = definitionsOf(model);
  const found = new Map(definitionsOf(connection).map(({ type, name, sql }) => [`${type} ${name}`, sql]));
  const changed = expected.find(({ type, name, sql }) => found.get(`${type} ${name}`) !== sql);
  if (changed) return `The definition of the ${changed.type} "${changed.name}" was changed`;
  // Table by table, since the log cannot be reused during a check.
  for (const { name } of expected.filter(({ type }) => type === 'table')) {
    const { verdict } = connection
      .prepare('select integrity_check as verdict from pragma_integrity_check(?)')
      .get(name)!;
    if (verdict !== 'ok')
      return `The table "${name}" or one of its indexes is damaged: ${String(verdict).split('\n', 2).at(-1)}`;
  }
  return undefined;
}

import { sql, type ExpressionBuilder, type Expression, type SqlBool } from 'kysely';
import { withoutNul } from '../database/database.ts';
import { rowStatement } from '../database/row-statement.ts';
import { TABLE_KEYS, inSlices, type Db, type Tables } from '../database/schema.ts';
import { compareKeys, hasKey, keyOf } from '../database/table-scan.ts';
import { partOf, type DigestedTable, type TableState } from './coverage.ts';
import { addDigests, type DigestKeys } from './digest-keys.ts';

type Condition<Table extends DigestedTable> = (where: ExpressionBuilder<Tables, Table>) => Expression<SqlBool>;
type Part = Pick<Tables['digests'], 'table' | 'part'>;

interface Change {
  table: DigestedTable;
  row: object;
  /** Negative for a row that went. */
  digest: bigint;
}

const readParts = rowStatement<Part, Tables['digests']>(
  ['table', 'part'],
  (names, values) => sql`with wanted (${names}) as (${values}) select digests.* from wanted cross join digests
    where digests."table" = wanted."table" and digests.part = wanted.part`,
);
const writeParts = rowStatement<Tables['digests']>(
  ['table', 'part', 'sealed'],
  (names, values) => sql`insert into digests (${names}) ${values}
    on conflict ("table", part) do update set sealed = excluded.sealed`,
);

function asStored<Row extends object>(row: Row): Row {
  for (const name in row) {
    if (withoutNul(row[name]) !== row[name]) return asStored({ ...row, [name]: withoutNul(row[name]) });
  }
  return row;
}

/** While an upgrade is under way, the digests hold only the rows that it has come to. */
function isInDigests({ upgrading }: TableState, { table, row }: Change): boolean {
  if (!upgrading || table !== upgrading.table) return !upgrading || table < upgrading.table;
  return upgrading.after !== undefined && compareKeys(keyOf(table, row), upgrading.after) <= 0;
}

/**
 * Changes rows within one transaction, and their digests with them. A digest loses each row as it was found and gains
 * it as it was meant, so a row that someone else had changed leaves a difference that no later write makes up for.
 */
export class RowWriter {
  readonly #db: Db;
  readonly #keys: DigestKeys;
  readonly #changes: Change[] = [];
  readonly #emptied: Part[] = [];

  constructor(db: Db, keys: DigestKeys) {
    this.#db = db;
    this.#keys = keys;
  }

  get hasChanges(): boolean {
    return this.#changes.length + this.#emptied.length > 0;
  }

  async insert<Table extends DigestedTable>(table: Table, row: Tables[Table]): Promise<void> {
    await sql`insert into ${sql.table(table)} (${sql.join(Object.keys(row).map((name) => sql.ref(name)))})
      values (${sql.join(Object.values(row))})`.execute(this.#db);
    this.added(table, row);
  }

  /** As `put`, and quick for many rows of which few are there already. A row that was planted in the way then shows. */
  async putAll<Table extends DigestedTable>(table: Table, rows: readonly Tables[Table][]): Promise<void> {
    const columns: string[] = TABLE_KEYS[table];
    const idOf = (row: object): string => JSON.stringify(keyOf(table, row).map(withoutNul));
    for (const slice of inSlices(rows)) {
      const insert = this.#db.insertInto<keyof Tables>(table).values(slice);
      const keys = await insert
        .onConflict((conflict) => conflict.doNothing())
        .returning(columns.map((name) => sql.ref(name).as(name)))
        .execute();
      const inserted = new Set(keys.map(idOf));
      for (const row of slice) {
        if (inserted.delete(idOf(row))) this.added(table, row);
        else await this.put(table, row);
      }
    }
  }

  /** Inserts a row in place of the one with its key, if there is one. */
  async put<Table extends DigestedTable>(table: Table, row: Tables[Table]): Promise<void> {
    await this.remove(table, () => hasKey(table, keyOf(table, row)));
    await this.insert(table, row);
  }

  /** @param row the whole row, as this transaction has read it */
  async update<Table extends DigestedTable>(
    table: Table,
    row: Tables[Table],
    changes: Partial<Tables[Table]>,
  ): Promise<void> {
    const assignments = Object.entries(changes).map(([name, value]) => sql`${sql.ref(name)} = ${value}`);
    await sql`update ${sql.table(table)} set ${sql.join(assignments)}
      where ${hasKey(table, keyOf(table, row))}`.execute(this.#db);
    this.removed(table, row);
    this.added(table, { ...row, ...changes });
  }

  /** Gives the rows that went, so the condition must keep them few. */
  async remove<Table extends DigestedTable>(table: Table, condition: Condition<Table>): Promise<Tables[Table][]> {
    const removal = this.#db.deleteFrom<DigestedTable>(table).where(condition as unknown as Condition<DigestedTable>);
    const rows = (await removal.returningAll().execute()) as unknown as Tables[Table][];
    for (const row of rows) this.removed(table, row);
    return rows;
  }

  /** For a caller that writes with a statement of its own. */
  added<Table extends DigestedTable>(table: Table, meant: Tables[Table]): void {
    const row = asStored(meant);
    this.#changes.push({ table, row, digest: this.#keys.digestOf(table, row) });
  }

  removed<Table extends DigestedTable>(table: Table, row: Tables[Table]): void {
    this.#changes.push({ table, row, digest: -this.#keys.digestOf(table, row) });
  }

  /** States that a part is meant to have no rows any more, whatever had happened to them. */
  emptied(table: DigestedTable, part: string): void {
    this.#emptied.push({ table, part });
  }

  /** Brings the table of digests up to date, and gives its own new digest. Needs the write lock. */
  async settle(state: TableState): Promise<bigint> {
    const parts = new Map<string, Part & { digest: bigint; emptied?: true }>();
    for (const change of this.#changes) {
      if (!isInDigests(state, change)) continue;
      const { table, row, digest } = change;
      const part = partOf(table, row);
      const id = `${table}:${part}`;
      parts.set(id, { table, part, digest: addDigests(parts.get(id)?.digest ?? 0n, digest) });
    }
    for (const part of this.#emptied) parts.set(`${part.table}:${part.part}`, { ...part, digest: 0n, emptied: true });
    let total = state.digest;
    for (const found of await readParts(this.#db, [...parts.values()])) {
      total = addDigests(total, -this.#keys.digestOf('digests', found));
      const part = parts.get(`${found.table}:${found.part}`)!;
      if (!part.emptied) part.digest = addDigests(part.digest, this.#keys.openPart(found) ?? 0n);
      if (part.digest !== 0n) continue;
      await this.#db.deleteFrom('digests').where('table', '=', found.table).where('part', '=', found.part).execute();
    }
    const rows = [...parts.values()]
      .filter(({ digest }) => digest !== 0n)
      .map(({ table, part, digest }) => this.#keys.sealPart(table, part, digest));
    await writeParts(this.#db, rows);
    return rows.reduce((sum, row) => addDigests(sum, this.#keys.digestOf('digests', row)), total);
  }
}

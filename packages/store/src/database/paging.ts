import { sql, type SelectQueryBuilder } from 'kysely';
import { StoreError } from '../errors.ts';
import type { Page, PageQuery } from '../records.ts';
import type { Tables } from './schema.ts';

const DEFAULT_LIMIT = 100;
const MAX_LIMIT = 1000;

export function limitOf({ limit = DEFAULT_LIMIT }: PageQuery): number {
  if (Number.isInteger(limit) && limit >= 1 && limit <= MAX_LIMIT) return limit;
  throw new StoreError('INVALID', `The limit must be a whole number from 1 to ${MAX_LIMIT}`);
}

export function numericCursor({ cursor }: PageQuery): number | undefined {
  if (cursor === undefined) return undefined;
  if (/^\d{1,15}$/.test(cursor)) return Number(cursor);
  throw new StoreError('INVALID', 'The cursor is not one that this list gave');
}

/** A time in the one form that is stored, which sorts as text. */
export function timeOf(text: string, what: string): string {
  const time = new Date(/^\d{4}-\d\d-\d\d/.test(text) ? text : NaN);
  if (time.getUTCFullYear() <= 9999) return time.toISOString();
  throw new StoreError('INVALID', `${what} must be a time such as 2026-01-31T09:00:00Z`);
}

export function now(): string {
  return new Date().toISOString();
}

/** One page in the order of a unique column: a `name` ascending, or a `number` descending so that newest is first. */
export async function pageBy<Table extends keyof Tables, Row>(
  select: SelectQueryBuilder<Tables, Table, Row>,
  column: keyof Row & string,
  kind: 'name' | 'number',
  query: PageQuery,
): Promise<Page<Row>> {
  const limit = limitOf(query);
  const key = sql.ref(column);
  const byName = kind === 'name';
  const cursor = byName ? query.cursor : numericCursor(query);
  const rest = cursor === undefined ? select : select.where(key, byName ? '>' : '<', cursor);
  const rows = (await rest
    .orderBy(key, byName ? 'asc' : 'desc')
    .limit(limit + 1)
    .execute()) as Row[];
  return { items: rows.slice(0, limit), next: rows.length > limit ? String(rows[limit - 1]![column]) : null };
}

/** One page of those rows of a list by `id` that pass a test which the database cannot make. */
export async function pageWhere<Row extends { id: string }>(
  query: PageQuery,
  list: (query: PageQuery) => Promise<Page<Row>>,
  test: (row: Row) => boolean,
): Promise<Page<Row>> {
  const limit = limitOf(query);
  const rows: Row[] = [];
  for (let { cursor } = query; ;) {
    const page = await list({ cursor, limit: Math.min(limit + DEFAULT_LIMIT, MAX_LIMIT) });
    rows.push(...page.items.filter(test));
    if (rows.length > limit) return { items: rows.slice(0, limit), next: rows[limit - 1]!.id };
    if (page.next === null) return { items: rows, next: null };
    cursor = page.next;
  }
}

export function mapPage<From, To>({ items, next }: Page<From>, convert: (item: From) => To): Page<To> {
  return { items: items.map(convert), next };
}

/** The longest start of a list whose sizes fit the budget, and never less than one. */
export function withinBudget<Row extends { size: number }>(rows: Row[], budget: number): Row[] {
  let total = 0;
  return rows.filter((row, index) => (total += row.size) <= budget || index === 0);
}

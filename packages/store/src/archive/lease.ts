// One node at a time works on a recording. It names itself in the row, and every later write checks that.
import { StoreError } from '../errors.ts';
import type { Journal, Transaction } from '../journal/journal.ts';
import type { Db } from '../database/schema.ts';
import { readRow, type Row } from './rows.ts';

/** Longer than any one request may take. A node that is found dead loses its leases at once. */
const LEASE_MS = 15 * 60_000;
const RENEW_MS = 60_000;
const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 10 * 60_000;

export const RELEASED = { node: null, dueAt: null, error: null } as const;

type Writer = Pick<Journal, 'node' | 'transact'>;

/** Another node has the recording now, or it was deleted. That is no failure. */
export class Overtaken extends StoreError {
  constructor() {
    super('CONFLICT', 'The recording was deleted, or another node is archiving it');
  }
}

async function isFree(db: Db, { node, dueAt }: Row, self: string): Promise<boolean> {
  if (dueAt === null) return false;
  if (dueAt <= Date.now() || node === self) return true;
  if (node === null) return false;
  return !(
    await db.selectFrom('nodes').select('id').where('id', '=', node).where('state', '=', 'running').execute()
  )[0];
}

export class Lease {
  readonly #writer: Writer;
  #row: Row;
  #renewedAt = performance.now();

  private constructor(writer: Writer, row: Row) {
    this.#writer = writer;
    this.#row = row;
  }

  /** @param first makes the row if there is none, unless the recording is not to have one */
  static async take(
    writer: Writer,
    recording: string,
    first: (db: Db) => Promise<Row | undefined>,
  ): Promise<Lease | undefined> {
    const taken = await writer.transact(async ({ db, rows }) => {
      const found = await readRow(db, recording);
      if (found && !(await isFree(db, found, writer.node))) return undefined;
      const row = found ?? (await first(db));
      if (!row) return undefined;
      const leased = { ...row, node: writer.node, dueAt: Date.now() + LEASE_MS, attempts: row.attempts + 1 };
      await (found ? rows.update('archives', found, leased) : rows.insert('archives', leased));
      return leased;
    });
    return taken && new Lease(writer, taken);
  }

  get row(): Row {
    return this.#row;
  }

  /** Changes the row, unless it is no longer this node's or has changed its state. `also` may give more changes. */
  async update(changes: Partial<Row>, also?: (transaction: Transaction) => Promise<Partial<Row>>): Promise<void> {
    this.#row = await this.#withRow(async (transaction, found) => {
      const all = { ...changes, ...(await also?.(transaction)) };
      await transaction.rows.update('archives', found, all);
      return { ...found, ...all };
    });
  }

  /** Removes the row, on the same terms. */
  async drop(also: (transaction: Transaction) => Promise<unknown>): Promise<void> {
    await this.#withRow(async (transaction, { recording }) => {
      await transaction.rows.remove('archives', (where) => where('recording', '=', recording));
      await also(transaction);
    });
  }

  /** Call it before each request of a long transfer. */
  async renew(): Promise<void> {
    if (performance.now() - this.#renewedAt < RENEW_MS) return;
    await this.update({ dueAt: Date.now() + LEASE_MS });
    this.#renewedAt = performance.now();
  }

  /** @param dueAt when there is more to do; null for never */
  release(dueAt: number | null): Promise<void> {
    return this.update({ ...RELEASED, dueAt });
  }

  /** Gives the recording up until a later attempt, whatever state it has come to. */
  async fail(error: Error): Promise<void> {
    await this.#writer.transact(async ({ db, rows }) => {
      const found = await readRow(db, this.#row.recording);
      if (found?.node !== this.#writer.node) return;
      const waitMs = Math.min(MAX_RETRY_MS, FIRST_RETRY_MS * 2 ** (found.attempts - 1));
      const outcome =
        error instanceof Overtaken ? { dueAt: Date.now() } : { dueAt: Date.now() + waitMs, error: error.message };
      await rows.update('archives', found, { node: null, ...outcome });
    });
  }

  #withRow<T>(work: (transaction: Transaction, row: Row) => Promise<T>): Promise<T> {
    return this.#writer.transact(async (transaction) => {
      const found = await readRow(transaction.db, this.#row.recording);
      if (found?.node !== this.#writer.node || found.state !== this.#row.state) throw new Overtaken();
      return work(transaction, found);
    });
  }
}

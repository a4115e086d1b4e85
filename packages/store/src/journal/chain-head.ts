import { createHmac } from 'node:crypto';
import { EMPTY_CHAIN, type ChainHead } from '@sallyport/audit';
import { sql, type CompiledQuery } from 'kysely';
import { rowStatement } from '../database/row-statement.ts';
import type { Db, Tables } from '../database/schema.ts';
import type { TableState } from '../integrity/coverage.ts';
import { DigestKeys, deriveKey } from '../integrity/digest-keys.ts';

export interface Head extends ChainHead {
  /** Undefined while the store is still kept as format 1 kept it. */
  tables: TableState | undefined;
}

interface HeadRow {
  seq: number | null;
  hash: string | null;
  mac: string | null;
  last: number | null;
  opened: number | null;
}

const READ_HEAD = sql<HeadRow>`select seq, hash, mac,
  (select max(seq) from events) as last, (select max(seq) from activities) as opened
  from (select 1 as id) as one left join chain using (id)`;

const writeHead = rowStatement<Tables['chain']>(
  ['id', 'seq', 'hash', 'mac'],
  (names, values) => sql`insert into chain (${names}) ${values}
    on conflict (id) do update set seq = excluded.seq, hash = excluded.hash, mac = excluded.mac`,
);

/** It vouches for no row: those of a store whose head was forged are never taken on trust. */
export function emptyTables(): TableState {
  return { digest: 0n, writes: 0, firstEvent: 1 };
}

function writesOf({ tables }: Head): number {
  return tables?.writes ?? -1;
}

async function lastStored(db: Db, seq: number): Promise<ChainHead> {
  const row = await db.selectFrom('events').select('body').where('seq', '=', seq).executeTakeFirst();
  return { seq, hash: /"hash":"([0-9a-f]{64})"}$/.exec(row?.body ?? '')?.[1] ?? EMPTY_CHAIN.hash };
}

/**
 * The row that names the chain's last event. Signing every commit would cost too much, so its `mac` holds the state of
 * the tables, sealed under that event's name: no node extends or signs a chain that someone without the key has
 * written. Format 1 had a plain MAC there. No node writes one after the upgrade, so the upgrade cannot be run again.
 */
export class HeadKeeper {
  readonly keys: DigestKeys;
  readonly #format1Key: Uint8Array;
  #query: CompiledQuery<HeadRow> | undefined;
  /** The head as this node last committed it. */
  #known: Head = { ...EMPTY_CHAIN, tables: undefined };
  /** Most commits find the head that the last one left, and need not open it. */
  #written = { name: '', mac: '', text: '' };

  constructor(auditSeed: Uint8Array) {
    this.keys = new DigestKeys(auditSeed);
    this.#format1Key = deriveKey(auditSeed, 'sallyport-head-v1');
  }

  /** Needs no lock, and so cannot tell a rollback. */
  async tableState(db: Db): Promise<TableState | undefined> {
    const { head, forged } = this.#open(await this.#row(db));
    return forged ? emptyTables() : head.tables;
  }

  /** `fault` says how it was tampered with, if it was. `head` is a place to go on from in any case. */
  async read(db: Db): Promise<{ head: Head; fault: string | undefined }> {
    const row = await this.#row(db);
    const { head, forged } = this.#open(row);
    const last = row.last ?? 0;
    const opened = row.opened ?? 0;
    const known = this.#known;
    let fault: string;
    if (forged) fault = 'the head of the chain was forged';
    else if (last > head.seq) fault = `events were added after ${head.seq}`;
    else if (opened > head.seq) fault = `the log was rolled back from event ${opened} or later`;
    else if (head.seq < known.seq || (head.seq === known.seq && head.hash !== known.hash)) {
      fault = `the log was rolled back from event ${known.seq}`;
    } else if (writesOf(head) < writesOf(known)) fault = 'the tables were rolled back';
    else return { head, fault: undefined };
    const tables = { ...(head.tables ?? emptyTables()), writes: Math.max(0, writesOf(head), writesOf(known)) };
    return { head: { ...(await lastStored(db, Math.max(last, opened))), tables }, fault };
  }

  async write(db: Db, { seq, hash, tables }: Head): Promise<void> {
    const name = `${seq}:${hash}`;
    if (tables) {
      const text = JSON.stringify({ ...tables, digest: String(tables.digest) });
      this.#written = { name, text, mac: this.keys.seal(name, text) };
    }
    await writeHead(db, [{ id: 1, seq, hash, mac: tables ? this.#written.mac : this.#format1Mac(name) }]);
  }

  committed(head: Head): void {
    if (writesOf(head) >= writesOf(this.#known)) this.#known = head;
  }

  async #row(db: Db): Promise<HeadRow> {
    return (await db.executeQuery((this.#query ??= READ_HEAD.compile(db)))).rows[0]!;
  }

  #open({ seq, hash, mac }: HeadRow): { head: Head; forged: boolean } {
    const head = { seq: seq ?? 0, hash: hash ?? EMPTY_CHAIN.hash };
    const name = `${head.seq}:${head.hash}`;
    const isOwn = mac === this.#written.mac && name === this.#written.name;
    const text = isOwn ? this.#written.text : this.keys.open(name, mac);
    if (text === undefined) return { head: { ...head, tables: undefined }, forged: mac !== this.#format1Mac(name) };
    const state = JSON.parse(text) as Omit<TableState, 'digest'> & { digest: string };
    return { head: { ...head, tables: { ...state, digest: BigInt(state.digest) } }, forged: false };
  }

  #format1Mac(name: string): string {
    return createHmac('sha256', this.#format1Key).update(name).digest('hex');
  }
}

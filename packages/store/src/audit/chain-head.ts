import { createHmac } from 'node:crypto';
import { EMPTY_CHAIN, type ChainHead } from '@sallyport/audit';
import { sql, type CompiledQuery } from 'kysely';
import { rowStatement } from '../database/row-statement.ts';
import type { Db, Tables } from '../database/schema.ts';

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

async function lastStored(db: Db, seq: number): Promise<ChainHead> {
  const row = await db.selectFrom('events').select('body').where('seq', '=', seq).executeTakeFirst();
  return { seq, hash: /"hash":"([0-9a-f]{64})"}$/.exec(row?.body ?? '')?.[1] ?? EMPTY_CHAIN.hash };
}

/**
 * The row that names the chain's last event. Signing every commit would cost too much, so the row carries a MAC: no
 * node extends or signs a chain that someone without the key has written.
 */
export class HeadKeeper {
  readonly #key: Uint8Array;
  #query: CompiledQuery<HeadRow> | undefined;
  /** The head as this node last committed it. */
  #known: ChainHead = EMPTY_CHAIN;
  #lastMac = { message: '', mac: '' };

  constructor(auditSeed: Uint8Array) {
    this.#key = createHmac('sha256', auditSeed).update('sallyport-head-v1').digest();
  }

  /** `fault` says how it was tampered with, if it was. `head` is a place to go on from in any case. */
  async read(db: Db): Promise<{ head: ChainHead; fault: string | undefined }> {
    const row = (await db.executeQuery((this.#query ??= READ_HEAD.compile(db)))).rows[0]!;
    const head = { seq: row.seq ?? 0, hash: row.hash ?? EMPTY_CHAIN.hash };
    const last = row.last ?? 0;
    const opened = row.opened ?? 0;
    const known = this.#known;
    let fault: string | undefined;
    if (row.mac !== this.#mac(head)) fault = 'the head of the chain was forged';
    else if (last > head.seq) fault = `events were added after ${head.seq}`;
    else if (opened > head.seq) fault = `the log was rolled back from event ${opened} or later`;
    else if (head.seq < known.seq || (head.seq === known.seq && head.hash !== known.hash)) {
      fault = `the log was rolled back from event ${known.seq}`;
    }
    return { head: fault ? await lastStored(db, Math.max(last, opened)) : head, fault };
  }

  async write(db: Db, { seq, hash }: ChainHead): Promise<void> {
    await writeHead(db, [{ id: 1, seq, hash, mac: this.#mac({ seq, hash }) }]);
  }

  committed({ seq, hash }: ChainHead): void {
    this.#known = { seq, hash };
  }

  #mac({ seq, hash }: ChainHead): string {
    const message = `${seq}:${hash}`;
    if (message !== this.#lastMac.message) {
      this.#lastMac = { message, mac: createHmac('sha256', this.#key).update(message).digest('hex') };
    }
    return this.#lastMac.mac;
  }
}

import type { EventEmitter } from 'node:events';
import {
  SigningKey,
  chainEvent,
  draftEvent,
  redactEvent,
  type AuditEvent,
  type Draft,
  type NewEvent,
  type Redactor,
} from '@sallyport/audit';
import { sql } from 'kysely';
import type { TableState } from '../integrity/coverage.ts';
import { insertMessage } from './bus.ts';
import type { Database } from '../database/database.ts';
import { rowStatement } from '../database/row-statement.ts';
import type { Db, EventRow } from '../database/schema.ts';
import type { DigestKeys } from '../integrity/digest-keys.ts';
import { RowWriter } from '../integrity/row-writer.ts';
import type { StoreSignals } from '../records.ts';
import type { KeyRing } from '../sealing/key-ring.ts';
import { projectActivities } from '../activities/rows.ts';
import { HeadKeeper, type Head } from './chain-head.ts';
import type { ChunkStore } from './chunk-store.ts';
import { indexedColumns } from './event-rows.ts';
import { planRemoval } from './removal-plan.ts';

export const BLOCK_EVENTS = 1024;

/** A change, with the events and messages that commit with it. */
export interface Transaction {
  /** For reading. Tables with digests are written through `rows`. */
  db: Db;
  rows: RowWriter;
  keys: DigestKeys;
  chunks: ChunkStore;
  /** The head of the chain. What is changed in it is written with the commit. */
  head(): Promise<Head>;
  append(...events: (NewEvent | Draft)[]): Promise<AuditEvent[]>;
  checkpoint(reason: string): Promise<AuditEvent<'audit.checkpoint'>>;
  publish(topic: string, body?: unknown, to?: string): Promise<void>;
}

/** What a transaction did, to be told once it has committed. */
interface Outcome<T> {
  result: T;
  head?: Head;
  events: AuditEvent[];
  published: boolean;
}

const insertRows = rowStatement<EventRow>(
  ['seq', 'time', 'type', 'user', 'session', 'target', 'host', 'dialled', 'port', 'body'],
  (names, values) => sql`insert into events (${names}) ${values}`,
);

async function insertEvents(transaction: Transaction, events: AuditEvent[]): Promise<void> {
  const { db } = transaction;
  const rows = events.map((event) => Object.assign(indexedColumns(event), { body: JSON.stringify(event) }));
  await insertRows(db, rows);
  for (const { seq } of events.filter((event) => event.seq % BLOCK_EVENTS === 0)) {
    await sql`insert into blocks (last, earliest, latest)
      select max(seq), min(time), max(time) from events where seq > ${seq - BLOCK_EVENTS} and seq <= ${seq}
      on conflict (last) do update set earliest = excluded.earliest, latest = excluded.latest`.execute(db);
  }
  // A node that was taken for dead may write on, and end, a recording that has been removed meanwhile.
  await planRemoval(transaction, await projectActivities(db, transaction.rows, events));
}

/** Every change to the store passes through here, so that it and its record commit together. */
export class Journal {
  readonly database: Database;
  readonly node: string;
  readonly signals: EventEmitter<StoreSignals & { published: [] }>;
  readonly signingKey: SigningKey;
  readonly chunks: ChunkStore;
  readonly #keeper: HeadKeeper;
  readonly #ring: KeyRing;
  readonly #redactor: Redactor;

  constructor(
    database: Database,
    node: string,
    ring: KeyRing,
    redactor: Redactor,
    signals: Journal['signals'],
    openChunks: (journal: Journal) => ChunkStore,
  ) {
    this.database = database;
    this.node = node;
    this.signals = signals;
    this.signingKey = new SigningKey(ring.auditSeed);
    this.#keeper = new HeadKeeper(ring.auditSeed);
    this.#ring = ring;
    this.#redactor = redactor;
    this.chunks = openChunks(this);
  }

  get read(): Db {
    return this.database.read;
  }

  get keys(): DigestKeys {
    return this.#keeper.keys;
  }

  /** An event as it is stored: within its limits, and with its free text redacted. */
  draft(event: NewEvent | Draft): Draft {
    return redactEvent(draftEvent(event), this.#redactor);
  }

  tableState(db: Db): Promise<TableState | undefined> {
    return this.#keeper.tableState(db);
  }

  async transact<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    return this.#announce(await this.database.write((db) => this.#ring.during(db, () => this.#run(db, work))));
  }

  /**
   * For rows that depend on no others, and hold nothing sealed. Other nodes wait only while the digests are updated,
   * and during `locked`, which may do all that `transact` may.
   */
  async transactAlongside(
    work: (rows: RowWriter) => Promise<void>,
    locked?: (transaction: Transaction) => Promise<void>,
  ): Promise<void> {
    const outcome = await this.database.writeAlongside((db, lock) =>
      this.#run(db, async (transaction) => {
        await work(transaction.rows);
        await lock();
        if (locked) await this.#ring.during(db, () => locked(transaction));
      }),
    );
    this.#announce(outcome);
  }

  async #run<T>(db: Db, work: (transaction: Transaction) => Promise<T>): Promise<Outcome<T>> {
    const outcome: Omit<Outcome<T>, 'result'> = { events: [], published: false };
    const extend = async (drafts: Draft[], key?: SigningKey): Promise<AuditEvent[]> => {
      if (drafts.length === 0) return [];
      const head = await transaction.head();
      const events = drafts.map((draft) => {
        const event = chainEvent(head, this.node, draft, key);
        [head.seq, head.hash] = [event.seq, event.hash];
        return event;
      });
      await insertEvents(transaction, events);
      outcome.events.push(...events);
      return events;
    };
    const transaction: Transaction = {
      db,
      rows: new RowWriter(db, this.keys),
      keys: this.keys,
      chunks: this.chunks,
      head: async () => {
        if (outcome.head) return outcome.head;
        const { head, fault } = await this.#keeper.read(db);
        outcome.head = head;
        if (fault) await transaction.append({ type: 'audit.break', reason: fault });
        return head;
      },
      append: (...events) => extend(events.map((event) => this.draft(event))),
      checkpoint: async (reason) => {
        const draft = draftEvent({ type: 'audit.checkpoint', reason, key: '', signature: '' });
        return (await extend([draft], this.signingKey))[0] as AuditEvent<'audit.checkpoint'>;
      },
      publish: async (topic, body, to) => {
        await insertMessage(transaction, { topic, body, from: this.node }, to);
        await this.database.notify(db);
        outcome.published = true;
      },
    };
    const result = await work(transaction);
    if (outcome.head || transaction.rows.hasChanges) await this.#writeHead(transaction);
    return { ...outcome, result };
  }

  async #writeHead(transaction: Transaction): Promise<void> {
    const head = await transaction.head();
    if (head.tables) {
      head.tables.digest = await transaction.rows.settle(head.tables);
      head.tables.writes++;
    }
    await this.#keeper.write(transaction.db, head);
  }

  #announce<T>({ result, head, events, published }: Outcome<T>): T {
    if (head) this.#keeper.committed(head);
    if (events.length > 0) {
      this.signals.emit('events', events);
      this.signals.emit('advance', events.at(-1)!.seq);
    }
    if (published) this.signals.emit('published');
    return result;
  }
}

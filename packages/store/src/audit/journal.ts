import type { EventEmitter } from 'node:events';
import {
  SigningKey,
  chainEvent,
  draftEvent,
  type AuditEvent,
  type ChainHead,
  type Draft,
  type NewEvent,
} from '@sallyport/audit';
import { sql } from 'kysely';
import { insertMessage } from '../cluster/bus.ts';
import type { Database } from '../database/database.ts';
import { rowStatement } from '../database/row-statement.ts';
import type { Db, EventRow } from '../database/schema.ts';
import type { StoreSignals } from '../records.ts';
import { projectActivities } from './activities.ts';
import { HeadKeeper } from './chain-head.ts';
import { indexedColumns } from './event-rows.ts';

export const BLOCK_EVENTS = 1024;

/** A change, with the events and messages that commit with it. */
export interface Transaction {
  db: Db;
  append(...events: (NewEvent | Draft)[]): Promise<AuditEvent[]>;
  checkpoint(reason: string): Promise<AuditEvent<'audit.checkpoint'>>;
  publish(topic: string, body?: unknown, to?: string): Promise<void>;
}

const insertRows = rowStatement<EventRow>(
  ['seq', 'time', 'type', 'user', 'session', 'target', 'host', 'dialled', 'port', 'body'],
  (names, values) => sql`insert into events (${names}) ${values}`,
);

async function insertEvents(db: Db, events: AuditEvent[]): Promise<void> {
  const rows = events.map((event) => Object.assign(indexedColumns(event), { body: JSON.stringify(event) }));
  await insertRows(db, rows);
  for (const { seq } of events.filter((event) => event.seq % BLOCK_EVENTS === 0)) {
    await sql`insert into blocks (last, earliest, latest)
      select max(seq), min(time), max(time) from events where seq > ${seq - BLOCK_EVENTS} and seq <= ${seq}
      on conflict (last) do update set earliest = excluded.earliest, latest = excluded.latest`.execute(db);
  }
  await projectActivities(db, events);
}

/** Every change to the store passes through here, so that it and its record commit together. */
export class Journal {
  readonly database: Database;
  readonly node: string;
  readonly signals: EventEmitter<StoreSignals & { published: [] }>;
  readonly signingKey: SigningKey;
  readonly #keeper: HeadKeeper;

  constructor(database: Database, node: string, auditSeed: Uint8Array, signals: Journal['signals']) {
    this.database = database;
    this.node = node;
    this.signals = signals;
    this.signingKey = new SigningKey(auditSeed);
    this.#keeper = new HeadKeeper(auditSeed);
  }

  get read(): Db {
    return this.database.read;
  }

  async transact<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    const written: AuditEvent[] = [];
    let published = false;
    const result = await this.database.write((db) => {
      written.length = 0;
      const extend = async (drafts: Draft[], key?: SigningKey): Promise<AuditEvent[]> => {
        if (drafts.length === 0) return [];
        const found = await this.#keeper.read(db);
        let head: ChainHead = found.head;
        const link = (draft: Draft, signer?: SigningKey): AuditEvent =>
          (head = chainEvent(head, this.node, draft, signer));
        const alarm =
          found.fault && written.length === 0 ? [link(draftEvent({ type: 'audit.break', reason: found.fault }))] : [];
        const events = drafts.map((draft) => link(draft, key));
        await insertEvents(db, [...alarm, ...events]);
        await this.#keeper.write(db, head);
        written.push(...alarm, ...events);
        return events;
      };
      return work({
        db,
        append: (...events) => extend(events.map(draftEvent)),
        checkpoint: async (reason) => {
          const draft = draftEvent({ type: 'audit.checkpoint', reason, key: '', signature: '' });
          return (await extend([draft], this.signingKey))[0] as AuditEvent<'audit.checkpoint'>;
        },
        publish: async (topic, body, to) => {
          await insertMessage(db, { topic, body, from: this.node }, to);
          await this.database.notify(db);
          published = true;
        },
      });
    });
    const last = written.at(-1);
    if (last) {
      this.#keeper.committed(last);
      this.signals.emit('events', written);
      this.signals.emit('advance', last.seq);
    }
    if (published) this.signals.emit('published');
    return result;
  }
}

import { setImmediate as breathe } from 'node:timers/promises';
import { ChainVerifier, type AuditEvent, type Checkpoint, type Verdict, type VerifyOptions } from '@sallyport/audit';
import { sql } from 'kysely';
import { schemaOf } from '../database/migrations.ts';
import { withinBudget } from '../database/paging.ts';
import { inSlices, type Db, type EventRow } from '../database/schema.ts';
import { StoreError } from '../errors.ts';
import { ArchivePass, type ArchiveCheck } from './archive-check.ts';
import { findContradictedRow } from './inherited-rows.ts';
import { findChangedRows } from '../journal/table-check.ts';
import { finishUpgrade } from '../journal/upgrade.ts';
import { checkDerived, checkRecording, type Fault } from './derived-rows.ts';
import type { Journal } from '../journal/journal.ts';
import { matchesEncryption } from '../recordings/digest-check.ts';
import { prunedSoFar, type Pruned } from './retention.ts';

/** Each page is read in a snapshot of its own, with the rows that are derived from it. */
const PAGE_EVENTS = 250;
const PAGE_BYTES = 2 * 1024 * 1024;
/** An archived recording takes a few round trips. */
const RECORDINGS_AT_ONCE = 8;
/** How often the check begins again because another run of retention has started. */
const MAX_ATTEMPTS = 100;

async function readPage(db: Db, after: number, through: number): Promise<EventRow[]> {
  const rest = db.selectFrom('events').where('seq', '>', after).orderBy('seq');
  const sizes = await rest
    .select(['seq', sql<number>`octet_length(body)`.as('size')])
    .where('seq', '<=', through)
    .limit(PAGE_EVENTS)
    .execute();
  const last = withinBudget(sizes, PAGE_BYTES).at(-1);
  return last ? rest.selectAll().where('seq', '<=', last.seq).execute() : [];
}

/** One pass over the events up to a checkpoint, beside writes, deletions and retention. */
class ChainPass {
  readonly #journal: Journal;
  readonly #archive: ArchivePass;
  readonly #options: VerifyOptions;
  readonly #closing: number;
  #verifier: ChainVerifier;
  #pruned: Pruned | undefined;
  /** The last row that was read. */
  #after: number | undefined;
  #recordings = 0;
  /** Reported unless the chain itself has a problem, which would be its cause. */
  #doubt: Fault | undefined;

  constructor(journal: Journal, archive: ArchivePass, options: VerifyOptions, closing: Checkpoint) {
    this.#journal = journal;
    this.#archive = archive;
    this.#options = options;
    this.#closing = closing.seq;
    this.#verifier = new ChainVerifier(options, 'store');
  }

  /** Undefined when retention has removed unread events on the word of an event beyond the checkpoint. */
  async run(): Promise<Verdict | undefined> {
    for (; !this.#verifier.settled; await breathe()) {
      const events = await this.#journal.database.snapshot((db) => this.#checkPage(db));
      if (events === 'overtaken') return undefined;
      if (events === 'end') break;
      const ends = events.filter((event) => event.type === 'recording.end');
      for (const slice of inSlices(ends, RECORDINGS_AT_ONCE))
        await Promise.all(slice.map((end) => this.#checkRecording(end)));
      for (const event of events.filter((one) => one.type === 'recording.encrypt')) {
        if (!(await matchesEncryption(this.#journal, event))) this.#mismatch(event);
      }
    }
    const verdict = { ...this.#verifier.finish(), recordings: this.#recordings };
    return failing(verdict, this.#doubt);
  }

  async #checkPage(db: Db): Promise<AuditEvent[] | 'end' | 'overtaken'> {
    if (this.#after === this.#closing) return 'end';
    const pruned = (this.#pruned = await prunedSoFar(db, this.#pruned));
    const firstEvent = (await this.#journal.tableState(db))?.firstEvent ?? 1;
    if (firstEvent > (this.#after ?? 0) + 1) {
      if (pruned.seq > this.#closing) return 'overtaken';
      // What was read is gone, and the chain now starts further on.
      [this.#verifier, this.#after, this.#recordings] = [new ChainVerifier(this.#options, 'store'), undefined, 0];
    }
    const rows = await readPage(db, this.#after ?? Number.MIN_SAFE_INTEGER, this.#closing);
    if (rows.length === 0) return 'end';
    if (this.#after === undefined && rows[0]!.seq !== firstEvent) {
      const message = `The log starts at event ${rows[0]!.seq}, but retention left it at event ${firstEvent}`;
      this.#doubt ??= { kind: 'changed', seq: Math.min(rows[0]!.seq, firstEvent), message };
    }
    this.#after = rows.at(-1)!.seq;
    const page = rows.flatMap((row) => {
      const event = this.#verifier.add(row.body);
      return event ? [{ row, event }] : [];
    });
    const fault = await checkDerived(db, page, pruned, (doubt) => (this.#doubt ??= doubt));
    if (fault) this.#verifier.fail(fault.kind, fault.seq, fault.message);
    return page.map(({ event }) => event);
  }

  async #checkRecording(end: AuditEvent<'recording.end'>): Promise<void> {
    if (end.seq <= this.#pruned!.recordingsThrough) return;
    const state = await this.#archive.around(end.recording, () => checkRecording(this.#journal, end));
    if (state instanceof StoreError) this.#verifier.fail('recording', end.seq, state.message);
    if (state === 'intact') this.#recordings++;
    if (state === 'changed') this.#mismatch(end);
  }

  #mismatch({ seq, recording }: { seq: number; recording: string }): void {
    this.#verifier.fail('recording', seq, `Recording ${recording} does not match event ${seq}`);
  }
}

/** Adds a fault to a verdict that has none. */
function failing(verdict: Verdict, problem: Fault | undefined): Verdict {
  return verdict.ok && problem ? { ...verdict, ok: false, problem } : verdict;
}

/** No event tells when a table was changed, so the fault names the last. */
async function findTableFault(journal: Journal, seq: number): Promise<Fault | undefined> {
  const inherited = (await journal.tableState(journal.read))?.inherited;
  const { database } = journal;
  const message =
    (await database.findChangedStructure(schemaOf(database))) ??
    (await findChangedRows(journal)) ??
    (inherited && (await findContradictedRow(journal)));
  return message === undefined ? undefined : { kind: 'changed', seq, message };
}

export async function verifyStore(
  journal: Journal,
  archive: ArchiveCheck,
  { checkpoint, publicKey = journal.signingKey.publicKey }: Partial<VerifyOptions>,
): Promise<Verdict> {
  await finishUpgrade(journal);
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const closing = await journal.transact((transaction) => transaction.checkpoint('verify'));
    const pass = new ArchivePass(journal, archive);
    const verdict = await new ChainPass(journal, pass, { publicKey, checkpoint }, closing).run();
    if (verdict)
      return pass.finish(verdict.ok ? failing(verdict, await findTableFault(journal, closing.seq)) : verdict);
  }
  throw new StoreError('CONFLICT', 'Retention ran while the log was being checked. Try again.');
}

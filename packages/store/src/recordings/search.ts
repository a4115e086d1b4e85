// Text search. Filters say where a phrase may be, and only that text is decrypted and compared.
import { setImmediate as breathe } from 'node:timers/promises';
import type { TextLine } from '@sallyport/audit';
import { sql } from 'kysely';
import { MAX_DETAIL_LENGTH } from '../activities/rows.ts';
import { mayContain } from '../database/may-contain.ts';
import { limitOf, numericCursor } from '../database/paging.ts';
import { rowStatement } from '../database/row-statement.ts';
import type { Tables } from '../database/schema.ts';
import type { Journal } from '../journal/journal.ts';
import type { SearchPage } from '../recording-records.ts';
import type { ActivityQuery } from '../records.ts';
import type { KeyKeeper } from './keys.ts';
import { CandidateFinder, type Candidate, type Span } from './text-index/candidates.ts';
import { Hits } from './text-index/hits.ts';
import { Phrase } from './text-index/phrase.ts';
import { PIECE_COST, PLACES_PER_CHUNK, openPiece, type Transcript } from './text-index/pieces.ts';
import type { TextWriter } from './text-index/writer.ts';

/** The work of one page, in characters compared. The page then ends, and its cursor says where to go on. */
const MAX_PAGE_COST = 128 * 1024 * 1024;
/** Looking at a recording or a filter in the database costs as much as comparing this many characters. */
const ROW_COST = 256;
/** What one statement reads. SQLite blocks its thread meanwhile, so each must be short. */
const COST_PER_READ = 1024 * 1024;
const PLAIN_CHUNKS_PER_READ = 32;

/** `SEQ` goes on below that recording, and `SEQ-PLACE` within it. */
const CURSOR_WITHIN = /^(\d{1,15})-(\d{1,15})$/;

type Piece = Omit<Tables['texts'], 'bytes'>;

export interface Found {
  /** Of `recording.start`. */
  seq: number;
  hits: TextLine[];
  /** The page's work ran out within this recording. */
  unfinished: boolean;
}

const readPieces = rowStatement<Span, Piece>(
  ['recording', 'first', 'last'],
  (names, values) => sql`with wanted (${names}) as (${values})
    select texts.recording, place, data from wanted cross join texts where texts.recording = wanted.recording
    and place between cast(wanted.first as bigint) and cast(wanted.last as bigint)`,
);

/** In order, from a place on, and with no piece twice. */
function readsOf({ spans }: Candidate, start: number): Span[] {
  let next = start;
  return spans
    .toSorted((one, other) => one.first - other.first)
    .flatMap((span) => {
      if (span.last < next) return [];
      // Only a blank that is read whole can be filled in.
      const read: Span = span.first < next ? { ...span, first: next, state: 'closed' } : span;
      next = span.last + 1;
      return [read];
    });
}

/** One page of a search. */
export class PhraseSearch {
  readonly #journal: Journal;
  readonly #keeper: KeyKeeper;
  readonly #writer: TextWriter;
  readonly #phrase: Phrase;
  readonly #finder: CandidateFinder;
  readonly #limit: number;
  readonly #start: { before: number; place: number };
  /** The pieces that were read ahead, together with an earlier one. */
  readonly #opened = new Map<Span, { pieces: Piece[]; key: Uint8Array | undefined }>();
  #work = MAX_PAGE_COST;
  #mayWrite = true;

  constructor(journal: Journal, keeper: KeyKeeper, writer: TextWriter, query: ActivityQuery & { q: string }) {
    this.#journal = journal;
    this.#keeper = keeper;
    this.#writer = writer;
    this.#phrase = new Phrase(query.q);
    this.#finder = new CandidateFinder(journal.database, writer.hash, query, this.#phrase.folded);
    this.#limit = limitOf(query);
    const within = CURSOR_WITHIN.exec(query.cursor ?? '');
    this.#start = within
      ? { before: Number(within[1]) + 1, place: Number(within[2]) }
      : { before: numericCursor(query) ?? Number.MAX_SAFE_INTEGER, place: 0 };
  }

  async run(): Promise<SearchPage<Found>> {
    const items: Found[] = [];
    for (let { before } = this.#start; ; await breathe()) {
      const { candidates, from, rows } = await this.#finder.step(before);
      const reads = candidates.map((candidate) => readsOf(candidate, this.#startOf(candidate)));
      for (const [at, candidate] of candidates.entries()) {
        const { seq } = candidate;
        const hits = new Hits();
        if (this.#startOf(candidate) === 0) await this.#searchCommand(candidate, hits);
        const stop = await (candidate.plain ? this.#searchPlain(candidate, hits) : this.#searchPieces(reads, at, hits));
        if (!hits.isEmpty) {
          if (items.length === this.#limit) return { items, next: String(seq + 1) };
          // A recording is cut short only if it had a whole page's work to itself.
          if (stop !== undefined && seq < this.#start.before - 1)
            return { items, next: String(seq + 1), partial: true };
          items.push({ seq, hits: hits.shown(), unfinished: stop !== undefined });
        }
        if (this.#work > 0) continue;
        return { items, next: stop === undefined || !hits.isEmpty ? String(seq) : `${seq}-${stop}`, partial: true };
      }
      if (from === undefined) return { items, next: null };
      before = from;
      if ((this.#work -= rows * ROW_COST) <= 0) return { items, next: String(before), partial: true };
    }
  }

  #startOf({ seq }: Candidate): number {
    return seq === this.#start.before - 1 ? this.#start.place : 0;
  }

  async #searchCommand({ seq, opening }: Candidate, hits: Hits): Promise<void> {
    const commandIn = (json = '{}'): string | undefined => (JSON.parse(json) as { command?: string }).command;
    let command = commandIn(opening);
    if (command?.length === MAX_DETAIL_LENGTH) {
      const event = this.#journal.read.selectFrom('events').select('body').where('seq', '=', seq);
      command = commandIn((await event.executeTakeFirst())?.body) ?? command;
      this.#work -= PIECE_COST;
    }
    this.#work -= command?.length ?? 0;
    this.#phrase.findInCommand(command, hits);
  }

  #compare(transcript: Transcript, hits: Hits): void {
    const { cost } = hits;
    this.#phrase.findIn(transcript, hits);
    this.#work -= PIECE_COST + transcript.text.length + hits.cost - cost;
  }

  /** Adds the hits of candidate `at`. If the page's work runs out, gives the place at which to go on. */
  async #searchPieces(reads: Span[][], at: number, hits: Hits): Promise<number | undefined> {
    for (const [number, read] of reads[at]!.entries()) {
      if (hits.isFull) break;
      if (number > 0 && this.#work <= 0) return read.first;
      if (!this.#opened.has(read)) await this.#readAhead(reads, at, number);
      const { pieces, key } = this.#opened.get(read)!;
      // A recording without a key is being removed.
      if (!key) break;
      if (read.state === 'blank')
        await this.#searchBlank(
          read,
          pieces.map((piece) => ({ ...piece, ...openPiece(key, piece) })),
          hits,
        );
      else for (const piece of pieces) if (!hits.isFull) this.#compare(openPiece(key, piece), hits);
    }
    return undefined;
  }

  async #searchBlank(blank: Span, pieces: (Piece & Transcript)[], hits: Hits): Promise<void> {
    for (const piece of pieces) this.#compare(piece, hits);
    if (!this.#mayWrite || pieces.length !== blank.last - blank.first + 1) return;
    this.#work -= blank.cost;
    // A store that takes no writes can still be searched. The blank then stays for a later search.
    await this.#writer.fillIn(blank, pieces).catch(() => (this.#mayWrite = false));
  }

  async #readAhead(reads: Span[][], at: number, number: number): Promise<void> {
    const batch: Span[] = [];
    for (let cost = 0; at < reads.length && cost < COST_PER_READ; at++, number = 0) {
      for (; number < reads[at]!.length && cost < COST_PER_READ; cost += batch.at(-1)!.cost + PIECE_COST) {
        batch.push(reads[at]![number++]!);
      }
    }
    await breathe();
    const db = this.#journal.read;
    const all = (await readPieces(db, batch)).sort((one, other) => one.place - other.place);
    const pieces = Map.groupBy(all, ({ recording }) => recording);
    const keys = await this.#keeper.read(db, [...pieces.keys()]);
    this.#opened.clear();
    for (const read of batch) {
      const own = pieces.get(read.recording)?.filter(({ place }) => place >= read.first && place <= read.last);
      this.#opened.set(read, { pieces: own ?? [], key: keys.get(read.recording)?.text });
    }
  }

  /** As `#searchPieces`, for a recording with plain text. That may be encrypted meanwhile, so one statement reads both. */
  async #searchPlain(candidate: Candidate, hits: Hits): Promise<number | undefined> {
    const { recording } = candidate;
    const { read: db, engine } = this.#journal.database;
    const mayMatch = mayContain(engine, 'text', this.#phrase.folded);
    for (let place = this.#startOf(candidate); !hits.isFull; await breathe()) {
      const { rows } = await sql<Piece & Transcript & { size: number }>`select *, null as data from (
          select recording, "index" * ${sql.lit(PLACES_PER_CHUNK)} as place, octet_length(text) as size,
            case when ${mayMatch} then text end as text, moments
          from transcripts where recording = ${recording} and "index" >= ${Math.ceil(place / PLACES_PER_CHUNK)}
          order by "index" limit ${PLAIN_CHUNKS_PER_READ}) as plain
        union all select recording, place, 0, null, null, data from (
          select * from texts where recording = ${recording} and place >= ${place}
          order by place limit ${PLAIN_CHUNKS_PER_READ}) as encrypted
        order by place limit ${PLAIN_CHUNKS_PER_READ}`.execute(db);
      const key = rows.some(({ data }) => data) && (await this.#keeper.get(db, recording))?.text;
      for (const row of rows) {
        if (hits.isFull) break;
        if (row.text !== null) this.#compare(row, hits);
        else if (row.data && key) this.#compare(openPiece(key, row), hits);
        else this.#work -= row.size + ROW_COST;
      }
      if (rows.length < PLAIN_CHUNKS_PER_READ) break;
      const last = rows.at(-1)!;
      place = last.place + (last.data ? 1 : PLACES_PER_CHUNK);
      if (this.#work <= 0 && !hits.isFull) return place;
    }
    return undefined;
  }
}

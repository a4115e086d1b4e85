// Writes encrypted text and its filters. Filters are kept in the order of the list of recordings, by the `seq` of
// `recording.start`, so that a search reads only as many as its page needs.
import { randomInt } from 'node:crypto';
import { foldCase, type TextLine } from '@sallyport/audit';
import { sql } from 'kysely';
import { slotOf } from '../../activities/rows.ts';
import { rowStatement } from '../../database/row-statement.ts';
import { inSlices, type Db, type Tables } from '../../database/schema.ts';
import type { RowWriter } from '../../integrity/row-writer.ts';
import type { Journal } from '../../journal/journal.ts';
import { BLANK, FilterHash, joinFilters } from './filter.ts';
import { PIECE_COST, PLACES_PER_CHUNK, sealPiece, transcriptOf, type Transcript } from './pieces.ts';

/** The `seq` of a filter that was written before its `recording.start` had committed. Every search reads these. */
export const UNPLACED = 0;
/** After this many of those, they are moved to their place. */
const UNPLACED_PER_MOVE = 64;

/** A piece has about this many characters. Each block of a piece gets a filter, and blocks that are alike share one. */
const PIECE_LENGTH = 64 * 1024;
const BLOCK_LENGTH = 8 * 1024;
/**
 * Filters and compression would triple what a flood of text costs to store. So once a recording is past its first
 * chunks, a chunk with more than one piece is not compressed, and gets a blank filter, which every phrase passes. The
 * first search that reads it fills that in.
 */
const CHUNKS_BEFORE_BLANKS = 4;
/** The most that a search opens on the word of one filter. */
const MAX_FILTER_COST = 256 * 1024;
const MAX_FILTER_ID = 2 ** 47;

type Filter = Tables['textFilters'];
type Owner = Pick<Filter, 'seq' | 'recording'>;

export interface NewText {
  recording: string;
  index: number;
  lines: readonly TextLine[];
  key: Uint8Array;
  /** No session waits for it. */
  isOld?: boolean;
}

const readSeqs = rowStatement<{ slot: string }, { slot: string; seq: number }>(
  ['slot'],
  (_names, values) => sql`select slot, seq from activities where kind = 'recording' and slot in (${values})`,
);

/** The `seq` of each of these recordings that is listed. */
export async function seqsOf(db: Db, recordings: Iterable<string>): Promise<(recording: string) => number> {
  const slots = [...new Set(recordings)].map((id) => ({ slot: slotOf('recording', id) }));
  const seqs = new Map((await readSeqs(db, slots)).map(({ slot, seq }) => [slot, seq]));
  return (recording) => seqs.get(slotOf('recording', recording)) ?? UNPLACED;
}

function* piecesOf(lines: readonly TextLine[]): Generator<Transcript> {
  for (let start = 0, end = 0; start < lines.length; start = end) {
    for (let length = 0; end < lines.length && length < PIECE_LENGTH; end++) length += lines[end]!.text.length + 1;
    yield transcriptOf(lines.slice(start, end));
  }
}

function filterRow(owner: Owner, first: number, last: number, cost: number, bits: Uint8Array): Filter {
  const { seq, recording } = owner;
  return {
    seq,
    id: randomInt(MAX_FILTER_ID),
    recording,
    first,
    last,
    cost,
    state: bits === BLANK ? 'blank' : 'closed',
    bits,
  };
}

/** Adds a filter to the end of a recording's list, as a part of the last one if that has room. */
function append(filters: Filter[], next: Filter): void {
  const last = filters.at(-1);
  const cost = (last?.cost ?? Infinity) + next.cost;
  const bits = last && cost <= MAX_FILTER_COST && next.first >= last.last && joinFilters(last.bits, next.bits);
  if (bits) filters[filters.length - 1] = { ...next, first: last.first, cost, bits };
  else filters.push(next);
}

export class TextWriter {
  readonly #journal: Journal;
  readonly #auditSeed: Uint8Array;
  #hash: FilterHash | undefined;
  /** A node that stopped may have left some, so the first write looks. */
  #unplaced = UNPLACED_PER_MOVE;

  constructor(journal: Journal, auditSeed: Uint8Array) {
    this.#journal = journal;
    this.#auditSeed = auditSeed;
  }

  get hash(): FilterHash {
    return (this.#hash ??= new FilterHash(this.#auditSeed));
  }

  /** Does the costly part, outside any transaction. Gives the part that belongs in one, which may be run twice. */
  async prepare(all: readonly NewText[]): Promise<(rows: RowWriter) => Promise<void>> {
    if (all.length === 0) return async () => {};
    if (this.#unplaced >= UNPLACED_PER_MOVE) await this.#moveUnplaced();
    const seqOf = await seqsOf(
      this.#journal.read,
      all.map(({ recording }) => recording),
    );
    const texts: Tables['texts'][] = [];
    const filters = new Map<string, Filter[]>();
    for (const text of all) {
      const own = filters.get(text.recording) ?? [];
      filters.set(text.recording, own);
      texts.push(...this.#encode(text, seqOf(text.recording), own));
    }
    for (const own of filters.values()) if (own[0]!.seq === UNPLACED) this.#unplaced += own.length;
    return async (rows) => {
      await rows.putAll('texts', texts);
      await writeFilters(rows, [...filters.values()]);
    };
  }

  /** Puts real filters in the place of a blank one. `pieces` are all that it stands for, in order. */
  async fillIn(blank: Omit<Filter, 'bits'>, pieces: readonly { place: number; text: string }[]): Promise<void> {
    const filters: Filter[] = [];
    for (const { place, text } of pieces) this.#addFilters(filters, blank, place, text);
    await this.#journal.transact(async ({ rows }) => {
      const taken = await rows.remove('textFilters', (where) => where('seq', '=', blank.seq).and('id', '=', blank.id));
      // Another search was quicker, or the recording was deleted.
      if (!taken[0]) return;
      // If someone had changed it while it was read, the new filters would leave text out, and still verify.
      const { recording, first, last } = taken[0];
      const isSame = recording === blank.recording && first === blank.first && last === blank.last;
      await rows.putAll('textFilters', isSame ? filters : taken);
    });
  }

  /** Gives the pieces, and adds their filters to the list. */
  #encode({ recording, index, lines, key, isOld }: NewText, seq: number, filters: Filter[]): Tables['texts'][] {
    const pieces = [...piecesOf(lines)];
    const [owner, first] = [{ seq, recording }, index * PLACES_PER_CHUNK];
    const isFlood = pieces.length > 1 && index >= CHUNKS_BEFORE_BLANKS && !isOld;
    if (isFlood) {
      const cost = pieces.reduce((sum, { text }) => sum + text.length, 0);
      filters.push(filterRow(owner, first, first + pieces.length - 1, cost, BLANK));
    } else {
      for (const [at, { text }] of pieces.entries()) this.#addFilters(filters, owner, first + at, text);
    }
    return pieces.map((piece, at) => sealPiece(recording, key, first + at, piece, !isFlood));
  }

  #addFilters(filters: Filter[], owner: Owner, place: number, text: string): void {
    for (let start = 0, end = 0; start <= text.length; start = end + 1) {
      end = text.indexOf('\n', start + BLOCK_LENGTH);
      if (end < 0) end = text.length;
      const cost = end - start + (start === 0 ? PIECE_COST : 0);
      append(filters, filterRow(owner, place, place, cost, this.hash.filterOf(foldCase(text.slice(start, end)))));
    }
  }

  async #moveUnplaced(): Promise<void> {
    const journal = this.#journal;
    const unplaced = journal.read.selectFrom('textFilters').select(['id', 'recording']).where('seq', '=', UNPLACED);
    const found = await unplaced.execute();
    const seqOf = await seqsOf(
      journal.read,
      found.map(({ recording }) => recording),
    );
    const ids = found.filter(({ recording }) => seqOf(recording) !== UNPLACED).map(({ id }) => id);
    for (const slice of inSlices(ids)) {
      await journal.transact(async ({ rows }) => {
        const taken = await rows.remove('textFilters', (where) => where('seq', '=', UNPLACED).and('id', 'in', slice));
        await rows.putAll(
          'textFilters',
          taken.map((filter) => ({ ...filter, seq: seqOf(filter.recording) })),
        );
      });
    }
    this.#unplaced = 0;
  }
}

/**
 * A recording's last filter is `open`: the next write takes it out, and puts it back with more bits. No row is ever
 * overwritten, so a chunk that is written twice, even at the same time, loses no bit.
 */
async function writeFilters(rows: RowWriter, lists: readonly Filter[][]): Promise<void> {
  const continued = lists.map((own) => own[0]!).filter(({ seq, first }) => seq !== UNPLACED && first > 0);
  const open: Filter[] = [];
  for (const slice of inSlices(continued.map(({ recording }) => recording))) {
    open.push(
      ...(await rows.remove('textFilters', (where) => where('recording', 'in', slice).and('state', '=', 'open'))),
    );
  }
  const earlier = Map.groupBy(open, ({ recording }) => recording);
  const written = lists.flatMap(([first, ...rest]) => {
    const filters = earlier.get(first!.recording) ?? [];
    append(filters, first!);
    return [...filters, ...rest].map((filter, at, { length }): Filter => {
      if (filter.state === 'blank') return filter;
      return { ...filter, state: at === length - 1 && filter.seq !== UNPLACED ? 'open' : 'closed' };
    });
  });
  await rows.putAll('textFilters', written);
}

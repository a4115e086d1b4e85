// The database's part of a search: which recordings may have a phrase, and where in their text.
import { setImmediate as breathe } from 'node:timers/promises';
import { sql, type RawBuilder, type SelectQueryBuilder } from 'kysely';
import { selectActivities, type ActivitySelect } from '../../activities/query.ts';
import { MAX_DETAIL_LENGTH, slotOf } from '../../activities/rows.ts';
import type { Database } from '../../database/database.ts';
import { mayContain } from '../../database/may-contain.ts';
import { inSlices, type Db, type Tables } from '../../database/schema.ts';
import type { ActivityQuery } from '../../records.ts';
import type { FilterHash } from './filter.ts';
import { UNPLACED, seqsOf } from './writer.ts';

/** What one step covers. Steps start small, since a common phrase fills its page at once. */
const FIRST_STEP_RECORDINGS = 128;
const RECORDINGS_PER_STEP = 4096;
const FILTERS_PER_STEP = 32 * 1024;
/** Plain text has no filters. A step reads the first few rows of each such recording, and a longer one is a candidate. */
const PLAIN_ROWS_READ = 8;
const ROWS_PER_PLAIN_RECORDING = 3;

const RECORDING = slotOf('recording', '');

/** The pieces from `first` through `last`. */
export type Span = Omit<Tables['textFilters'], 'bits'>;
const SPAN_COLUMNS = ['id', 'recording', 'first', 'last', 'cost', 'state'] as const;

export interface Candidate {
  seq: number;
  recording: string;
  /** If its command may have the phrase: what the list holds of the opening event. */
  opening?: string;
  /** Its plain text may have the phrase. */
  plain?: boolean;
  spans: Span[];
}

export interface Step {
  /** Newest first. */
  candidates: Candidate[];
  /** The lowest `seq` that it covered; undefined if no recording is left. */
  from: number | undefined;
  /** About how many recordings and filters it looked at. */
  rows: number;
}

interface Unfiltered {
  seq: number;
  slot: string;
  opening: string | null;
  plain: boolean | null;
}

/** For a row of `activities`. With `limit`, PostgreSQL looks up each recording instead of reading the whole table. */
function hasPlainRow(condition: RawBuilder<unknown>): RawBuilder<boolean> {
  return sql<boolean>`(select true from transcripts
    where recording = substr(slot, ${sql.lit(RECORDING.length + 1)}) and ${condition} limit 1)`;
}

export class CandidateFinder {
  readonly #db: Db;
  readonly #engine: Database['engine'];
  readonly #folded: string;
  readonly #test: RawBuilder<boolean>;
  readonly #listed: ActivitySelect;
  /** Whether the query may leave out recordings between two that it takes. */
  readonly #isNarrowed: boolean;
  #size = FIRST_STEP_RECORDINGS;

  constructor({ read, engine }: Database, hash: FilterHash, query: ActivityQuery, folded: string) {
    const { state, session, user, node, target, since, until } = query;
    this.#db = read;
    this.#engine = engine;
    this.#folded = folded;
    this.#test = hash.test(engine, folded);
    this.#listed = selectActivities(read, ['recording'], query).clearSelect() as ActivitySelect;
    this.#isNarrowed = [state, session, user, node, target, since, until].some(Boolean);
  }

  /** Text moves from plain rows to unplaced filters to placed ones. They are read in that order, so none is missed. */
  async step(before: number): Promise<Step> {
    const { from, rows } = await this.#extent(before, this.#size);
    this.#size = Math.min(this.#size * 4, RECORDINGS_PER_STEP);
    const listed = this.#between(from, before);
    const found = new Map<number, Candidate>();
    const candidate = (seq: number, recording: string): Candidate =>
      found.get(seq) ?? found.set(seq, { seq, recording, spans: [] }).get(seq)!;
    const unfiltered = await this.#unfiltered(listed);
    for (const { seq, slot, opening } of unfiltered) {
      if (opening !== null) candidate(seq, slot.slice(RECORDING.length)).opening = opening;
    }
    const plain = unfiltered.filter((row) => row.plain).map(({ seq }) => seq);
    for (const seqs of inSlices(plain)) {
      for (const { seq, slot } of await this.#plain(seqs)) candidate(seq, slot.slice(RECORDING.length)).plain = true;
      await breathe();
    }
    const unplaced = await this.#unplaced(listed, from ?? 1, before);
    const placed = await this.#filters(from, before).select(SPAN_COLUMNS).where(this.#test).execute();
    for (const match of [...unplaced, ...placed]) candidate(match.seq, match.recording).spans.push(match);
    return {
      candidates: [...found.values()].sort((one, other) => other.seq - one.seq),
      from,
      rows: rows + plain.length * ROWS_PER_PLAIN_RECORDING,
    };
  }

  #between(from: number | undefined, before: number): ActivitySelect {
    return this.#listed.where('seq', '>=', from ?? 1).where('seq', '<', before);
  }

  #filters(from: number | undefined, before: number): SelectQueryBuilder<Tables, 'textFilters', { seq: number }> {
    const all = this.#db.selectFrom('textFilters').select('seq');
    if (this.#isNarrowed)
      return all.where('seq', 'in', this.#between(from, before).select('seq').$castTo<{ seq: number }>());
    return all.where('seq', '>=', from ?? 1).where('seq', '<', before);
  }

  async #extent(before: number, size: number): Promise<Omit<Step, 'candidates'>> {
    const recordings = this.#between(undefined, before).select('seq').orderBy('seq', 'desc');
    const from = (await recordings.limit(1).offset(size).executeTakeFirst())?.seq;
    const filters = this.#filters(from, before).orderBy('seq', 'desc').limit(FILTERS_PER_STEP);
    const { count, lowest } = await this.#db
      .selectFrom(filters.as('filters'))
      .select([sql<number>`count(*)`.as('count'), sql<number>`min(seq)`.as('lowest')])
      .executeTakeFirstOrThrow();
    return { from: count === FILTERS_PER_STEP ? lowest : from, rows: size + count };
  }

  /** The recordings with text that no filter stands for: a command that may have the phrase, or plain text. */
  async #unfiltered(listed: ActivitySelect): Promise<Unfiltered[]> {
    const inCommand = sql<boolean>`(${mayContain(this.#engine, 'opening', this.#folded, '"command":')}
      or octet_length(opening) > ${sql.lit(MAX_DETAIL_LENGTH)})`;
    const isAnyPlain = await this.#db.selectFrom('transcripts').select('index').limit(1).executeTakeFirst();
    const plain = isAnyPlain ? hasPlainRow(sql`true`) : sql<boolean>`false`;
    return listed
      .select([
        'seq',
        'slot',
        sql<string | null>`case when ${inCommand} then opening end`.as('opening'),
        plain.as('plain'),
      ])
      .where(sql<boolean>`(${inCommand} or ${plain})`)
      .execute();
  }

  #plain(seqs: number[]): Promise<Pick<Tables['activities'], 'seq' | 'slot'>[]> {
    const mayMatch = hasPlainRow(sql`case when "index" >= ${sql.lit(PLAIN_ROWS_READ)} then true
      else ${mayContain(this.#engine, 'text', this.#folded)} end`);
    return this.#db.selectFrom('activities').select(['seq', 'slot']).where('seq', 'in', seqs).where(mayMatch).execute();
  }

  async #unplaced(listed: ActivitySelect, from: number, before: number): Promise<Span[]> {
    const all = this.#db.selectFrom('textFilters').select(SPAN_COLUMNS);
    const found = await all.where('seq', '=', UNPLACED).where(this.#test).execute();
    const seqOf = await seqsOf(
      this.#db,
      found.map(({ recording }) => recording),
    );
    const matches = found
      .map((match) => ({ ...match, seq: seqOf(match.recording) }))
      .filter(({ seq }) => seq >= from && seq < before);
    const wanted = new Set<number>();
    for (const seqs of inSlices(matches.map(({ seq }) => seq))) {
      for (const { seq } of await listed.select('seq').where('seq', 'in', seqs).execute()) wanted.add(seq);
    }
    return matches.filter(({ seq }) => wanted.has(seq));
  }
}

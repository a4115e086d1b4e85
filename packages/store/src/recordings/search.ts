// Text search. It scans instead of keeping a word index, which finds any part of a word and is the same on both engines.
import { setImmediate as breathe } from 'node:timers/promises';
import type { TextLine } from '@sallyport/audit';
import { sql, type RawBuilder } from 'kysely';
import { withinBudget } from '../database/paging.ts';
import { inSlices, type Db, type Tables } from '../database/schema.ts';
import { StoreError } from '../errors.ts';

const MAX_PHRASE_LENGTH = 256;
const MAX_HITS = 20;
/** What one statement scans at most. SQLite blocks its thread meanwhile, so each must be short. */
const CHUNKS_PER_STEP = 128;
const BYTES_PER_STEP = 1024 * 1024;
const COMMANDS_PER_STEP = 10;
const MAX_HIT_LENGTH = 2048;

/** A recording, with the `seq` of its `recording.start`. */
export interface Searched {
  id: string;
  seq: number;
  chunks: number;
}

export class PhraseSearch {
  readonly #db: Db;
  readonly #phrase: string;
  readonly #pattern: string;

  constructor(db: Db, phrase: string) {
    if (phrase.length > MAX_PHRASE_LENGTH) {
      throw new StoreError('INVALID', `A search may have at most ${MAX_PHRASE_LENGTH} characters`);
    }
    this.#db = db;
    this.#phrase = phrase.toLowerCase();
    // The database only narrows the rows down. The engines fold case differently beyond ASCII and JSON escapes some
    // characters, so the pattern is the longest run without either.
    const runs = this.#phrase.split(/[^ -~]|["\\]/).sort((one, other) => other.length - one.length);
    this.#pattern = `%${runs[0]!.replace(/[%_!]/g, '!$&')}%`;
  }

  /** The hits by recording id. */
  async run(recordings: Searched[]): Promise<Map<string, TextLine[]>> {
    const hits = new Map<string, TextLine[]>();
    await this.#searchCommands(recordings, hits);
    let group: string[] = [];
    let groupChunks = 0;
    for (const { id, chunks } of recordings) {
      if (groupChunks + chunks > CHUNKS_PER_STEP) {
        await this.#searchText(group, 0, CHUNKS_PER_STEP, hits);
        [group, groupChunks] = [[], 0];
      }
      if (chunks <= CHUNKS_PER_STEP) {
        group.push(id);
        groupChunks += chunks;
        continue;
      }
      for (let from = 0; from < chunks && (hits.get(id)?.length ?? 0) < MAX_HITS; from += CHUNKS_PER_STEP) {
        await this.#searchText([id], from, from + CHUNKS_PER_STEP, hits);
      }
    }
    await this.#searchText(group, 0, CHUNKS_PER_STEP, hits);
    return hits;
  }

  #like(column: string): RawBuilder<boolean> {
    return sql<boolean>`lower(${sql.ref(column)}) like ${this.#pattern} escape '!'`;
  }

  #check(hits: Map<string, TextLine[]>, id: string, atMs: number, line: string): void {
    const at = line.toLowerCase().indexOf(this.#phrase);
    const found = hits.get(id) ?? [];
    if (at < 0 || found.length >= MAX_HITS) return;
    const start = line.length > MAX_HIT_LENGTH ? Math.max(0, at - MAX_PHRASE_LENGTH) : 0;
    hits.set(id, [...found, { atMs, text: line.slice(start, start + MAX_HIT_LENGTH).toWellFormed() }]);
  }

  async #searchCommands(recordings: Searched[], hits: Map<string, TextLine[]>): Promise<void> {
    for (const slice of inSlices(recordings, COMMANDS_PER_STEP)) {
      const seqs = slice.map(({ seq }) => seq);
      const events = this.#db.selectFrom('events').select('body').where('seq', 'in', seqs);
      for (const { body } of await events.where(this.#like('body')).execute()) {
        const { recording, command } = JSON.parse(body) as { recording: string; command?: string };
        if (command !== undefined) this.#check(hits, recording, 0, command);
      }
    }
  }

  async #searchText(ids: string[], from: number, end: number, hits: Map<string, TextLine[]>): Promise<void> {
    if (ids.length === 0) return;
    const range = this.#db
      .selectFrom('transcripts')
      .where('recording', 'in', ids)
      .where('index', '>=', from)
      .where('index', '<', end)
      .orderBy('recording')
      .orderBy('index');
    const size = sql<number>`octet_length(text)`.as('size');
    for (let left = await range.select(['recording', 'index', size]).execute(); left.length > 0; await breathe()) {
      const step = withinBudget(left, BYTES_PER_STEP);
      const [first, last] = [step[0]!, step.at(-1)!];
      const inStep = sql<boolean>`(recording, "index") >= (${first.recording}, ${first.index})
        and (recording, "index") <= (${last.recording}, ${last.index})`;
      for (const row of await range.selectAll().where(inStep).where(this.#like('text')).execute()) {
        this.#checkLines(hits, row);
      }
      left = left.slice(step.length).filter(({ recording }) => (hits.get(recording)?.length ?? 0) < MAX_HITS);
    }
  }

  #checkLines(hits: Map<string, TextLine[]>, { recording, moments, text }: Tables['transcripts']): void {
    // Most of what the database lets through for a phrase beyond ASCII does not have it, and need not be split.
    if (!text.toLowerCase().includes(this.#phrase)) return;
    const times = JSON.parse(moments) as number[];
    for (const [index, line] of text.split('\n').entries()) this.#check(hits, recording, times[index]!, line);
  }
}

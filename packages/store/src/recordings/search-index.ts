// All that the store keeps of a recording's text: written with its chunks, searched, and encrypted if it is still plain.
import { setImmediate as breathe } from 'node:timers/promises';
import { isEncrypted, textKeyOf } from '@sallyport/audit';
import { inSlices, type ActivityRow } from '../database/schema.ts';
import { StoreError } from '../errors.ts';
import type { RowWriter } from '../integrity/row-writer.ts';
import type { Journal } from '../journal/journal.ts';
import type { RecordingChunk, SearchPage } from '../recording-records.ts';
import type { ActivityQuery } from '../records.ts';
import type { KeyKeeper } from './keys.ts';
import { firstRows } from './row-removal.ts';
import { PhraseSearch, type Found } from './search.ts';
import { linesOf, transcriptOf } from './text-index/pieces.ts';
import { TextWriter } from './text-index/writer.ts';

export class SearchIndex {
  readonly #journal: Journal;
  readonly #keeper: KeyKeeper;
  readonly #writer: TextWriter;
  readonly isOn: boolean;

  constructor(journal: Journal, keeper: KeyKeeper, auditSeed: Uint8Array, isOn: boolean) {
    this.#journal = journal;
    this.#keeper = keeper;
    this.#writer = new TextWriter(journal, auditSeed);
    this.isOn = isOn;
  }

  /** Call it outside any transaction. Gives the function that writes the text of these chunks in one. */
  async prepare(all: readonly RecordingChunk[]): Promise<(rows: RowWriter) => Promise<void>> {
    const chunks = all.filter(({ lines }) => this.isOn && lines.length > 0);
    const brought = new Map(
      all.flatMap(({ recording, keys }) =>
        keys ? [[recording, keys.chunks ? textKeyOf(keys.chunks) : keys.text]] : [],
      ),
    );
    const others = chunks.map(({ recording }) => recording).filter((recording) => !brought.has(recording));
    const keys = new Map([...(await this.#keysOf([...new Set(others)])), ...brought]);
    const writeEncrypted = await this.#writer.prepare(
      chunks.flatMap((chunk) => {
        const key = keys.get(chunk.recording);
        return key ? [{ ...chunk, key }] : [];
      }),
    );
    // Text is plain only beside a plain chunk. That of a recording whose key was destroyed is dropped.
    const plain = chunks
      .filter(({ recording, data }) => !keys.has(recording) && !isEncrypted(data))
      .map(({ recording, index, lines }) => ({ recording, index, ...transcriptOf(lines) }));
    return async (rows) => {
      await writeEncrypted(rows);
      await rows.putAll('transcripts', plain);
    };
  }

  async search(query: ActivityQuery & { q: string }): Promise<SearchPage<Found & { row: ActivityRow }>> {
    if (!this.isOn) {
      const advice = 'To index new recordings, set recordings.search to true.';
      throw new StoreError('CONFLICT', `The search of recordings is turned off. ${advice}`);
    }
    const page = await new PhraseSearch(this.#journal, this.#keeper, this.#writer, query).run();
    const rows = new Map<number, ActivityRow>();
    for (const seqs of inSlices(page.items.map(({ seq }) => seq))) {
      const listed = this.#journal.read.selectFrom('activities').selectAll().where('seq', 'in', seqs);
      for (const row of await listed.execute()) rows.set(row.seq, row);
    }
    // A recording that has no row is being removed.
    const items = page.items
      .filter(({ seq }) => rows.has(seq))
      .map((found) => ({ ...found, row: rows.get(found.seq)! }));
    return { ...page, items };
  }

  /**
   * Encrypts a recording's plain text, or drops it if search is off. Call it outside any transaction, once the
   * recording's key is stored. It may be cut short and run again, and a search finds the text all along.
   */
  async encrypt(recording: string): Promise<void> {
    const journal = this.#journal;
    const key = (await this.#keeper.get(journal.read, recording))?.text;
    for (; key; await breathe()) {
      const { going } = await firstRows(journal.read, 'transcripts', recording);
      if (going.length === 0) return;
      const own = journal.read.selectFrom('transcripts').selectAll().where('recording', '=', recording);
      const plain = this.isOn ? await own.where('index', 'in', going).orderBy('index').execute() : [];
      const write = await this.#writer.prepare(plain.map((row) => ({ ...row, lines: linesOf(row), key, isOld: true })));
      await journal.transact(async ({ rows }) => {
        const taken = await rows.remove('transcripts', (where) =>
          where('recording', '=', recording).and('index', 'in', going),
        );
        // Otherwise the recording was deleted meanwhile, or another node has done this.
        if (taken.length === 0) return;
        taken.sort((one, other) => one.index - other.index);
        if (this.isOn && JSON.stringify(taken) !== JSON.stringify(plain)) {
          throw new StoreError('STORE_DAMAGED', 'Its text was changed while it was being encrypted');
        }
        await write(rows);
      });
    }
  }

  /** A damaged key must not fail the chunks of others. Its recording gets no more text, and verification reports it. */
  async #keysOf(recordings: string[]): Promise<[string, Uint8Array | undefined][]> {
    try {
      return Array.from(await this.#keeper.read(this.#journal.read, recordings), ([id, { text }]) => [id, text]);
    } catch (error) {
      if (!(error instanceof StoreError && error.code === 'STORE_DAMAGED')) throw error;
      if (recordings.length === 1) return [[recordings[0]!, undefined]];
      return (await Promise.all(recordings.map((one) => this.#keysOf([one])))).flat();
    }
  }
}

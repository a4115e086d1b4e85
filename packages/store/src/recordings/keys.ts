// Each recording has its own key. A wrapping key encrypts those, and the sealing key encrypts the wrapping key. So a
// rotation of the sealing key holds the write lock for a few rows, however many recordings there are.
import { textKeyOf } from '@sallyport/audit';
import type { Db, Tables } from '../database/schema.ts';
import { StoreError } from '../errors.ts';
import type { Journal } from '../journal/journal.ts';
import type { RecordingKeys } from '../recording-records.ts';
import { SealingKey } from '../sealing.ts';
import type { KeyRing } from '../sealing/key-ring.ts';
import { SEALED_COLUMNS } from '../sealing/sealed-columns.ts';

type Row = Tables['recordingKeys'];
type Use = 'chunks' | 'text';

const nameOf = (use: Use, recording: string): string => `recording-${use}:${recording}`;

export class KeyKeeper {
  readonly #journal: Journal;
  readonly #ring: KeyRing;
  /** Wrapping keys, by their sealed value. */
  readonly #opened = new Map<string, SealingKey>();

  constructor(journal: Journal, ring: KeyRing) {
    this.#journal = journal;
    this.#ring = ring;
  }

  /** Makes the rows that keep these keys. Call it outside any transaction. */
  async wrap(all: readonly (readonly [recording: string, keys: RecordingKeys])[]): Promise<Row[]> {
    if (all.length === 0) return [];
    const current = await this.#currentWrapper();
    const wrapper = this.#open(current);
    return all.map(([recording, keys]) => {
      const wrap = (use: Use, key: Uint8Array | undefined): string | null =>
        key ? wrapper.seal(nameOf(use, recording), Buffer.from(key).toString('hex')) : null;
      return {
        recording,
        wrapper: current.id,
        chunkKey: wrap('chunks', keys.chunks),
        textKey: wrap('text', keys.chunks ? undefined : keys.text),
        offline: keys.offline ?? null,
      };
    });
  }

  /** Recordings that are not encrypted, or have no chunk yet, are left out. */
  async read(db: Db, recordings: readonly string[]): Promise<Map<string, RecordingKeys>> {
    if (recordings.length === 0) return new Map();
    const rows = await db
      .selectFrom('recordingKeys')
      .leftJoin('wrappingKeys', 'wrappingKeys.id', 'recordingKeys.wrapper')
      .selectAll('recordingKeys')
      .select('wrappingKeys.sealed')
      .where('recording', 'in', recordings)
      .execute();
    return new Map(rows.map(({ sealed, ...row }) => [row.recording, this.#unwrap(row, sealed ?? '')]));
  }

  #unwrap({ recording, wrapper, chunkKey, textKey, offline }: Row, sealed: string): RecordingKeys {
    const unwrap = (use: Use, wrapped: string | null): Buffer | undefined => {
      if (wrapped === null) return undefined;
      const hex = this.#open({ id: wrapper, sealed }).open(nameOf(use, recording), wrapped);
      if (hex !== undefined) return Buffer.from(hex, 'hex');
      const advice = 'Run "sallyport audit verify".';
      throw new StoreError('STORE_DAMAGED', `The key of the recording ${recording} was changed. ${advice}`);
    };
    const chunks = unwrap('chunks', chunkKey);
    return { chunks, text: chunks ? textKeyOf(chunks) : unwrap('text', textKey), offline: offline ?? undefined };
  }

  #open(row: Tables['wrappingKeys']): SealingKey {
    const name = SEALED_COLUMNS.wrappingKeys(row);
    const id = `${name} ${row.sealed}`;
    const key = this.#opened.get(id) ?? new SealingKey(Buffer.from(this.#ring.open(name, row.sealed), 'hex'));
    this.#opened.set(id, key);
    return key;
  }

  /** Each sealing key gets a wrapping key of its own, so that an old backup and its key open no later recording. */
  async #currentWrapper(): Promise<Tables['wrappingKeys']> {
    const find = (db: Db): Promise<Tables['wrappingKeys'] | undefined> =>
      db.selectFrom('wrappingKeys').selectAll().where('id', '=', this.#ring.current.id).executeTakeFirst();
    return (
      (await find(this.#journal.read)) ??
      this.#journal.transact(async ({ db, rows }) => {
        const raced = await find(db);
        if (raced) return raced;
        const row = { id: this.#ring.current.id, sealed: '' };
        row.sealed = this.#ring.seal(SEALED_COLUMNS.wrappingKeys(row), new SealingKey().toHex());
        await rows.insert('wrappingKeys', row);
        return row;
      })
    );
  }
}

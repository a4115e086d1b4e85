// Each recording has its own key. A wrapping key encrypts those, and the sealing key encrypts the wrapping key. So a
// rotation of the sealing key holds the write lock for a few rows, however many recordings there are.
import { setImmediate as breathe } from 'node:timers/promises';
import { textKeyOf, wrapOffline } from '@sallyport/audit';
import { inSlices, type Db, type Tables } from '../database/schema.ts';
import type { OfflineKeys } from '../encryption-records.ts';
import { StoreError } from '../errors.ts';
import type { Transaction } from '../journal/journal.ts';
import type { RecordingKeys } from '../recording-records.ts';
import { SealingKey } from '../sealing.ts';
import type { KeyRing } from '../sealing/key-ring.ts';
import { SEALED_COLUMNS } from '../sealing/sealed-columns.ts';

type Row = Tables['recordingKeys'];
type Wrapper = Tables['wrappingKeys'];
type Use = 'chunks' | 'text';

/** What a row keeps of a recording, before the wrapping key encrypts its keys. */
export interface KeyEntry extends RecordingKeys, Partial<Pick<Row, 'conversion' | 'converting'>> {
  recording: string;
}

const nameOf = (use: Use, recording: string): string => `recording-${use}:${recording}`;

export class KeyKeeper {
  readonly settings: { recipients: string[]; offlineOnly: boolean };
  readonly #ring: KeyRing;
  /** Wrapping keys, by their sealed value. */
  readonly #opened = new Map<string, SealingKey>();

  constructor(ring: KeyRing, { recipients = [], offlineOnly = false }: OfflineKeys = {}) {
    this.#ring = ring;
    this.settings = { recipients: [...recipients], offlineOnly };
  }

  /** The forms in which the settings have a recording's key kept. It rejects rather than leave one out. */
  async formsOf(key: Uint8Array): Promise<RecordingKeys> {
    const { recipients, offlineOnly } = this.settings;
    if (!offlineOnly && recipients.length === 0) return { chunks: key };
    const offline = await wrapOffline(key, recipients);
    // Commits get a turn between the keys of a batch.
    await breathe();
    return offlineOnly ? { text: textKeyOf(key), offline } : { chunks: key, offline };
  }

  /** For the chunks that bring a recording's key. Call it before the transaction, since it may take milliseconds. */
  async prepare(chunks: readonly { recording: string; keys?: RecordingKeys | undefined }[]): Promise<KeyEntry[]> {
    const entries: KeyEntry[] = [];
    for (const { recording, keys } of chunks) {
      if (keys) entries.push({ recording, ...(keys.chunks ? await this.formsOf(keys.chunks) : keys) });
    }
    return entries;
  }

  /** It needs the write lock, so that no key is ever wrapped by a wrapping key that a rotation has retired. */
  async put(transaction: Pick<Transaction, 'db' | 'rows'>, entries: readonly KeyEntry[]): Promise<void> {
    if (entries.length === 0) return;
    const current = await this.#currentWrapper(transaction);
    const wrapper = this.#open(current);
    const rows = entries.map(({ recording, chunks, text, offline, conversion, converting }) => {
      const wrap = (use: Use, key: Uint8Array | undefined): string | null =>
        key ? wrapper.seal(nameOf(use, recording), Buffer.from(key).toString('hex')) : null;
      return {
        recording,
        wrapper: current.id,
        chunkKey: wrap('chunks', chunks),
        textKey: wrap('text', chunks ? undefined : text),
        offline: offline ?? null,
        conversion: conversion ?? null,
        converting: converting ?? null,
      };
    });
    await transaction.rows.putAll('recordingKeys', rows);
  }

  /** Recordings that are not encrypted, or have no chunk yet, are left out. Each of the others has `text`. */
  async read(db: Db, recordings: readonly string[]): Promise<Map<string, KeyEntry>> {
    const entries = new Map<string, KeyEntry>();
    for (const slice of inSlices(recordings)) {
      const rows = await db
        .selectFrom('recordingKeys')
        .leftJoin('wrappingKeys', 'wrappingKeys.id', 'recordingKeys.wrapper')
        .selectAll('recordingKeys')
        .select('wrappingKeys.sealed')
        .where('recording', 'in', slice)
        .execute();
      for (const { sealed, ...row } of rows) entries.set(row.recording, this.unwrap(row, sealed ?? ''));
    }
    return entries;
  }

  async get(db: Db, recording: string): Promise<KeyEntry | undefined> {
    return (await this.read(db, [recording])).get(recording);
  }

  /** @param sealed that of the row's wrapping key */
  unwrap({ wrapper, chunkKey, textKey, offline, ...rest }: Row, sealed: string): KeyEntry {
    const { recording } = rest;
    const unwrap = (use: Use, wrapped: string | null): Buffer | undefined => {
      if (wrapped === null) return undefined;
      const hex = this.#open({ id: wrapper, sealed }).open(nameOf(use, recording), wrapped);
      if (hex !== undefined) return Buffer.from(hex, 'hex');
      const advice = 'Run "sallyport audit verify".';
      throw new StoreError('STORE_DAMAGED', `The key of the recording ${recording} was changed. ${advice}`);
    };
    const chunks = unwrap('chunks', chunkKey);
    const text = chunks ? textKeyOf(chunks) : unwrap('text', textKey);
    return { ...rest, chunks, text, offline: offline ?? undefined };
  }

  /** The wrapping keys from before the last rotation. It needs the write lock. */
  retired(db: Db): Promise<Wrapper[]> {
    return db.selectFrom('wrappingKeys').selectAll().where('id', '!=', this.#ring.current.id).execute();
  }

  #open(row: Wrapper): SealingKey {
    const name = SEALED_COLUMNS.wrappingKeys(row);
    const id = `${name} ${row.sealed}`;
    const key = this.#opened.get(id) ?? new SealingKey(Buffer.from(this.#unseal(name, row), 'hex'));
    this.#opened.set(id, key);
    return key;
  }

  #unseal(name: string, { id, sealed }: Wrapper): string {
    try {
      return this.#ring.open(name, sealed);
    } catch (error) {
      // A rotation by a node of an earlier release leaves the wrapping key under the sealing key that made it.
      const maker = this.#ring.source.read().find((key) => key.id === id);
      const value = maker?.open(name, sealed);
      if (value === undefined) throw error;
      return value;
    }
  }

  /** Each sealing key gets a wrapping key of its own, so that an old backup and its key open no later recording. */
  async #currentWrapper({ db, rows }: Pick<Transaction, 'db' | 'rows'>): Promise<Wrapper> {
    const row = { id: this.#ring.current.id, sealed: '' };
    const found = await db.selectFrom('wrappingKeys').selectAll().where('id', '=', row.id).executeTakeFirst();
    if (found) return found;
    row.sealed = this.#ring.seal(SEALED_COLUMNS.wrappingKeys(row), new SealingKey().toHex());
    await rows.insert('wrappingKeys', row);
    return row;
  }
}

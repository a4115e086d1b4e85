import type { ArchivedObject } from '../archive-records.ts';
import type { Db, Tables } from '../database/schema.ts';
import type { RowWriter } from '../integrity/row-writer.ts';
import type { StoredChunk } from '../recording-records.ts';

/**
 * Keeps the chunks of recordings. The rest of a recording, its events and its searchable text, is in the database.
 * `rows` and `db` are the caller's transaction or snapshot: whatever is kept in the database goes through them.
 */
export interface ChunkStore {
  /** Durable when the transaction commits, which may run this twice. A chunk replaces the one with its index. */
  write(rows: RowWriter, chunks: readonly Tables['chunks'][]): Promise<void>;
  /** The first few megabytes of the chunks from index `from` up to, but not including, `end`. */
  read(db: Db, recording: string, from: number, end: number): Promise<StoredChunk[]>;
  /** The last chunk of each of these recordings that has any. */
  last(db: Db, recordings: readonly string[]): Promise<Map<string, LastChunk>>;
  /** Of the chunks that ended from `fromMs` up to, but not including, `endMs`, if there are any. */
  measure(db: Db, recording: string, fromMs: number, endMs: number): Promise<ChunkSpan | undefined>;
  /** Whether the chunks are as they were written. It is asked before a recording that never ended gets its digest. */
  isIntact(db: Db, recording: string): Promise<boolean>;
  /** Called outside any transaction, and again if it fails or the node dies. */
  delete(recording: string): Promise<void>;
}

export interface LastChunk extends Pick<StoredChunk, 'index' | 'endMs'> {
  /** Where the recording is, if it has left the database. */
  archive?: ArchivedObject;
}

export interface ChunkSpan {
  firstIndex: number;
  lastIndex: number;
  count: number;
  bytes: number;
  /** Those of them that have left the database. */
  archived?: ChunkSpan | undefined;
}

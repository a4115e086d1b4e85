// Reads chunks from wherever they are. Those that reached the store after their recording's end stay in the database.
import { StoreError } from '../errors.ts';
import type { ChunkSpan, ChunkStore } from '../journal/chunk-store.ts';
import type { Journal } from '../journal/journal.ts';
import type { StoredChunk } from '../recording-records.ts';
import type { ObjectRange } from './bucket.ts';
import { MAX_SEGMENT_BYTES, SegmentCheck, decodeSegment, type Segment } from './object-format.ts';
import { assertSameEndpoint, placeOf, type Place } from './place.ts';
import { lastArchived, planObjectRemoval, readRow, type Row } from './rows.ts';

/** What the chunks of one day took in the database, by the moment of the recording at which that day began. */
export type DaySpan = ChunkSpan & { fromMs: number };

export function damaged({ recording, url }: Row, what: string): StoreError {
  return new StoreError('ARCHIVE_DAMAGED', `The object of the recording ${recording} ${what}: ${url}`);
}

/** Reads neighbouring segments in one request. Rejects unless the bytes are those that were planned. */
export async function readSegments(
  place: Place,
  row: Row,
  segments: Segment[],
  take?: (piece: Buffer) => void,
): Promise<ObjectRange> {
  const [start, length] = [segments[0]![1], segments.reduce((sum, segment) => sum + segment[2], 0)];
  const check = new SegmentCheck(segments);
  const range = await (
    await place.bucket()
  ).read({ key: place.keyOf(row), version: row.version }, start, length, (piece) => {
    check.add(piece);
    take?.(piece);
  });
  if (!range) assertSameEndpoint(row, place);
  if (!range) throw damaged(row, 'is missing');
  if (range.size !== row.bytes || !check.isWhole) throw damaged(row, 'was changed');
  return range;
}

export function segmentsOf(row: Row): Segment[] {
  try {
    const segments = JSON.parse(row.segments) as Segment[];
    const areSmall = segments.every(([, , length]) => length > 0 && length <= MAX_SEGMENT_BYTES);
    if (segments[0]![0] === 0 && areSmall) return segments;
  } catch {}
  throw damaged(row, 'has a damaged row in the table "archives"');
}

/** A damaged row has none, so that its recording can still be removed. */
export function daysOf(row: Row): DaySpan[] {
  try {
    return (JSON.parse(row.days) as DaySpan[]).filter(({ fromMs, firstIndex, lastIndex, count, bytes }) =>
      [fromMs, firstIndex, lastIndex, count, bytes].every(Number.isSafeInteger),
    );
  } catch {
    return [];
  }
}

function joinSpans(spans: ChunkSpan[]): ChunkSpan | undefined {
  if (spans.length === 0) return undefined;
  return spans.reduce((one, other) => ({
    firstIndex: Math.min(one.firstIndex, other.firstIndex),
    lastIndex: Math.max(one.lastIndex, other.lastIndex),
    count: one.count + other.count,
    bytes: one.bytes + other.bytes,
  }));
}

/**
 * Each read asks the database first and the row second. Chunks leave only after the row says so, so what was read
 * before a row was found is whole, even outside a snapshot.
 */
export function withArchive(journal: Journal, local: ChunkStore, place: Place | undefined): ChunkStore {
  async function chunksAround(row: Row, index: number): Promise<StoredChunk[]> {
    const segment = segmentsOf(row).findLast(([firstIndex]) => firstIndex <= Math.max(0, index))!;
    const pieces: Buffer[] = [];
    await readSegments(placeOf(row, place), row, [segment], (piece) => pieces.push(piece));
    return decodeSegment(segment, Buffer.concat(pieces));
  }
  /** A chunk that is a view of its segment would take all of that to another thread. */
  const copied = (chunk: StoredChunk): StoredChunk => ({ ...chunk, data: Buffer.copyBytesFrom(chunk.data) });

  return {
    ...local,
    async read(db, recording, from, end) {
      const found = await local.read(db, recording, from, end);
      const row = await readRow(db, recording);
      if (row?.state !== 'stored' || from >= Math.min(end, row.chunks)) return found;
      return (await chunksAround(row, from)).filter(({ index }) => index >= from && index < end).map(copied);
    },
    async last(db, recordings) {
      const found = await local.last(db, recordings);
      for (const [id, last] of await lastArchived(db, recordings)) {
        const late = found.get(id);
        found.set(id, late && late.index > last.index ? { ...last, ...late } : last);
      }
      return found;
    },
    async measure(db, recording, fromMs, endMs) {
      const row = await readRow(db, recording);
      if (row?.state !== 'stored') return local.measure(db, recording, fromMs, endMs);
      const days = daysOf(row).filter((day) => day.fromMs >= fromMs && day.fromMs < endMs);
      const late = await local.measure(db, recording, Math.max(fromMs, row.endMs + 1), endMs);
      const span = joinSpans(late ? [...days, late] : days);
      return span && { ...span, archived: joinSpans(days) };
    },
    async delete(recording) {
      await planObjectRemoval(journal, recording);
      await local.delete(recording);
    },
  };
}

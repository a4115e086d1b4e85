// An object is a header and then the stored chunks, each behind its number, times and length. The database keeps the
// place and hash of each segment of it, so that any part can be read alone and no changed byte is believed.
import { createHash, hash } from 'node:crypto';
import type { StoredChunk } from '../recording-records.ts';

const HEADER = Buffer.from('sallyport-recording-v1\n');
const RECORD_HEADER_BYTES = 20;
const SEGMENT_BYTES = 1024 * 1024;
/** Segments grow beyond their usual size to stay this few. */
const MAX_SEGMENTS = 8192;
/** Far more than a segment of the largest recording has. */
export const MAX_SEGMENT_BYTES = 64 * 1024 * 1024;
const OBJECT_HASH_DIGITS = 32;

/** Whole records, of which the first holds the chunk `firstIndex`. The first segment starts with the header. */
export type Segment = [firstIndex: number, start: number, length: number, sha256: string];

export function segmentBytesFor(objectBytes: number): number {
  return Math.max(SEGMENT_BYTES, Math.ceil(objectBytes / MAX_SEGMENTS));
}

export function hashSegment(parts: Uint8Array[]): string {
  return parts.reduce((sum, part) => sum.update(part), createHash('sha256')).digest('base64');
}

export function hashObject(segments: Segment[]): string {
  return hash('sha256', segments.map(([, , , sha256]) => sha256).join('')).slice(0, OBJECT_HASH_DIGITS);
}

/** Checks segments as their bytes arrive, in pieces of any size, and keeps none. */
export class SegmentCheck {
  readonly #segments: Segment[];
  #matched = 0;
  #bytes = 0;
  #sum = createHash('sha256');

  constructor(segments: Segment[]) {
    this.#segments = segments;
  }

  get isWhole(): boolean {
    return this.#matched === this.#segments.length;
  }

  add(piece: Uint8Array): void {
    for (let rest = piece; rest.length > 0 && this.#segments[this.#matched];) {
      const [, , length, sha256] = this.#segments[this.#matched]!;
      const part = rest.subarray(0, length - this.#bytes);
      // A segment that did not match stays full.
      if (part.length === 0) return;
      this.#sum.update(part);
      rest = rest.subarray(part.length);
      if ((this.#bytes += part.length) < length || this.#sum.digest('base64') !== sha256) return;
      [this.#matched, this.#bytes, this.#sum] = [this.#matched + 1, 0, createHash('sha256')];
    }
  }
}

/** Gathers pieces into groups of at least `size` bytes, but for the last. */
export async function* grouped<Piece>(
  pieces: AsyncIterable<Piece> | Iterable<Piece>,
  size: number,
  sizeOf: (piece: Piece) => number,
): AsyncGenerator<{ pieces: Piece[]; bytes: number }, void> {
  let group = { pieces: [] as Piece[], bytes: 0 };
  for await (const piece of pieces) {
    group.pieces.push(piece);
    if ((group.bytes += sizeOf(piece)) < size) continue;
    yield group;
    group = { pieces: [], bytes: 0 };
  }
  if (group.pieces.length > 0) yield group;
}

/** The records of these chunks, in groups of at least `size` bytes. */
export async function* encodeGroups(
  chunks: AsyncIterable<StoredChunk> | Iterable<StoredChunk>,
  size: number,
): AsyncGenerator<{ firstIndex: number; parts: Uint8Array[]; bytes: number }, void> {
  const sizeOf = ({ index, data }: StoredChunk): number =>
    (index === 0 ? HEADER.length : 0) + RECORD_HEADER_BYTES + data.length;
  for await (const { pieces, bytes } of grouped(chunks, size, sizeOf)) {
    yield { firstIndex: pieces[0]!.index, parts: pieces.flatMap(encodeRecord), bytes };
  }
}

function encodeRecord({ index, startMs, endMs, data }: StoredChunk): Uint8Array[] {
  const head = Buffer.alloc(RECORD_HEADER_BYTES);
  head.writeUInt32BE(index, 0);
  head.writeUIntBE(startMs, 4, 6);
  head.writeUIntBE(endMs, 10, 6);
  head.writeUInt32BE(data.length, 16);
  return index === 0 ? [HEADER, head, data] : [head, data];
}

/** For bytes that match the segment's hash. */
export function decodeSegment([, start]: Segment, bytes: Buffer): StoredChunk[] {
  const chunks: StoredChunk[] = [];
  for (let at = start === 0 ? HEADER.length : 0; at < bytes.length;) {
    const head = bytes.subarray(at, at + RECORD_HEADER_BYTES);
    const data = bytes.subarray(at + head.length, (at += head.length + head.readUInt32BE(16)));
    chunks.push({ index: head.readUInt32BE(0), startMs: head.readUIntBE(4, 6), endMs: head.readUIntBE(10, 6), data });
  }
  return chunks;
}

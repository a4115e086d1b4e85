// An object is a header and then the stored chunks, each behind its number, times and length. The database keeps the
// place and hash of each segment of it, so that any part can be read alone and no changed byte is believed.
import { hash } from 'node:crypto';
import type { StoredChunk } from '../recording-records.ts';

const HEADER = Buffer.from('sallyport-recording-v1\n');
const RECORD_HEADER_BYTES = 20;
const SEGMENT_BYTES = 1024 * 1024;
/** Segments grow beyond their usual size to stay this few. */
const MAX_SEGMENTS = 8192;

/** Whole records, of which the first holds the chunk `firstIndex`. The first segment starts with the header. */
export type Segment = [firstIndex: number, start: number, length: number, sha256: string];

export function segmentBytesFor(objectBytes: number): number {
  return Math.max(SEGMENT_BYTES, Math.ceil(objectBytes / MAX_SEGMENTS));
}

export function hashSegment(data: Uint8Array): string {
  return hash('sha256', data, 'base64');
}

/** Joins pieces into buffers of at least `size` bytes, but for the last. Each comes with its first piece. */
export async function* joined<Piece extends { parts: Uint8Array[] }>(
  pieces: AsyncIterable<Piece>,
  size: number,
): AsyncGenerator<{ first: Piece; data: Buffer }, void> {
  let held: Piece[] = [];
  let bytes = 0;
  const take = (): { first: Piece; data: Buffer } => {
    const taken = { first: held[0]!, data: Buffer.concat(held.flatMap(({ parts }) => parts)) };
    [held, bytes] = [[], 0];
    return taken;
  };
  for await (const piece of pieces) {
    held.push(piece);
    for (const part of piece.parts) bytes += part.length;
    if (bytes >= size) yield take();
  }
  if (held.length > 0) yield take();
}

export async function* encodeRecords(
  chunks: AsyncIterable<StoredChunk>,
): AsyncGenerator<{ index: number; parts: Uint8Array[] }, void> {
  for await (const { index, startMs, endMs, data } of chunks) {
    const head = Buffer.alloc(RECORD_HEADER_BYTES);
    head.writeUInt32BE(index, 0);
    head.writeUIntBE(startMs, 4, 6);
    head.writeUIntBE(endMs, 10, 6);
    head.writeUInt32BE(data.length, 16);
    yield { index, parts: index === 0 ? [HEADER, head, data] : [head, data] };
  }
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

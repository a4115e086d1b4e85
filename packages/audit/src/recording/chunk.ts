import { constants, zstdCompressSync, zstdDecompressSync } from 'node:zlib';
import { newScratch } from '../scratch.ts';

/** The three byte streams of a program. */
export type StreamKind = 'output' | 'stderr' | 'input';

/** One thing that happened, `atMs` whole milliseconds after the recording began. */
export type Frame =
  | { kind: StreamKind; atMs: number; data: Uint8Array }
  | { kind: 'resize'; atMs: number; cols: number; rows: number }
  | { kind: 'marker'; atMs: number; label: string };

/** A chunk is damaged, too large, or of a version that this release cannot read. */
export class RecordingFormatError extends Error {
  readonly code = 'RECORDING_FORMAT';
  override readonly name = 'RecordingFormatError';
}

/** The frames of one chunk before compression. It is also the most that decoding will inflate. */
export const MAX_CHUNK_BYTES = 4 * 1024 * 1024;
/** Kind (1), time (6) and length (4). */
export const FRAME_HEADER_BYTES = 11;

const VERSION = 1;
/** Version (1), encoding (1) and the length of the frames (4). */
const CHUNK_HEADER_BYTES = 6;
const STORED = 0;
const ZSTD = 1;
/** Below this, setting up a compressor costs more than it saves. */
const MIN_COMPRESSED_BYTES = 256;
/** Level 1 gives up on incompressible blocks at about the speed of a copy. */
const ZSTD_PARAMS = { [constants.ZSTD_c_compressionLevel]: 1 };
/** In the order of their codes, which start at 0. */
const KINDS = ['output', 'stderr', 'input', 'resize', 'marker'] as const;

function payloadOf(frame: Frame): Uint8Array {
  if (frame.kind === 'marker') return Buffer.from(frame.label);
  if (frame.kind !== 'resize') return frame.data;
  const size = Buffer.allocUnsafe(8);
  size.writeUInt32BE(frame.cols, 0);
  size.writeUInt32BE(frame.rows, 4);
  return size;
}

const scratchOf = newScratch();

const copyOf = (bytes: Uint8Array): Buffer<ArrayBuffer> => Buffer.from(new Uint8Array(bytes).buffer);

/** Packs frames into a chunk that decodes on its own. The result owns its memory, so it can be transferred. */
export function encodeChunk(frames: readonly Frame[]): Buffer<ArrayBuffer> {
  const payloads = frames.map(payloadOf);
  const length = payloads.reduce((sum, payload) => sum + FRAME_HEADER_BYTES + payload.length, 0);
  if (length > MAX_CHUNK_BYTES) {
    throw new RecordingFormatError(`A chunk of ${length} bytes is over the limit of ${MAX_CHUNK_BYTES}`);
  }
  const stored = scratchOf(CHUNK_HEADER_BYTES + length);
  stored[0] = VERSION;
  stored[1] = STORED;
  let offset = stored.writeUInt32BE(length, 2);
  for (const [index, frame] of frames.entries()) {
    const payload = payloads[index]!;
    offset = stored.writeUInt8(KINDS.indexOf(frame.kind), offset);
    offset = stored.writeUIntBE(frame.atMs, offset, 6);
    offset = stored.writeUInt32BE(payload.length, offset);
    stored.set(payload, offset);
    offset += payload.length;
  }
  if (length < MIN_COMPRESSED_BYTES) return copyOf(stored);

  const packed = zstdCompressSync(stored.subarray(CHUNK_HEADER_BYTES), {
    params: ZSTD_PARAMS,
    chunkSize: length + 1024,
  });
  if (packed.length >= length) return copyOf(stored);
  const chunk = Buffer.allocUnsafeSlow(CHUNK_HEADER_BYTES + packed.length);
  stored.copy(chunk, 0, 0, CHUNK_HEADER_BYTES);
  chunk[1] = ZSTD;
  chunk.set(packed, CHUNK_HEADER_BYTES);
  return chunk;
}

function damaged(what: string, cause?: unknown): RecordingFormatError {
  return new RecordingFormatError(`A recording chunk is damaged: ${what}`, { cause });
}

function bodyOf(chunk: Buffer): Buffer {
  if (chunk.length < CHUNK_HEADER_BYTES) throw damaged('its header is cut short');
  if (chunk[0] !== VERSION) {
    throw new RecordingFormatError(`A recording chunk has version ${chunk[0]}, and this release reads ${VERSION}`);
  }
  const length = chunk.readUInt32BE(2);
  if (length > MAX_CHUNK_BYTES) throw damaged(`it claims ${length} bytes`);
  let body = chunk.subarray(CHUNK_HEADER_BYTES);
  if (chunk[1] === ZSTD) {
    try {
      body = zstdDecompressSync(body, { maxOutputLength: Math.max(length, 1) });
    } catch (cause) {
      throw damaged('it does not decompress', cause);
    }
  } else if (chunk[1] !== STORED) {
    throw damaged(`encoding ${chunk[1]} is unknown`);
  }
  if (body.length !== length) throw damaged(`it holds ${body.length} bytes and claims ${length}`);
  return body;
}

function frameOf(code: number, atMs: number, data: Buffer): Frame {
  const kind = KINDS[code];
  if (kind === undefined) throw damaged(`frame kind ${code} is unknown`);
  if (kind === 'marker') return { kind, atMs, label: data.toString() };
  if (kind !== 'resize') return { kind, atMs, data };
  if (data.length !== 8) throw damaged('a resize is not 8 bytes long');
  return { kind, atMs, cols: data.readUInt32BE(0), rows: data.readUInt32BE(4) };
}

/** Unpacks a chunk, or throws `RecordingFormatError`. */
export function decodeChunk(chunk: Uint8Array): Frame[] {
  const body = bodyOf(Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length));
  const frames: Frame[] = [];
  for (let offset = 0; offset < body.length;) {
    const start = offset + FRAME_HEADER_BYTES;
    const end = start > body.length ? Infinity : start + body.readUInt32BE(offset + 7);
    if (end > body.length) throw damaged('a frame is cut short');
    frames.push(frameOf(body.readUInt8(offset), body.readUIntBE(offset + 1, 6), body.subarray(start, end)));
    offset = end;
  }
  return frames;
}

// The lines of a chunk are stored in pieces, so that a search opens little more than the text that it wants.
import { constants, zstdCompressSync, zstdDecompressSync } from 'node:zlib';
import { RecordingCipher, type TextLine } from '@sallyport/audit';
import type { Tables } from '../../database/schema.ts';
import { StoreError } from '../../errors.ts';

/** A piece's `place` is its chunk's index times this, plus its number within the chunk. */
export const PLACES_PER_CHUNK = 2 ** 16;
/** Opening a piece costs as much as searching this many characters. */
export const PIECE_COST = 4096;

/** A shorter piece is not worth compressing. */
const MIN_COMPRESSED_BYTES = 256;
const ZSTD_PARAMS = { [constants.ZSTD_c_compressionLevel]: 1 };
const START_OF_LIST = 0x5b;

/** Lines joined by newlines, and the JSON list of their moments. */
export type Transcript = Pick<Tables['transcripts'], 'moments' | 'text'>;

export function transcriptOf(lines: readonly TextLine[]): Transcript {
  return {
    moments: JSON.stringify(lines.map((line) => line.atMs)),
    text: lines.map(({ text }) => (text.includes('\n') ? text.replaceAll('\n', ' ') : text)).join('\n'),
  };
}

export function linesOf({ moments, text }: Transcript): TextLine[] {
  const times = JSON.parse(moments) as number[];
  return text.split('\n').map((line, at) => ({ atMs: times[at]!, text: line }));
}

export function sealPiece(
  recording: string,
  key: Uint8Array,
  place: number,
  piece: Transcript,
  compress: boolean,
): Tables['texts'] {
  const plain = Buffer.from(`${piece.moments}\n${piece.text}`);
  const packed =
    compress && plain.length >= MIN_COMPRESSED_BYTES ? zstdCompressSync(plain, { params: ZSTD_PARAMS }) : plain;
  const data = new RecordingCipher(recording, key).encrypt(place, packed);
  return { recording, place, bytes: plain.length - 1, data };
}

export function openPiece(key: Uint8Array, { recording, place, data }: Omit<Tables['texts'], 'bytes'>): Transcript {
  let packed: Buffer;
  try {
    packed = new RecordingCipher(recording, key).decrypt(place, data);
  } catch {
    const advice = 'Run "sallyport audit verify".';
    throw new StoreError('STORE_DAMAGED', `The search text of the recording ${recording} was changed. ${advice}`);
  }
  const plain = packed[0] === START_OF_LIST ? packed : zstdDecompressSync(packed);
  const end = plain.indexOf('\n');
  return { moments: plain.toString('latin1', 0, end), text: plain.toString('utf8', end + 1) };
}

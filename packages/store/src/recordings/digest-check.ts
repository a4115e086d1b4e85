// Holds the chunks of a recording against the digest in its `recording.end`. If the recording was encrypted later, that
// digest is of chunks that are gone, and its `Conversion` links it to those that are stored.
import { EMPTY_RECORDING_DIGEST } from '@sallyport/audit';
import type { Db } from '../database/schema.ts';
import type { Journal } from '../journal/journal.ts';
import { digestChunks } from './chunks.ts';
import { selectRecording } from './recording-query.ts';

/** How far an old recording has been encrypted. */
export interface Conversion {
  /** The first so many chunks are encrypted. */
  chunks: number;
  /** Of those chunks, as they are stored now. */
  digest: string;
  /** The digests that the plain chunks had, by their count: at `chunks`, and at the count of each `recording.end`. */
  plain: Record<number, string>;
}

export interface RecordingEnd {
  recording: string;
  chunks: number;
  digest: string;
}

export const UNCONVERTED: Conversion = { chunks: 0, digest: EMPTY_RECORDING_DIGEST, plain: {} };

/** A damaged one counts as none. The chunks then fail their check. */
export function parseConversion(text: string | null | undefined): Conversion {
  try {
    const { chunks, digest, plain } = JSON.parse(text ?? '') as Conversion;
    return Number.isSafeInteger(chunks) && chunks > 0 && plain ? { chunks, digest, plain } : UNCONVERTED;
  } catch {
    return UNCONVERTED;
  }
}

export function plainDigestAt({ plain }: Conversion, chunks: number): string | undefined {
  return chunks === 0 ? EMPTY_RECORDING_DIGEST : plain[chunks];
}

export async function readConversion(db: Db, recording: string): Promise<Conversion> {
  const select = db.selectFrom('recordingKeys').select('conversion').where('recording', '=', recording);
  return parseConversion((await select.executeTakeFirst())?.conversion);
}

async function matches(journal: Journal, end: RecordingEnd, conversion: Conversion): Promise<boolean> {
  const encrypted = await digestChunks(journal, journal.read, end.recording, conversion.chunks);
  if (encrypted.digest !== conversion.digest || encrypted.chunks !== conversion.chunks) return false;
  const chunks = Math.min(conversion.chunks, end.chunks);
  const digest = plainDigestAt(conversion, chunks);
  if (digest === undefined) return false;
  const whole = await digestChunks(journal, journal.read, end.recording, end.chunks, { chunks, digest });
  return whole.digest === end.digest && whole.chunks === end.chunks;
}

export async function matchesEnd(journal: Journal, end: RecordingEnd): Promise<boolean> {
  for (let conversion = await readConversion(journal.read, end.recording); ;) {
    if (await matches(journal, end, conversion)) return true;
    // More of it may have been encrypted while it was being read.
    const later = await readConversion(journal.read, end.recording);
    if (later.chunks <= conversion.chunks) return false;
    conversion = later;
  }
}

/** Whether the key row has the digest that `recording.encrypt` gave, or the recording is gone. */
export async function matchesEncryption({ read }: Journal, event: RecordingEnd): Promise<boolean> {
  const { digest, chunks } = await readConversion(read, event.recording);
  if (digest === event.digest && chunks === event.chunks) return true;
  return !(await selectRecording(read, event.recording).executeTakeFirst());
}

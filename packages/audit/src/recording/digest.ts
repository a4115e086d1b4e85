import { createHash } from 'node:crypto';

/** The digest of a recording that has no chunks yet. */
export const EMPTY_RECORDING_DIGEST = '0'.repeat(64);

/**
 * SHA-256(the digest so far ‖ the chunk as stored), in hex. The value is the whole state, so whoever closes out an
 * interrupted recording can carry on from the stored chunks.
 */
export function extendRecordingDigest(digest: string, chunk: Uint8Array): string {
  return createHash('sha256').update(digest, 'hex').update(chunk).digest('hex');
}

/** The digest of a whole recording, to compare with its `recording.end` event. */
export async function digestRecording(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<string> {
  let digest = EMPTY_RECORDING_DIGEST;
  for await (const chunk of chunks) digest = extendRecordingDigest(digest, chunk);
  return digest;
}

// The key of a recording as an age file (age-encryption.org/v1) that holds its hex digits and a newline.
import { RECORDING_KEY_BYTES } from './cipher.ts';

const KEY_TEXT = new RegExp(`^[0-9a-f]{${2 * RECORDING_KEY_BYTES}}\\n$`);
const IDENTITY = /^AGE-SECRET-KEY-(?:PQ-)?1[0-9A-Z]+$/;

/** Its message holds no key. The library's errors may, so they are never passed on. */
export class OfflineKeyError extends Error {
  readonly code = 'OFFLINE_KEY';
  override readonly name = 'OfflineKeyError';
}

export async function wrapOffline(key: Uint8Array, recipients: readonly string[]): Promise<Uint8Array> {
  const { Encrypter } = await import('age-encryption');
  if (recipients.length === 0) throw new OfflineKeyError('There is no offline key to encrypt for');
  try {
    const encrypter = new Encrypter();
    for (const recipient of recipients) encrypter.addRecipient(recipient);
    return await encrypter.encrypt(`${Buffer.from(key).toString('hex')}\n`);
  } catch {
    throw new OfflineKeyError('An offline key is not a valid age recipient');
  }
}

function identitiesIn(file: string): string[] {
  if (/^\s*(?:age-encryption\.org\/|-----BEGIN AGE)/.test(file)) {
    throw new OfflineKeyError('The identity file is encrypted. Pipe it in from "age --decrypt".');
  }
  const lines = file.split('\n').map((line) => line.trim());
  const identities = lines.filter((line) => IDENTITY.test(line));
  if (identities.length > 0) return identities;
  throw new OfflineKeyError('The identity file has no line that starts with AGE-SECRET-KEY-, as age-keygen writes it');
}

/** @param identityFile the text of a file from `age-keygen` */
export async function unwrapOffline(wrapped: Uint8Array, identityFile: string): Promise<Buffer> {
  const { Decrypter } = await import('age-encryption');
  const decrypter = new Decrypter();
  for (const identity of identitiesIn(identityFile)) {
    try {
      decrypter.addIdentity(identity);
    } catch {
      throw new OfflineKeyError('A key in the identity file is damaged');
    }
  }
  const text = await decrypter.decrypt(wrapped, 'text').catch(() => '');
  if (KEY_TEXT.test(text)) return Buffer.from(text, 'hex');
  throw new OfflineKeyError(
    'No key in the identity file opens this recording: it was made for other offline keys, or the export was changed',
  );
}

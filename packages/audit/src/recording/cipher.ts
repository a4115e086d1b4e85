// Format 2 of a stored chunk: a chunk of format 1, encrypted with the key of its recording.
import { createCipheriv, createDecipheriv, createHmac, randomBytes, randomFillSync } from 'node:crypto';
import { RecordingFormatError } from './chunk.ts';

export const RECORDING_KEY_BYTES = 32;

const VERSION = 2;
const ALGORITHM = 'aes-256-gcm';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
const HEADER_BYTES = 1 + NONCE_BYTES;

export function newRecordingKey(): Buffer {
  return randomBytes(RECORDING_KEY_BYTES);
}

/** The key of a recording's search text. It does not reveal the recording's key, so it can be kept without that. */
export function textKeyOf(recordingKey: Uint8Array): Buffer {
  return createHmac('sha256', recordingKey).update('sallyport-search-text-v1').digest();
}

export function isEncrypted(stored: Uint8Array): boolean {
  return stored[0] === VERSION;
}

/** Encrypts the numbered parts of one recording. A part opens only under its own recording and number. */
export class RecordingCipher {
  readonly #recording: string;
  readonly #key: Uint8Array;

  constructor(recording: string, key: Uint8Array) {
    this.#recording = recording;
    this.#key = key;
  }

  /** The result owns its memory, so it can be transferred. */
  encrypt(index: number, plain: Uint8Array): Buffer<ArrayBuffer> {
    const stored = Buffer.allocUnsafeSlow(HEADER_BYTES + plain.length + TAG_BYTES);
    stored[0] = VERSION;
    const nonce = randomFillSync(stored.subarray(1, HEADER_BYTES));
    const cipher = createCipheriv(ALGORITHM, this.#key, nonce).setAAD(this.#nameOf(index));
    stored.set(cipher.update(plain), HEADER_BYTES);
    cipher.final();
    stored.set(cipher.getAuthTag(), HEADER_BYTES + plain.length);
    return stored;
  }

  /** Throws `RecordingFormatError`. */
  decrypt(index: number, stored: Uint8Array): Buffer {
    try {
      if (!isEncrypted(stored) || stored.length < HEADER_BYTES + TAG_BYTES) throw new Error('It has no header');
      const nonce = stored.subarray(1, HEADER_BYTES);
      const decipher = createDecipheriv(ALGORITHM, this.#key, nonce, { authTagLength: TAG_BYTES });
      decipher.setAAD(this.#nameOf(index)).setAuthTag(stored.subarray(-TAG_BYTES));
      const plain = decipher.update(stored.subarray(HEADER_BYTES, -TAG_BYTES));
      decipher.final();
      return plain;
    } catch (cause) {
      const what = `Part ${index} of the recording ${this.#recording}`;
      throw new RecordingFormatError(`${what} is damaged: it does not open with its key`, { cause });
    }
  }

  #nameOf(index: number): Buffer {
    return Buffer.from(`${index} ${this.#recording}`);
  }
}

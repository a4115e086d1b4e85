import { createHmac, randomBytes } from 'node:crypto';
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js';

const SEALED_PREFIX = 'v1.';
const NONCE_BYTES = 24;
const NONCES_AT_ONCE = 128;
const ID_DIGITS = 16;

let unusedNonces = Buffer.alloc(0);

/** Each commit seals several values, and a call to the generator costs more than the cipher does. */
function nextNonce(): Buffer {
  if (unusedNonces.length === 0) unusedNonces = randomBytes(NONCES_AT_ONCE * NONCE_BYTES);
  const nonce = unusedNonces.subarray(0, NONCE_BYTES);
  unusedNonces = unusedNonces.subarray(NONCE_BYTES);
  return nonce;
}

/** Seals values with the store's sealing key. List each table that keeps them in `sealing/sealed-columns.ts`. */
export interface Sealer {
  /** Only within `Journal.transact`, where the key cannot be rotated. */
  seal(name: string, value: string): string;
  /** Throws for a value that was changed, or sealed under another name. */
  open(name: string, sealed: string): string;
}

/** XChaCha20-Poly1305 with the value's name as associated data, so that a sealed value opens under no other name. */
export class SealingKey {
  /** Names the key in events and messages, and reveals nothing of it. */
  readonly id: string;
  readonly #key: Buffer;

  constructor(key: Buffer = randomBytes(32)) {
    this.#key = key;
    this.id = createHmac('sha256', key).update('sallyport-key-id-v1').digest('hex').slice(0, ID_DIGITS);
  }

  toHex(): string {
    return this.#key.toString('hex');
  }

  seal(name: string, value: string): string {
    const nonce = nextNonce();
    const sealed = xchacha20poly1305(this.#key, nonce, Buffer.from(name)).encrypt(Buffer.from(value));
    return SEALED_PREFIX + Buffer.concat([nonce, sealed]).toString('base64');
  }

  /** Undefined unless this key sealed it, under this name. */
  open(name: string, sealed: string): string | undefined {
    try {
      const bytes = Buffer.from(sealed.slice(SEALED_PREFIX.length), 'base64');
      const cipher = xchacha20poly1305(this.#key, bytes.subarray(0, NONCE_BYTES), Buffer.from(name));
      return Buffer.from(cipher.decrypt(bytes.subarray(NONCE_BYTES))).toString();
    } catch {
      return undefined;
    }
  }
}

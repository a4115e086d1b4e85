import type { CipherKeys } from '../algorithms/types.ts';
import type { Direction } from './negotiation.ts';

export interface KeyMaterial {
  hash(data: Buffer): Buffer;
  /** K, encoded as it is hashed. */
  readonly secret: Buffer;
  readonly exchangeHash: Buffer;
  readonly sessionId: Buffer;
}

const EMPTY = Buffer.alloc(0);

/** RFC 4253 §7.2. */
function derive({ hash, secret, exchangeHash, sessionId }: KeyMaterial, letter: string, length: number): Buffer {
  if (length === 0) return EMPTY;
  let output = hash(Buffer.concat([secret, exchangeHash, Buffer.from(letter), sessionId]));
  while (output.length < length) output = Buffer.concat([output, hash(Buffer.concat([secret, exchangeHash, output]))]);
  return output.subarray(0, length);
}

export function deriveKeys(material: KeyMaterial, way: 'up' | 'down', { cipher, mac }: Direction): CipherKeys {
  const [ivLetter, keyLetter, macLetter] = way === 'up' ? (['A', 'C', 'E'] as const) : (['B', 'D', 'F'] as const);
  return {
    iv: derive(material, ivLetter, cipher.algorithm.ivLength),
    key: derive(material, keyLetter, cipher.algorithm.keyLength),
    mac: mac && { algorithm: mac.algorithm, key: derive(material, macLetter, mac.algorithm.keyLength) },
  };
}

// The digest of a set of rows is the sum of their HMACs, so a write updates it without reading the other rows
// (MSet-Add-Hash: Clarke et al., "Incremental Multiset Hash Functions", 2003). Sums are stored only under seal: whoever
// saw many could work out single HMACs, and look for rows whose HMACs cancel out.
import { createHmac, createSecretKey, type KeyObject } from 'node:crypto';
import type { Tables } from '../database/schema.ts';
import { SealingKey } from '../sealing.ts';

const DIGEST_BITS = 128;

export function deriveKey(auditSeed: Uint8Array, purpose: string): Buffer {
  return createHmac('sha256', auditSeed).update(purpose).digest();
}

export function addDigests(one: bigint, other: bigint): bigint {
  return BigInt.asUintN(DIGEST_BITS, one + other);
}

export class DigestKeys {
  readonly #rowKey: KeyObject;
  readonly #sealer: SealingKey;

  constructor(auditSeed: Uint8Array) {
    this.#rowKey = createSecretKey(deriveKey(auditSeed, 'sallyport-row-v2'));
    this.#sealer = new SealingKey(deriveKey(auditSeed, 'sallyport-digest-v2'));
  }

  /** The same on both engines. Nulls are left out, so a migration may add a column without the key. */
  digestOf(table: keyof Tables, row: object): bigint {
    const hmac = createHmac('sha256', this.#rowKey);
    let text: string = table;
    for (const name of Object.keys(row).sort()) {
      const value = (row as Record<string, unknown>)[name];
      if (value === null || value === undefined) continue;
      if (value instanceof Uint8Array) {
        hmac.update(`${text} ${name}#${value.length}:`).update(value);
        text = '';
      } else {
        const shown = String(value);
        text += ` ${name}=${shown.length}:${shown}`;
      }
    }
    const mac = hmac.update(text).digest('hex');
    return BigInt(`0x${mac.slice(0, DIGEST_BITS / 4)}`);
  }

  seal(name: string, value: string): string {
    return this.#sealer.seal(name, value);
  }

  /** Undefined unless `seal` made it, under this name. */
  open(name: string, sealed: unknown): string | undefined {
    return this.#sealer.open(name, sealed as string);
  }

  sealPart(table: string, part: string, digest: bigint): Tables['digests'] {
    return { table, part, sealed: this.seal(`${table}:${part}`, String(digest)) };
  }

  openPart({ table, part, sealed }: Tables['digests']): bigint | undefined {
    const text = this.open(`${table}:${part}`, sealed);
    return text === undefined ? undefined : BigInt(text);
  }
}

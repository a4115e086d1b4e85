import { hash } from 'node:crypto';
import { ProtocolError } from '../../errors.ts';
import { Writer } from '../../wire/writer.ts';
import type { KeyAgreement } from '../types.ts';

export function badShare(what: string): ProtocolError {
  return new ProtocolError('BAD_KEY_SHARE', `The peer's key exchange value is invalid: ${what}`, 'key-exchange-failed');
}

export function checkShareLength(share: Buffer, expected: number): void {
  if (share.length !== expected) throw badShare(`it has ${share.length} bytes instead of ${expected}`);
}

/** Runs a library's operation on the peer's value, and blames the peer if it is refused. */
export function orBadShare<Result>(what: string, operation: () => Result): Result {
  try {
    return operation();
  } catch {
    throw badShare(what);
  }
}

export function asMpint(magnitude: Uint8Array): Buffer {
  return new Writer().mpint(magnitude).finish();
}

/** The size of a magnitude that has no leading zeros. */
export function bitLength(magnitude: Buffer): number {
  return magnitude.length === 0 ? 0 : magnitude.length * 8 + 24 - Math.clz32(magnitude.readUInt8(0));
}

export function isOdd(magnitude: Buffer): boolean {
  return (magnitude.at(-1) ?? 0) % 2 === 1;
}

export function hasher(name: string): (data: Buffer) => Buffer {
  return (data) => hash(name, data, 'buffer');
}

/** Loads an agreement on first use. noble's curves cost each thread tens of milliseconds, and most never need them. */
export function deferred(load: () => Promise<KeyAgreement>): KeyAgreement {
  let loaded: Promise<KeyAgreement> | undefined;
  return {
    offer: async (random) => (await (loaded ??= load())).offer(random),
    answer: async (clientShare, random) => (await (loaded ??= load())).answer(clientShare, random),
  };
}

import { safetyOfModulus } from '../algorithms/safety.ts';
import type { PublicKey } from '../keys/public-key.ts';
import type { SignatureAlgorithm } from '../keys/signatures/index.ts';
import type { Direction } from './negotiation.ts';

export interface DirectionReport {
  readonly cipher: string;
  /** Absent with an AEAD cipher. */
  readonly mac?: string;
  readonly compression: string;
}

/** What a finished key exchange settled. */
export interface KexReport {
  readonly first: boolean;
  /** The peer's version line as it sent it: pass it through `printable` before showing it. */
  readonly peerVersion: string;
  readonly hostKey: PublicKey;
  readonly kex: string;
  readonly hostKeyAlgorithm: string;
  readonly clientToServer: DirectionReport;
  readonly serverToClient: DirectionReport;
  readonly strict: boolean;
  /** 0–99: the weakest part, lowered by the actual sizes of the host key and the group. */
  readonly safety: number;
}

export function reportDirection({ cipher, mac, compression }: Direction): DirectionReport {
  return { cipher: cipher.name, ...(mac && { mac: mac.name }), compression: compression.name };
}

export function safetyOfDirection({ cipher, mac }: Direction): number {
  return Math.min(cipher.algorithm.safety, mac?.algorithm.safety ?? Infinity);
}

/** A signature algorithm's safety with this key, since RSA and DSA keys come in any size. */
export function safetyOfSignature(algorithm: SignatureAlgorithm, key: PublicKey): number {
  const sized = key.plain.type === 'ssh-rsa' || key.plain.type === 'ssh-dss';
  return sized ? Math.min(algorithm.safety, safetyOfModulus(key.bits)) : algorithm.safety;
}

/** A key may not pull an algorithm under the floor. One that was asked for from below it takes keys of its own era. */
export function isKeyTooSmall(algorithm: SignatureAlgorithm, key: PublicKey, minSafety: number): boolean {
  return algorithm.safety >= minSafety && safetyOfSignature(algorithm, key) < minSafety;
}

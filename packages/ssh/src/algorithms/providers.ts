import type { AlgorithmRecord } from '../algorithm-record.ts';

export type Provider = Pick<AlgorithmRecord, 'implementation' | 'priority'>;

/** The portable reference. */
export const NOBLE: Provider = { implementation: 'noble', priority: 1 };
/** For a construction of which node:crypto has only one part on this runtime. */
export const NODE_AND_NOBLE: Provider = { implementation: 'node+noble', priority: 2 };
export const NODE: Provider = { implementation: 'node', priority: 3 };

/** Whether this runtime can do something. Trying is the only sure way: it depends on Node, OpenSSL and FIPS mode. */
export function works(attempt: () => unknown): boolean {
  try {
    attempt();
    return true;
  } catch {
    return false;
  }
}

/** The same memory, as a Buffer. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

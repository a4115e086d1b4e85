import { aesGcmCiphers } from './ciphers/aes-gcm.ts';
import { blockCiphers } from './ciphers/block-modes.ts';
import { chachaCiphers } from './ciphers/chacha20-poly1305.ts';
import { compressionAlgorithms } from './compression.ts';
import { hmacAlgorithms } from './hmac.ts';
import { diffieHellmanKexes } from './kex/diffie-hellman.ts';
import { ecdhKexes } from './kex/ecdh.ts';
import { mlKemKexes } from './kex/ml-kem.ts';
import { rsaKexes } from './kex/rsa.ts';
import { signatureAlgorithms } from '../keys/signatures/index.ts';
import type { Algorithm } from './types.ts';

let records: readonly Algorithm[] | undefined;

/**
 * Every implementation that works on this runtime, which the first call probes. Speeds come from
 * test/bench/algorithms.js: work per CPU second, with the fastest of each class near 999.
 */
export function builtInAlgorithms(): readonly Algorithm[] {
  return (records ??= [
    ...mlKemKexes(),
    ...ecdhKexes(),
    ...diffieHellmanKexes(),
    ...rsaKexes(),
    ...signatureAlgorithms,
    ...aesGcmCiphers(),
    ...chachaCiphers(),
    ...blockCiphers(),
    ...hmacAlgorithms(),
    ...compressionAlgorithms(),
  ]);
}

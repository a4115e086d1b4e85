import { type KeyObject, createPrivateKey, createPublicKey, diffieHellman, generateKeyPair } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { promisify } from 'node:util';
import { BIT_STRING, OCTET_STRING, SEQUENCE, der, derAt, derInteger } from '../../keys/der.ts';
import { withoutLeadingZeros } from '../../wire/reader.ts';
import type { DhGroup, Random } from '../types.ts';

// Modular powers by OpenSSL, through key objects. `createDiffieHellman` is no use here: it tests an unknown prime on
// the calling thread, for seconds, and has no asynchronous form.

/** A private exponent x. Numbers are big-endian magnitudes. */
export interface DhKey {
  /** g^x. */
  readonly publicValue: Buffer;
  /** peerValue^x. The caller checks both ranges. */
  secretWith(peerValue: Buffer): Promise<Buffer>;
}

/** Over twice the strength of the largest group (RFC 3526 §8), which is enough when the prime is safe. */
const SHORT_EXPONENT_BYTES = 64;
/** Node takes the generator as a 32-bit integer. */
const MAX_POOL_GENERATOR_BYTES = 3;

/** The DER of 1.2.840.113549.1.3.1, PKCS #3's dhKeyAgreement. */
const DH_OBJECT_ID = Buffer.from('06092a864886f70d010301', 'hex');

function parameters({ prime, generator }: DhGroup): Buffer {
  return der(SEQUENCE, DH_OBJECT_ID, der(SEQUENCE, derInteger(prime), derInteger(generator)));
}

function valueOf(publicKey: KeyObject): Buffer {
  const bitString = derAt(publicKey.export({ type: 'spki', format: 'der' }), 0, 1);
  return withoutLeadingZeros(derAt(bitString.subarray(1), 0));
}

/** Node 23.11 gave `diffieHellman` its callback. */
export function derivesOnThreadPool(): boolean {
  return diffieHellman.length > 1;
}

/** Both powers run on the thread pool. OpenSSL picks a short exponent in the groups that it knows. */
export async function pooledKey(group: DhGroup): Promise<DhKey> {
  const options = { prime: group.prime, generator: group.generator.readUIntBE(0, group.generator.length) };
  const { privateKey, publicKey } = await promisify(generateKeyPair)('dh', options);
  return {
    publicValue: valueOf(publicKey),
    secretWith(peerValue) {
      const key = der(SEQUENCE, parameters(group), der(BIT_STRING, Buffer.of(0), derInteger(peerValue)));
      const peerKey = createPublicKey({ key, type: 'spki', format: 'der' });
      return promisify(diffieHellman)({ privateKey, publicKey: peerKey }) as Promise<Buffer>;
    },
  };
}

/**
 * Importing a private key makes OpenSSL compute generator^exponent in constant time, whatever the generator. That
 * avoids OpenSSL 3.0's `diffieHellman`, which first raises the peer's value to a full-size power.
 */
async function power(base: Buffer, exponent: Buffer, prime: Buffer): Promise<Buffer> {
  await setImmediate();
  const version = derInteger(Buffer.of(0));
  const key = der(SEQUENCE, version, parameters({ prime, generator: base }), der(OCTET_STRING, derInteger(exponent)));
  return valueOf(createPublicKey(createPrivateKey({ key, type: 'pkcs8', format: 'der' })));
}

/** Both powers run on this thread, each in its own turn of the event loop and kept brief by a short exponent. */
export async function shortExponentKey({ prime, generator }: DhGroup, random: Random): Promise<DhKey> {
  const exponent = Buffer.concat([Buffer.of(0x80), random(SHORT_EXPONENT_BYTES - 1)]);
  return {
    publicValue: await power(generator, exponent, prime),
    secretWith: (peerValue) => power(peerValue, exponent, prime),
  };
}

export function generateDhKey(group: DhGroup, random: Random): Promise<DhKey> {
  const pooled = derivesOnThreadPool() && group.generator.length <= MAX_POOL_GENERATOR_BYTES;
  return pooled ? pooledKey(group) : shortExponentKey(group, random);
}

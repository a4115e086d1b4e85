import { type KeyObject, createPrivateKey, createPublicKey, diffieHellman, generateKeyPair } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { promisify } from 'node:util';
import { withoutLeadingZeros } from '../../wire/reader.ts';
import type { DhGroup, Random } from '../types.ts';
import { asMpint } from './shares.ts';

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

const INTEGER = 0x02;
const BIT_STRING = 0x03;
const OCTET_STRING = 0x04;
const OBJECT_ID = 0x06;
const SEQUENCE = 0x30;
/** 1.2.840.113549.1.3.1, PKCS #3's dhKeyAgreement. */
const DH_OBJECT_ID = Buffer.from('2a864886f70d010301', 'hex');

function element(tag: number, ...parts: Buffer[]): Buffer {
  const size = parts.reduce((sum, part) => sum + part.length, 0);
  const length = size < 0x80 ? [size] : size < 0x100 ? [0x81, size] : [0x82, size >> 8, size & 0xff];
  return Buffer.concat([Buffer.of(tag, ...length), ...parts]);
}

function integer(magnitude: Buffer): Buffer {
  return element(INTEGER, asMpint(magnitude).subarray(4));
}

function parameters({ prime, generator }: DhGroup): Buffer {
  return element(SEQUENCE, element(OBJECT_ID, DH_OBJECT_ID), element(SEQUENCE, integer(prime), integer(generator)));
}

/** Splits off the first element of DER that OpenSSL wrote. */
function split(der: Buffer): { content: Buffer; rest: Buffer } {
  const first = der.readUInt8(1);
  const start = first < 0x80 ? 2 : 2 + first - 0x80;
  const end = start + (first < 0x80 ? first : der.readUIntBE(2, first - 0x80));
  return { content: der.subarray(start, end), rest: der.subarray(end) };
}

function valueOf(publicKey: KeyObject): Buffer {
  const info = split(publicKey.export({ type: 'spki', format: 'der' })).content;
  const bits = split(split(info).rest).content;
  return withoutLeadingZeros(split(bits.subarray(1)).content);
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
      const key = element(SEQUENCE, parameters(group), element(BIT_STRING, Buffer.of(0), integer(peerValue)));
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
  const version = element(INTEGER, Buffer.of(0));
  const key = element(
    SEQUENCE,
    version,
    parameters({ prime, generator: base }),
    element(OCTET_STRING, integer(exponent)),
  );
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

import { constants, createPublicKey, generateKeyPair, privateDecrypt, publicEncrypt } from 'node:crypto';
import { promisify } from 'node:util';
import { mpint, struct, text } from '../../wire/message.ts';
import { defineKex } from '../define.ts';
import { NODE } from '../providers.ts';
import type { KexAlgorithm, Random, RsaKex } from '../types.ts';
import { asMpint, badShare, bitLength, hasher, isOdd, orBadShare } from './shares.ts';

const MIN_MODULUS_BITS = 2048;
const MAX_MODULUS_BITS = 16384;
const MAX_EXPONENT_BITS = 64;
const HASH_BITS = 256;
const OAEP = { padding: constants.RSA_PKCS1_OAEP_PADDING, oaepHash: 'sha256' };

const KeyBlob = struct({ type: text, exponent: mpint, modulus: mpint });
const Plaintext = struct({ secret: mpint });

type TransientKey = Awaited<ReturnType<RsaKex['transientKey']>>;

async function generateTransientKey(): Promise<TransientKey> {
  const { publicKey, privateKey } = await promisify(generateKeyPair)('rsa', { modulusLength: MIN_MODULUS_BITS });
  // Through a copy: on Node 20, exporting a newly generated key as JWK can deadlock with the garbage collector.
  const der = { type: 'pkcs1', format: 'der' } as const;
  const { e, n } = createPublicKey({ ...der, key: publicKey.export(der) }).export({ format: 'jwk' });
  const exponent = Buffer.from(e as string, 'base64url');
  const modulus = Buffer.from(n as string, 'base64url');
  return {
    blob: KeyBlob.encode({ type: 'ssh-rsa', exponent, modulus }),
    bits: MIN_MODULUS_BITS,
    // One message for every failure, so that none can be told from another.
    decrypt: (ciphertext) =>
      orBadShare('it does not decrypt', () =>
        asMpint(Plaintext.decode(privateDecrypt({ ...OAEP, key: privateKey }, ciphertext)).secret),
      ),
  };
}

let generating: Promise<TransientKey> | undefined;

/**
 * Anyone who can connect can ask for a key, and each is costly. So one is made at a time, and the exchanges that
 * wait for it share it, as RFC 4432 §8 allows. No key is kept for a later exchange.
 */
function transientKey(): Promise<TransientKey> {
  return (generating ??= generateTransientKey().finally(() => {
    generating = undefined;
  }));
}

function encrypt(blob: Buffer, random: Random): ReturnType<RsaKex['encrypt']> {
  const { type, exponent, modulus } = orBadShare('it is not an RSA key', () => KeyBlob.decode(blob));
  if (type !== 'ssh-rsa') throw badShare('it is not an RSA key');
  const bits = bitLength(modulus);
  if (bits < MIN_MODULUS_BITS || bits > MAX_MODULUS_BITS) {
    throw badShare(`the RSA key has ${bits} bits, outside ${MIN_MODULUS_BITS} to ${MAX_MODULUS_BITS}`);
  }
  const exponentBits = bitLength(exponent);
  if (!isOdd(modulus) || !isOdd(exponent) || exponentBits < 2 || exponentBits > MAX_EXPONENT_BITS) {
    throw badShare('the RSA key has an unusable modulus or exponent');
  }
  // K < 2^(bits − 2 × HASH_BITS − 49); whole bytes stay below that.
  const secret = asMpint(random(Math.floor((bits - 2 * HASH_BITS - 49) / 8)));
  const jwk = { kty: 'RSA', e: exponent.toString('base64url'), n: modulus.toString('base64url') };
  const ciphertext = orBadShare('the RSA key cannot encrypt', () =>
    publicEncrypt({ ...OAEP, key: createPublicKey({ key: jwk, format: 'jwk' }) }, secret),
  );
  return { ciphertext, secret, bits };
}

/** RFC 4432. It ranks below DH of the same size, because the client alone picks the secret. */
export function rsaKexes(): KexAlgorithm[] {
  return [
    defineKex({
      ...NODE,
      name: 'rsa2048-sha256',
      safety: 35,
      speed: 4,
      variant: 'transient RSA key',
      family: 'rsa',
      hash: hasher('sha256'),
      transientKey,
      encrypt,
    }),
  ];
}

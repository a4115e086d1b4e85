import crypto, { type KeyObject, createPublicKey, generateKeyPairSync } from 'node:crypto';
import { requirePackage } from '../../require-package.ts';
import { Writer } from '../../wire/writer.ts';
import { defineKex } from '../define.ts';
import { NOBLE, NODE, NODE_AND_NOBLE, type Provider, works } from '../providers.ts';
import type { KexAlgorithm, KeyAgreement, Random } from '../types.ts';
import { type Curve, nobleMontgomery, nodeMontgomery } from './curves.ts';
import { checkShareLength, deferred, hasher, orBadShare } from './shares.ts';

const KEY_BYTES = 1184;
const CIPHERTEXT_BYTES = 1088;
const X25519_BYTES = 32;

interface Kem {
  generate(random: Random): { key: Uint8Array; decapsulate(ciphertext: Buffer): Uint8Array };
  /** Throws unless the key passes the check of FIPS 203 §7.2. */
  encapsulate(key: Buffer, random: Random): { ciphertext: Uint8Array; sharedKey: Uint8Array };
}

function importKey(key: Buffer): KeyObject {
  return createPublicKey({ key, format: 'raw-public', asymmetricKeyType: 'ml-kem-768' });
}

/** OpenSSL uses its own generator: a key from a seed costs twice as much, and encapsulation takes none. */
const nodeKem: Kem = {
  generate() {
    const { publicKey, privateKey } = generateKeyPairSync('ml-kem-768');
    return {
      key: publicKey.export({ format: 'raw-public' }),
      decapsulate: (ciphertext) => crypto.decapsulate(privateKey, ciphertext),
    };
  },
  encapsulate: (key) => crypto.encapsulate(importKey(key)),
};

/** At once, since ML-DSA shares modules with it and cannot wait for them. A bundled program has only the import. */
async function loadNoble(): Promise<typeof import('@noble/post-quantum/ml-kem.js')> {
  try {
    return requirePackage('@noble/post-quantum/ml-kem.js');
  } catch {
    return import('@noble/post-quantum/ml-kem.js');
  }
}

async function nobleKem(): Promise<Kem> {
  const { ml_kem768: kem } = await loadNoble();
  return {
    generate(random) {
      const { publicKey, secretKey } = kem.keygen(random(64));
      return { key: publicKey, decapsulate: (ciphertext) => kem.decapsulate(ciphertext, secretKey) };
    },
    encapsulate(key, random) {
      const { cipherText, sharedSecret } = kem.encapsulate(key, random(32));
      return { ciphertext: cipherText, sharedKey: sharedSecret };
    },
  };
}

const sha256 = hasher('sha256');

/** Unlike every classical method's, this K is a string and not an mpint. */
function combine(kemSecret: Uint8Array, curveSecret: Buffer): Buffer {
  return new Writer().bytes(sha256(Buffer.concat([kemSecret, curveSecret]))).finish();
}

function hybrid(kem: Kem, x25519: Curve): KeyAgreement {
  return {
    offer(random) {
      const { key, decapsulate } = kem.generate(random);
      const { share, secretWith } = x25519(random);
      return {
        share: Buffer.concat([key, share]),
        finish(serverShare) {
          checkShareLength(serverShare, CIPHERTEXT_BYTES + X25519_BYTES);
          const kemSecret = decapsulate(serverShare.subarray(0, CIPHERTEXT_BYTES));
          return combine(kemSecret, secretWith(serverShare.subarray(CIPHERTEXT_BYTES)));
        },
      };
    },
    answer(clientShare, random) {
      checkShareLength(clientShare, KEY_BYTES + X25519_BYTES);
      const { ciphertext, sharedKey } = orBadShare('it is not an ML-KEM key', () =>
        kem.encapsulate(clientShare.subarray(0, KEY_BYTES), random),
      );
      const { share, secretWith } = x25519(random);
      const secret = combine(sharedKey, secretWith(clientShare.subarray(KEY_BYTES)));
      return { share: Buffer.concat([ciphertext, share]), secret };
    },
  };
}

function mlKemKex(provider: Provider, speed: number, agreement: KeyAgreement): KexAlgorithm {
  return defineKex({
    ...provider,
    ...agreement,
    names: [{ name: 'mlkem768x25519-sha256', status: 'draft' }],
    safety: 95,
    speed,
    variant: 'post-quantum hybrid',
    family: 'agreement',
    hash: sha256,
  });
}

export function mlKemKexes(): KexAlgorithm[] {
  const portable = deferred(async () => hybrid(await nobleKem(), await nobleMontgomery('x25519')));
  const records = [mlKemKex(NOBLE, 50, portable)];
  const x25519 = nodeMontgomery('x25519');
  if (!x25519) return records;
  const mixed = deferred(async () => hybrid(await nobleKem(), x25519));
  records.push(mlKemKex(NODE_AND_NOBLE, 285, mixed));
  if (works(() => importKey(Buffer.alloc(KEY_BYTES)))) records.push(mlKemKex(NODE, 500, hybrid(nodeKem, x25519)));
  return records;
}

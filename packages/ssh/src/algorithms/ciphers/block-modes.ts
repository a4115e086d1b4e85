import { createCipheriv, createDecipheriv } from 'node:crypto';
import { cbc, ctr } from '@noble/ciphers/aes.js';
import { defineCipher } from '../define.ts';
import { NOBLE, NODE, type Provider, asBuffer, works } from '../providers.ts';
import type { CipherAlgorithm, CipherKeys } from '../types.ts';
import { type BlockStream, withMac } from './cipher-and-mac.ts';

const AES_BLOCK_BYTES = 16;

type Direction = 'encrypt' | 'decrypt';
type Mode = (keys: CipherKeys, direction: Direction) => BlockStream;

function nodeMode(name: string): Mode {
  return ({ key, iv }, direction) => {
    const cipher = direction === 'encrypt' ? createCipheriv(name, key, iv) : createDecipheriv(name, key, iv);
    cipher.setAutoPadding(false);
    return (blocks) => cipher.update(blocks);
  };
}

/** noble keeps no state between calls, so the counter is carried here. */
const nobleCtr: Mode = ({ key, iv }) => {
  const secret = Uint8Array.from(key);
  const counter = Uint8Array.from(iv);
  return (blocks) => {
    const result = ctr(secret, Uint8Array.from(counter)).encrypt(blocks);
    let carry = blocks.length / AES_BLOCK_BYTES;
    for (let index = AES_BLOCK_BYTES - 1; index >= 0; index--) {
      carry += counter[index] as number;
      counter[index] = carry & 0xff;
      carry >>>= 8;
    }
    return asBuffer(result);
  };
};

/** Each call's IV is the last ciphertext block of the call before. */
const nobleCbc: Mode = ({ key, iv }, direction) => {
  const secret = Uint8Array.from(key);
  let chain = Uint8Array.from(iv);
  return (blocks) => {
    if (blocks.length === 0) return Buffer.alloc(0);
    const result = cbc(secret, chain, { disablePadding: true })[direction](blocks);
    chain = Uint8Array.from((direction === 'encrypt' ? result : blocks).subarray(-AES_BLOCK_BYTES));
    return asBuffer(result);
  };
};

type Method = Pick<CipherAlgorithm, 'safety' | 'variant' | 'keyLength' | 'ivLength' | 'needsStrictKex'> & {
  readonly name: string;
  readonly maxBytesPerKey?: number;
};

function blockCipher(method: Method, provider: Provider, speed: number, mode: Mode): CipherAlgorithm {
  return defineCipher({
    ...method,
    ...provider,
    speed,
    aead: false,
    sealer: (keys) => withMac(mode(keys, 'encrypt'), method.ivLength, keys.mac),
    opener: (keys) => withMac(mode(keys, 'decrypt'), method.ivLength, keys.mac),
  });
}

/** Speeds count hmac-sha2-256-etm in, so that they compare with the AEAD ciphers'. */
const AES_SIZES = [
  { bits: 128, ctrSafety: 60, ctrSpeed: 230, cbcSpeed: 160, nobleSpeed: 27 },
  { bits: 192, ctrSafety: 62, ctrSpeed: 220, cbcSpeed: 150, nobleSpeed: 25 },
  { bits: 256, ctrSafety: 64, ctrSpeed: 210, cbcSpeed: 135, nobleSpeed: 23 },
];

const CBC = { variant: 'CBC, can leak plaintext (CVE-2008-5161)', needsStrictKex: 'with-etm' } as const;

const TRIPLE_DES: Method = {
  ...CBC,
  name: '3des-cbc',
  safety: 15,
  variant: 'CBC, 64-bit blocks',
  keyLength: 24,
  ivLength: 8,
  // At 2^22 blocks, two are equal with a chance under one in a million (CVE-2016-2183).
  maxBytesPerKey: 2 ** 25,
};

/** RFC 4344 §4 and RFC 4253 §6.3. noble has no DES. */
export function blockCiphers(): CipherAlgorithm[] {
  const records = AES_SIZES.flatMap(({ bits, ctrSafety, ctrSpeed, cbcSpeed, nobleSpeed }) => {
    const aes = { keyLength: bits / 8, ivLength: AES_BLOCK_BYTES };
    const counter: Method = {
      ...aes,
      name: `aes${bits}-ctr`,
      safety: ctrSafety,
      variant: 'CTR',
      needsStrictKex: 'never',
    };
    const chained: Method = { ...aes, ...CBC, name: `aes${bits}-cbc`, safety: 22 };
    return [
      blockCipher(counter, NODE, ctrSpeed, nodeMode(`aes-${bits}-ctr`)),
      blockCipher(counter, NOBLE, nobleSpeed, nobleCtr),
      blockCipher(chained, NODE, cbcSpeed, nodeMode(`aes-${bits}-cbc`)),
      blockCipher(chained, NOBLE, nobleSpeed, nobleCbc),
    ];
  });
  if (works(() => createCipheriv('des-ede3-cbc', Buffer.alloc(24), Buffer.alloc(8)))) {
    records.push(blockCipher(TRIPLE_DES, NODE, 7, nodeMode('des-ede3-cbc')));
  }
  return records;
}

import { createHmac, createSecretKey } from 'node:crypto';
import { hmac } from '@noble/hashes/hmac.js';
import { md5, sha1 } from '@noble/hashes/legacy.js';
import { sha256, sha512 } from '@noble/hashes/sha2.js';
import type { CHash } from '@noble/hashes/utils.js';
import { defineMac } from './define.ts';
import { NOBLE, NODE, type Provider, works } from './providers.ts';
import type { MacAlgorithm } from './types.ts';

const HASHES = {
  sha256: { noble: sha256, label: 'SHA-256', nodeSpeed: 950, nobleSpeed: 165 },
  sha512: { noble: sha512, label: 'SHA-512', nodeSpeed: 570, nobleSpeed: 70 },
  sha1: { noble: sha1, label: 'SHA-1', nodeSpeed: 999, nobleSpeed: 350 },
  md5: { noble: md5, label: 'MD5', nodeSpeed: 435, nobleSpeed: 345 },
};

/** RFC 4253 §6.4, RFC 6668, and OpenSSH's encrypt-then-MAC forms. */
const METHODS = [
  { name: 'hmac-sha2-256-etm@openssh.com', hash: 'sha256', tagLength: 32, safety: 75 },
  { name: 'hmac-sha2-512-etm@openssh.com', hash: 'sha512', tagLength: 64, safety: 78 },
  { name: 'hmac-sha2-256', hash: 'sha256', tagLength: 32, safety: 52 },
  { name: 'hmac-sha2-512', hash: 'sha512', tagLength: 64, safety: 54 },
  { name: 'hmac-sha1', hash: 'sha1', tagLength: 20, safety: 24 },
  { name: 'hmac-sha1-96', hash: 'sha1', tagLength: 12, safety: 21 },
  { name: 'hmac-md5', hash: 'md5', tagLength: 16, safety: 12 },
] as const;

interface Hmac {
  update(data: Buffer): unknown;
  digest(): Buffer;
}

const sequenceBytes = Buffer.alloc(4);

function tagger(start: () => Hmac, tagLength: number): ReturnType<MacAlgorithm['create']> {
  return (sequence, ...parts) => {
    const state = start();
    sequenceBytes.writeUInt32BE(sequence);
    state.update(sequenceBytes);
    for (const part of parts) state.update(part);
    const digest = state.digest();
    return digest.length === tagLength ? digest : digest.subarray(0, tagLength);
  };
}

function nodeHmac(hash: string, key: Buffer): () => Hmac {
  const secret = createSecretKey(key);
  return () => createHmac(hash, secret);
}

function nobleHmac(hash: CHash, key: Buffer): () => Hmac {
  const keyed = hmac.create(hash, key);
  return () => {
    const state = keyed.clone();
    return { update: (data) => state.update(data), digest: () => Buffer.from(state.digest()) };
  };
}

export function hmacAlgorithms(): MacAlgorithm[] {
  return METHODS.flatMap(({ hash, ...method }) => {
    const { noble, label, nodeSpeed, nobleSpeed } = HASHES[hash];
    const encryptThenMac = method.name.includes('-etm@');
    const variant = `${label}, ${encryptThenMac ? 'encrypt-then-MAC' : 'encrypt-and-MAC'}`;
    const record = (provider: Provider, speed: number, keyed: (key: Buffer) => () => Hmac): MacAlgorithm =>
      defineMac({
        ...method,
        ...provider,
        speed,
        variant,
        encryptThenMac,
        keyLength: noble.outputLen,
        create: (key) => tagger(keyed(key), method.tagLength),
      });
    const records = [record(NOBLE, nobleSpeed, (key) => nobleHmac(noble, key))];
    if (works(() => createHmac(hash, Buffer.alloc(noble.outputLen)))) {
      records.push(record(NODE, nodeSpeed, (key) => nodeHmac(hash, key)));
    }
    return records;
  });
}

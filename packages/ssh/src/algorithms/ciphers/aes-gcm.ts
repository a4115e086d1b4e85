import { type CipherGCMTypes, createCipheriv, createDecipheriv, createSecretKey } from 'node:crypto';
import { gcm } from '@noble/ciphers/aes.js';
import { defineCipher } from '../define.ts';
import { NOBLE, NODE, type Provider, asBuffer } from '../providers.ts';
import type { CipherAlgorithm, PacketOpener, PacketSealer } from '../types.ts';
import { LENGTH_BYTES, copyOfLength, corruptPacket } from './tag.ts';

const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** AES-GCM under one key. */
interface Gcm {
  /** Appends the ciphertext and the tag. */
  encrypt(nonce: Buffer, aad: Buffer, plaintext: Buffer, output: Buffer[]): void;
  /** Takes a whole packet, and throws if its tag is wrong. */
  decrypt(nonce: Buffer, packet: Buffer): Buffer;
}

function nodeGcm(key: Buffer): Gcm {
  const name = `aes-${key.length * 8}-gcm` as CipherGCMTypes;
  const secret = createSecretKey(key);
  return {
    encrypt(nonce, aad, plaintext, output) {
      const cipher = createCipheriv(name, secret, nonce).setAAD(aad);
      const ciphertext = cipher.update(plaintext);
      cipher.final();
      output.push(ciphertext, cipher.getAuthTag());
    },
    decrypt(nonce, packet) {
      const tagStart = packet.length - TAG_BYTES;
      const decipher = createDecipheriv(name, secret, nonce);
      decipher.setAAD(packet.subarray(0, LENGTH_BYTES)).setAuthTag(packet.subarray(tagStart));
      const plaintext = decipher.update(packet.subarray(LENGTH_BYTES, tagStart));
      decipher.final();
      return plaintext;
    },
  };
}

function nobleGcm(key: Buffer): Gcm {
  const secret = Uint8Array.from(key);
  return {
    encrypt: (nonce, aad, plaintext, output) => output.push(asBuffer(gcm(secret, nonce, aad).encrypt(plaintext))),
    decrypt: (nonce, packet) =>
      asBuffer(gcm(secret, nonce, packet.subarray(0, LENGTH_BYTES)).decrypt(packet.subarray(LENGTH_BYTES))),
  };
}

/** RFC 5647 §7.1, as OpenSSH negotiates it. One object serves one direction, as its sealer or its opener. */
class GcmPackets implements PacketSealer, PacketOpener {
  readonly blockSize = 16;
  readonly alignsLength = false;
  readonly headLength = LENGTH_BYTES;
  readonly tagLength = TAG_BYTES;
  readonly #gcm: Gcm;
  // Not from Buffer's pool, of which a long-lived slice would keep a whole slab alive.
  readonly #nonce = Buffer.alloc(NONCE_BYTES);

  constructor(keyed: Gcm, iv: Buffer) {
    this.#gcm = keyed;
    this.#nonce.set(iv);
  }

  seal(packet: Buffer, _sequence: number, output: Buffer[]): void {
    const length = copyOfLength(packet);
    output.push(length);
    this.#gcm.encrypt(this.#nonce, length, packet.subarray(LENGTH_BYTES), output);
    this.#advance();
  }

  readLength(head: Buffer): number {
    return head.readUInt32BE(0);
  }

  open(packet: Buffer): Buffer {
    // Some Node versions would accept a shorter tag.
    if (packet.length < LENGTH_BYTES + TAG_BYTES) throw corruptPacket();
    try {
      return this.#gcm.decrypt(this.#nonce, packet);
    } catch {
      throw corruptPacket();
    } finally {
      this.#advance();
    }
  }

  /** The last eight bytes count packets, and wrap without touching the first four. */
  #advance(): void {
    const low = (this.#nonce.readUInt32BE(8) + 1) >>> 0;
    this.#nonce.writeUInt32BE(low, 8);
    if (low === 0) this.#nonce.writeUInt32BE((this.#nonce.readUInt32BE(4) + 1) >>> 0, 4);
  }
}

function aesGcm(bits: 128 | 256, provider: Provider, speed: number, keyed: (key: Buffer) => Gcm): CipherAlgorithm {
  return defineCipher({
    ...provider,
    name: `aes${bits}-gcm@openssh.com`,
    safety: bits === 128 ? 76 : 80,
    speed,
    variant: 'AEAD, length in clear',
    keyLength: bits / 8,
    ivLength: NONCE_BYTES,
    aead: true,
    needsStrictKex: 'never',
    sealer: ({ key, iv }) => new GcmPackets(keyed(key), iv),
    opener: ({ key, iv }) => new GcmPackets(keyed(key), iv),
  });
}

export function aesGcmCiphers(): CipherAlgorithm[] {
  return [
    aesGcm(128, NODE, 999, nodeGcm),
    aesGcm(256, NODE, 960, nodeGcm),
    aesGcm(128, NOBLE, 42, nobleGcm),
    aesGcm(256, NOBLE, 32, nobleGcm),
  ];
}

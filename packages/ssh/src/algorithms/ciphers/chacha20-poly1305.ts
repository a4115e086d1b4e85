import crypto, { createCipheriv, createSecretKey } from 'node:crypto';
import { poly1305 as noblePoly1305 } from '@noble/ciphers/_poly1305.js';
import { chacha20orig } from '@noble/ciphers/chacha.js';
import { defineCipher } from '../define.ts';
import { NOBLE, NODE, NODE_AND_NOBLE, type Provider, asBuffer, works } from '../providers.ts';
import type { CipherAlgorithm, PacketOpener, PacketSealer } from '../types.ts';
import { LENGTH_BYTES, checkTag, corruptPacket } from './tag.ts';

const KEY_BYTES = 32;
const BLOCK_BYTES = 64;
const TAG_BYTES = 16;
/** Holds a full data packet with the most padding. Larger packets get a buffer of their own. */
const SCRATCH_BYTES = 34 * 1024;

/** Starts one packet's key stream at block 0. Every update but the last must be whole blocks. */
type ChaCha = (sequence: number) => { update(data: Buffer): Buffer };
type Poly1305 = (message: Buffer, key: Buffer) => Uint8Array;

/** Node 26 has it; the type declarations do not. */
interface MacFactory {
  createMac(name: string, key: Buffer): { update(data: Buffer): { final(): Buffer } };
}

// These are shared by every connection of this thread. Nothing in them is needed after the call that fills them.
/** OpenSSL's IV: a 64-bit block counter, then the nonce, which is the sequence number in 64 bits. */
const counterAndNonce = Buffer.alloc(16);
const zeroBlock = Buffer.alloc(BLOCK_BYTES);
const zeroLength = zeroBlock.subarray(0, LENGTH_BYTES);
let scratch: Buffer | undefined;

function nodeChaCha(key: Buffer): ChaCha {
  const secret = createSecretKey(key);
  return (sequence) => {
    counterAndNonce.writeUInt32BE(sequence, 12);
    return createCipheriv('chacha20', secret, counterAndNonce);
  };
}

function nobleChaCha(key: Buffer): ChaCha {
  const secret = Uint8Array.from(key);
  return (sequence) => {
    const nonce = Buffer.alloc(8);
    nonce.writeUInt32BE(sequence, 4);
    let block = 0;
    return {
      update(data) {
        const result = chacha20orig(secret, nonce, data, undefined, block);
        block += data.length / BLOCK_BYTES;
        return asBuffer(result);
      },
    };
  };
}

const nodePoly1305: Poly1305 = (message, key) =>
  (crypto as unknown as MacFactory).createMac('poly1305', key).update(message).final();

/** OpenSSH's construction, which is not RFC 8439. One object serves one direction, as its sealer or its opener. */
class ChaChaPackets implements PacketSealer, PacketOpener {
  readonly blockSize = 8;
  readonly alignsLength = false;
  readonly headLength = LENGTH_BYTES;
  readonly tagLength = TAG_BYTES;
  readonly #bodyStream: ChaCha;
  readonly #lengthStream: ChaCha;
  readonly #poly1305: Poly1305;

  constructor(key: Buffer, chacha: (key: Buffer) => ChaCha, poly1305: Poly1305) {
    this.#bodyStream = chacha(key.subarray(0, KEY_BYTES));
    this.#lengthStream = chacha(key.subarray(KEY_BYTES));
    this.#poly1305 = poly1305;
  }

  /**
   * Block 0 yields the Poly1305 key and the body starts at block 1. A copy costs less than a native call, so one
   * update covers zeros ‖ length ‖ body ‖ room for the tag, and its result is finished in place as the packet.
   */
  seal(packet: Buffer, sequence: number, output: Buffer[]): void {
    const start = BLOCK_BYTES - LENGTH_BYTES;
    const tagStart = start + packet.length;
    const size = tagStart + TAG_BYTES;
    const input = size > SCRATCH_BYTES ? Buffer.alloc(size) : (scratch ??= Buffer.alloc(SCRATCH_BYTES));
    input.set(packet, start);
    const sealed = this.#bodyStream(sequence).update(input.subarray(0, size));
    sealed.writeUInt32BE(this.readLength(packet, sequence), start);
    sealed.set(this.#poly1305(sealed.subarray(start, tagStart), sealed.subarray(0, KEY_BYTES)), tagStart);
    output.push(sealed.fill(0, 0, start).subarray(start));
  }

  /** The cipher is an XOR, so this also encrypts a length. */
  readLength(head: Buffer, sequence: number): number {
    return (head.readInt32BE(0) ^ this.#lengthStream(sequence).update(zeroLength).readInt32BE(0)) >>> 0;
  }

  open(packet: Buffer, sequence: number): Buffer {
    const tagStart = packet.length - TAG_BYTES;
    if (tagStart < LENGTH_BYTES) throw corruptPacket();
    const stream = this.#bodyStream(sequence);
    const tagKey = stream.update(zeroBlock).subarray(0, KEY_BYTES);
    checkTag(this.#poly1305(packet.subarray(0, tagStart), tagKey), packet.subarray(tagStart));
    return stream.update(packet.subarray(LENGTH_BYTES, tagStart));
  }
}

function chachaPoly(
  provider: Provider,
  speed: number,
  chacha: (key: Buffer) => ChaCha,
  mac: Poly1305,
): CipherAlgorithm {
  return defineCipher({
    ...provider,
    name: 'chacha20-poly1305@openssh.com',
    safety: 78,
    speed,
    variant: 'AEAD, length encrypted',
    keyLength: 2 * KEY_BYTES,
    ivLength: 0,
    aead: true,
    needsStrictKex: 'always',
    sealer: ({ key }) => new ChaChaPackets(key, chacha, mac),
    opener: ({ key }) => new ChaChaPackets(key, chacha, mac),
  });
}

export function chachaCiphers(): CipherAlgorithm[] {
  const records = [chachaPoly(NOBLE, 65, nobleChaCha, noblePoly1305)];
  const key = zeroBlock.subarray(0, KEY_BYTES);
  if (!works(() => nodeChaCha(key)(0))) return records;
  records.push(chachaPoly(NODE_AND_NOBLE, 165, nodeChaCha, noblePoly1305));
  if (works(() => nodePoly1305(zeroBlock, key))) records.push(chachaPoly(NODE, 325, nodeChaCha, nodePoly1305));
  return records;
}

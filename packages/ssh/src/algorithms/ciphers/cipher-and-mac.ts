import { SshError } from '../../errors.ts';
import { releasePacket } from '../release.ts';
import type { CipherKeys, MacAlgorithm, PacketOpener, PacketSealer } from '../types.ts';
import { LENGTH_BYTES, checkTag, copyOfLength, corruptPacket } from './tag.ts';

/** Encrypts or decrypts whole blocks into fresh memory, going on from where the last call ended. */
export type BlockStream = (blocks: Buffer) => Buffer;

type Tagger = ReturnType<MacAlgorithm['create']>;

/** RFC 4253 §6: everything is encrypted, and the tag covers the plaintext. */
class EncryptAndMac implements PacketSealer, PacketOpener {
  readonly alignsLength = true;
  readonly blockSize: number;
  readonly headLength: number;
  readonly tagLength: number;
  readonly #stream: BlockStream;
  readonly #tag: Tagger;
  /** The block that `readLength` decrypted, until `open` takes it. */
  #head: Buffer | undefined;

  constructor(stream: BlockStream, blockSize: number, tag: Tagger, tagLength: number) {
    this.#stream = stream;
    this.#tag = tag;
    this.blockSize = this.headLength = blockSize;
    this.tagLength = tagLength;
  }

  seal(packet: Buffer, sequence: number, output: Buffer[]): void {
    output.push(this.#stream(packet), this.#tag(sequence, packet));
  }

  readLength(head: Buffer): number {
    this.#head = this.#stream(head.subarray(0, this.blockSize));
    return this.#head.readUInt32BE(0);
  }

  open(packet: Buffer, sequence: number): Buffer {
    const head = this.#head;
    const tagStart = packet.length - this.tagLength;
    this.#head = undefined;
    if (!head || tagStart < this.blockSize || tagStart % this.blockSize !== 0) throw corruptPacket();
    const rest = this.#stream(packet.subarray(this.blockSize, tagStart));
    const plaintext = Buffer.concat([head, rest]);
    releasePacket(rest);
    checkTag(this.#tag(sequence, plaintext), packet.subarray(tagStart));
    return plaintext.subarray(LENGTH_BYTES);
  }
}

/** OpenSSH's form: the length is in clear, and the tag covers the ciphertext, so nothing forged is decrypted. */
function encryptThenMac(
  stream: BlockStream,
  blockSize: number,
  tag: Tagger,
  tagLength: number,
): PacketSealer & PacketOpener {
  return {
    alignsLength: false,
    blockSize,
    headLength: LENGTH_BYTES,
    tagLength,
    seal(packet, sequence, output) {
      const length = copyOfLength(packet);
      const ciphertext = stream(packet.subarray(LENGTH_BYTES));
      output.push(length, ciphertext, tag(sequence, length, ciphertext));
    },
    readLength: (head) => head.readUInt32BE(0),
    open(packet, sequence) {
      const tagStart = packet.length - tagLength;
      if (tagStart < LENGTH_BYTES || (tagStart - LENGTH_BYTES) % blockSize !== 0) throw corruptPacket();
      checkTag(tag(sequence, packet.subarray(0, tagStart)), packet.subarray(tagStart));
      return stream(packet.subarray(LENGTH_BYTES, tagStart));
    },
  };
}

/** Joins a cipher to the negotiated MAC. The result is a sealer if `stream` encrypts, and an opener if it decrypts. */
export function withMac(stream: BlockStream, blockSize: number, mac: CipherKeys['mac']): PacketSealer & PacketOpener {
  if (!mac) throw new SshError('MAC_REQUIRED', 'caller', 'A cipher that is not AEAD needs a MAC');
  const { algorithm, key } = mac;
  const parts = [stream, blockSize, algorithm.create(key), algorithm.tagLength] as const;
  return algorithm.encryptThenMac ? encryptThenMac(...parts) : new EncryptAndMac(...parts);
}

import type { CompressionAlgorithm, Compressor, PacketSealer, Random } from '../algorithms/types.ts';
import { SshError } from '../errors.ts';
import { MAX_PACKET_BYTES, MIN_PADDING } from './packet-reader.ts';

/** `minimal` pads to the cipher's block. `hide-length` pads to 128 bytes, so that short payloads all look alike. */
export type Padding = 'minimal' | 'hide-length';

const HIDING_BLOCK = 128;
/** Leaves room for the padding, and for deflate making a payload longer. */
const MAX_PAYLOAD_BYTES = MAX_PACKET_BYTES - 1024;
/** Length and padding length. */
const HEAD = 5;

const UNPROTECTED: PacketSealer = {
  blockSize: 8,
  alignsLength: true,
  seal: (packet, _sequence, output) => void output.push(Buffer.from(packet)),
};

/** Every packet on this thread is laid out here and sealed before the next. */
let scratch: Buffer | undefined;

/** RFC 4253 §6, outgoing: compresses, pads and seals payloads. */
export class PacketWriter {
  bytesWithKey = 0;
  packetsWithKey = 0;
  #sequence = 0;
  #sealer = UNPROTECTED;
  #compression: CompressionAlgorithm | undefined;
  #deflater: Compressor | undefined;
  readonly #padding: Padding;
  readonly #random: Random;

  constructor(padding: Padding, random: Random) {
    this.#padding = padding;
    this.#random = random;
  }

  useKeys(sealer: PacketSealer, compression: CompressionAlgorithm, restartSequence: boolean): void {
    this.close();
    this.#sealer = sealer;
    this.#compression = compression;
    this.bytesWithKey = this.packetsWithKey = 0;
    if (restartSequence) this.#sequence = 0;
  }

  /** Starts the negotiated compression if its moment has come. */
  startCompression(authenticated: boolean): void {
    const starts = this.#compression?.starts;
    if (starts === 'with-keys' || (starts === 'after-auth' && authenticated)) {
      this.#deflater ??= this.#compression!.deflater();
    }
  }

  /** Appends the packet for the payload `head` ‖ `tail` to `output`, and returns its length without the tag. */
  write(head: Buffer, tail: Buffer | undefined, output: Buffer[]): number {
    let end = HEAD + head.length + (tail?.length ?? 0);
    if (end > MAX_PAYLOAD_BYTES) {
      throw new SshError('TOO_LARGE', 'caller', `A message has ${end} bytes, and the limit is ${MAX_PAYLOAD_BYTES}`);
    }
    const packet = (scratch ??= Buffer.allocUnsafeSlow(MAX_PACKET_BYTES + 4));
    packet.set(head, HEAD);
    if (tail) packet.set(tail, HEAD + head.length);
    if (this.#deflater) end = HEAD + this.#deflater.process(packet.subarray(HEAD, end)).copy(packet, HEAD);

    const block = this.#padding === 'minimal' ? this.#sealer.blockSize : HIDING_BLOCK;
    let padding = block - ((this.#sealer.alignsLength ? end : end - 4) % block);
    if (padding < MIN_PADDING) padding += block;
    packet.set(this.#random(padding), end);
    end += padding;
    packet.writeUInt32BE(end - 4, 0);
    packet[4] = padding;

    this.#sealer.seal(packet.subarray(0, end), this.#sequence, output);
    this.#sequence = (this.#sequence + 1) >>> 0;
    this.bytesWithKey += end;
    this.packetsWithKey++;
    return end;
  }

  close(): void {
    this.#deflater?.close();
    this.#deflater = undefined;
  }
}

import type { CompressionAlgorithm, Compressor, PacketOpener } from '../algorithms/types.ts';
import { ProtocolError } from '../errors.ts';
import type { Input } from './input.ts';

/** OpenSSH's limit, on a packet as sent and on its payload once inflated. */
export const MAX_PACKET_BYTES = 256 * 1024;
export const MIN_PADDING = 4;

const UNPROTECTED: PacketOpener = {
  blockSize: 8,
  alignsLength: true,
  headLength: 4,
  tagLength: 0,
  readLength: (head) => head.readUInt32BE(0),
  open: (packet) => Buffer.from(packet.subarray(4)),
};

/** RFC 4253 §6, incoming: cuts input into packets and opens them. */
export class PacketReader {
  /** The number of the next packet. */
  sequence = 0;
  /** Packets read on this connection. Unlike the sequence number it never wraps or restarts. */
  packets = 0;
  bytesWithKey = 0;
  packetsWithKey = 0;
  #opener = UNPROTECTED;
  #compression: CompressionAlgorithm | undefined;
  #inflater: Compressor | undefined;
  /** The whole size of the packet being waited for, once its head was read. */
  #size = 0;

  useKeys(opener: PacketOpener, compression: CompressionAlgorithm, restartSequence: boolean): void {
    this.close();
    this.#opener = opener;
    this.#compression = compression;
    this.bytesWithKey = this.packetsWithKey = 0;
    if (restartSequence) this.sequence = 0;
  }

  /** Starts the negotiated compression if its moment has come. */
  startCompression(authenticated: boolean): void {
    const starts = this.#compression?.starts;
    if (starts === 'with-keys' || (starts === 'after-auth' && authenticated)) {
      this.#inflater ??= this.#compression!.inflater(MAX_PACKET_BYTES);
    }
  }

  /** The next payload, in fresh memory and never empty, or undefined until a whole packet is there. */
  read(input: Input): Buffer | undefined {
    if (this.#size === 0) {
      const head = input.peek(this.#opener.headLength);
      if (!head) return undefined;
      this.#size = this.#sizeOf(head);
    }
    const packet = input.peek(this.#size);
    if (!packet) return undefined;
    const body = this.#opener.open(packet, this.sequence);
    input.skip(this.#size);
    this.bytesWithKey += this.#size;
    this.packetsWithKey++;
    this.packets++;
    this.sequence = (this.sequence + 1) >>> 0;
    this.#size = 0;

    const padding = body[0]!;
    if (padding < MIN_PADDING || padding + 1 >= body.length) {
      throw new ProtocolError('BAD_PACKET', `A packet of ${body.length} bytes has ${padding} bytes of padding`);
    }
    const sent = body.subarray(1, body.length - padding);
    const payload = this.#inflater ? this.#inflater.process(sent) : sent;
    if (payload.length === 0) throw new ProtocolError('BAD_PACKET', 'A packet inflates to nothing');
    return payload;
  }

  #sizeOf(head: Buffer): number {
    const { blockSize, alignsLength, tagLength } = this.#opener;
    const length = this.#opener.readLength(head, this.sequence);
    if (length < 1 + MIN_PADDING || length > MAX_PACKET_BYTES || (length + (alignsLength ? 4 : 0)) % blockSize !== 0) {
      // The length stays out of the message: the peer would learn what four bytes of its choice decrypt to.
      throw new ProtocolError('BAD_PACKET', `A packet is corrupt, or longer than ${MAX_PACKET_BYTES} bytes`);
    }
    return 4 + length + tagLength;
  }

  close(): void {
    this.#inflater?.close();
    this.#inflater = undefined;
  }
}

import { malformed } from '../wire/reader.ts';
import { DATA_TYPE, MAX_HANDLE_BYTES, WRITE_TYPE } from './packets.ts';

/** What is buffered of one packet. OpenSSH stops at 256 KiB. */
const MAX_HEAD_BYTES = 1024 * 1024;
/** File content streams through, so this limit costs no memory. Text read as a length is always above it. */
const MAX_CONTENT_PACKET_BYTES = 64 * 1024 * 1024;
/** Length, type and id: every packet has them. */
const PREFIX_BYTES = 9;
/** The prefix and one length: of the content in `data`, of the handle in `write`. */
const SIZED_PREFIX_BYTES = 13;
/** Offset and content length, after the handle of a `write`. */
const WRITE_TAIL_BYTES = 12;
const NOTHING = Buffer.alloc(0);

export interface FrameHandler {
  /** A packet from its length field on, without the `contentLength` bytes of file content that follow. */
  head(head: Buffer, contentLength: number): void;
  /** The next piece of that content, as a view of the input. */
  content(piece: Buffer, isLast: boolean): void;
  /**
   * Makes the framer tolerant. A packet that is too large to buffer, or whose content does not fit in it, is passed over
   * and comes here as its length, type and id. Spare bytes after file content are passed over too, though the length
   * field of their head counts them. Without this method, all of these throw.
   */
  unreadable?(prefix: Buffer, problem: string): void;
}

const carriesContent = (type: number | undefined): boolean => type === WRITE_TYPE || type === DATA_TYPE;

/** How long the head at `start` is, as far as the `available` bytes tell, or why its packet cannot be read. */
function headLength(data: Buffer, start: number, available: number, allowSpare: boolean): number | string {
  if (available < 4) return 4;
  const total = 4 + data.readUInt32BE(start);
  if (total < PREFIX_BYTES || total > MAX_CONTENT_PACKET_BYTES) throw malformed(`an SFTP packet claims ${total} bytes`);
  if (available < PREFIX_BYTES) return PREFIX_BYTES;
  const type = data[start + 4];
  if (!carriesContent(type)) {
    return total > MAX_HEAD_BYTES ? `an SFTP packet has ${total} bytes, and the limit is ${MAX_HEAD_BYTES}` : total;
  }
  let length = SIZED_PREFIX_BYTES;
  if (type === WRITE_TYPE && available >= length && total >= length) {
    const handleLength = data.readUInt32BE(start + PREFIX_BYTES);
    if (handleLength > MAX_HANDLE_BYTES) return `a file handle has over ${MAX_HANDLE_BYTES} bytes`;
    length += handleLength + WRITE_TAIL_BYTES;
  }
  if (length <= total && available < length) return length;
  const spare = length > total ? -1 : total - length - data.readUInt32BE(start + length - 4);
  return spare === 0 || (spare > 0 && allowSpare) ? length : 'file content does not fill its SFTP packet';
}

/** Cuts one direction of an SFTP stream into packets, without copying or keeping file content. */
export class Framer {
  readonly #handler: FrameHandler;
  #partial: Buffer = NOTHING;
  #filled = 0;
  #contentLeft = 0;
  /** What is left of the packet after its content, to be passed over. */
  #spareLeft = 0;

  constructor(handler: FrameHandler) {
    this.#handler = handler;
  }

  get betweenPackets(): boolean {
    return this.#filled === 0 && this.#contentLeft === 0 && this.#spareLeft === 0;
  }

  /** How many of the next bytes are file content. */
  get contentLeft(): number {
    return this.#contentLeft;
  }

  /** The start of a head that earlier steps took in. A step that throws leaves it as it was. */
  get held(): Buffer {
    return this.#partial.subarray(0, this.#filled);
  }

  push(data: Buffer): void {
    for (let offset = 0; offset < data.length;) offset = this.step(data, offset);
  }

  /** Takes in bytes from `offset`, never past the end of a packet, and returns where it stopped. */
  step(data: Buffer, offset: number): number {
    const available = data.length - offset;
    if (this.#contentLeft > 0) {
      const count = Math.min(this.#contentLeft, available);
      this.#contentLeft -= count;
      this.#handler.content(
        count === data.length ? data : data.subarray(offset, offset + count),
        this.#contentLeft === 0,
      );
      return offset + count;
    }
    if (this.#spareLeft > 0) {
      const count = Math.min(this.#spareLeft, available);
      this.#spareLeft -= count;
      return offset + count;
    }
    const tolerant = this.#handler.unreadable !== undefined;
    if (this.#filled === 0) {
      const length = headLength(data, offset, available, tolerant);
      if (typeof length === 'string') {
        this.#passOver(data.subarray(offset, offset + PREFIX_BYTES), length);
        return offset + PREFIX_BYTES;
      }
      if (length <= available) {
        this.#deliver(data.subarray(offset, offset + length));
        return offset + length;
      }
      this.#partial = Buffer.allocUnsafe(length);
    }
    const count = data.copy(this.#partial, this.#filled, offset);
    const filled = this.#filled + count;
    const length = headLength(this.#partial, 0, filled, tolerant);
    if (typeof length === 'string') {
      this.#passOver(this.#partial.subarray(0, filled), length);
    } else if (length === filled) {
      this.#deliver(this.#partial);
    } else {
      if (length > this.#partial.length) this.#partial = Buffer.concat([this.#partial], length);
      this.#filled = filled;
    }
    return offset + count;
  }

  #deliver(head: Buffer): void {
    const contentLength = carriesContent(head[4]) ? head.readUInt32BE(head.length - 4) : 0;
    const spare = 4 + head.readUInt32BE(0) - head.length - contentLength;
    this.#handler.head(head, contentLength);
    this.#expect(contentLength, spare);
  }

  #passOver(start: Buffer, problem: string): void {
    if (!this.#handler.unreadable) throw malformed(problem);
    const rest = 4 + start.readUInt32BE(0) - start.length;
    this.#handler.unreadable(start.subarray(0, PREFIX_BYTES), problem);
    this.#expect(0, rest);
  }

  #expect(content: number, spare: number): void {
    this.#contentLeft = content;
    this.#spareLeft = spare;
    this.#partial = NOTHING;
    this.#filled = 0;
  }
}

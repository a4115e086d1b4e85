import { malformed } from '../wire/reader.ts';

/** As in OpenSSH. */
export const MAX_AGENT_MESSAGE_BYTES: number = 256 * 1024;
const LENGTH_BYTES = 4;

/** Cuts one direction of an agent connection into frames. It holds at most one unfinished frame, of up to 256 KiB. */
export class AgentFrameSplitter {
  readonly #header = Buffer.alloc(LENGTH_BYTES);
  /** The header until that is full, and then the frame that it announced. */
  #target = this.#header;
  #filled = 0;

  /**
   * Returns the frames that `chunk` completes, each with its length bytes and in memory of its own.
   * A bad length throws a ProtocolError, and so does every later chunk.
   */
  push(chunk: Buffer): Buffer[] {
    const frames = [];
    for (let offset = 0; offset < chunk.length;) {
      const copied = chunk.copy(this.#target, this.#filled, offset);
      offset += copied;
      this.#filled += copied;
      if (this.#filled < this.#target.length) break;
      if (this.#target === this.#header) {
        this.#startFrame();
      } else {
        frames.push(this.#target);
        this.#target = this.#header;
        this.#filled = 0;
      }
    }
    return frames;
  }

  #startFrame(): void {
    const length = this.#header.readUInt32BE(0);
    if (length === 0 || length > MAX_AGENT_MESSAGE_BYTES) {
      throw malformed(`an agent message has ${length} bytes, outside 1 to ${MAX_AGENT_MESSAGE_BYTES}`);
    }
    this.#target = Buffer.alloc(LENGTH_BYTES + length);
    this.#header.copy(this.#target);
  }
}

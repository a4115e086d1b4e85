/** Pieces below this size are copied together, which costs less than an SSH packet for each. */
const SMALL_BYTES = 4096;

/** Gathers what one turn sends in one direction, so that a stream that was cut into packets leaves in few pieces. */
export class WriteBatcher {
  readonly #send: (bytes: Buffer, isContent: boolean) => void;
  #pieces: { bytes: Buffer; isContent: boolean }[] = [];

  constructor(send: (bytes: Buffer, isContent: boolean) => void) {
    this.#send = send;
  }

  /** `isContent` is as for `FollowerHost.toTarget`. */
  add(bytes: Buffer, isContent = false): void {
    const last = this.#pieces.at(-1);
    const follows =
      last?.bytes.buffer === bytes.buffer && last.bytes.byteOffset + last.bytes.length === bytes.byteOffset;
    if (!follows || isContent || last.isContent) this.#pieces.push({ bytes, isContent });
    else last.bytes = Buffer.from(bytes.buffer, last.bytes.byteOffset, last.bytes.length + bytes.length);
  }

  flush(): void {
    const pieces = this.#pieces;
    if (pieces.length === 0) return;
    this.#pieces = [];
    for (let start = 0, end = 0; start < pieces.length; start = end) {
      while (end < pieces.length && pieces[end]!.bytes.length < SMALL_BYTES) end++;
      if (end - start > 1) {
        this.#send(Buffer.concat(pieces.slice(start, end).map(({ bytes }) => bytes)), false);
      } else {
        this.#send(pieces[start]!.bytes, pieces[start]!.isContent);
        end = start + 1;
      }
    }
  }
}

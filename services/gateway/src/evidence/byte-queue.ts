/** Neighbours that are smaller than this together are joined, so that tiny pieces cost no more than large ones. */
const JOINED_BYTES = 1024;

/** The pieces of a stream that wait to be read. Its owner bounds it. */
export class ByteQueue {
  readonly #pieces: Buffer[] = [];
  #bytes = 0;
  #firstIsWhole = true;

  get bytes(): number {
    return this.#bytes;
  }

  get first(): Buffer | undefined {
    return this.#pieces[0];
  }

  /** Nothing has been read of `first`, so nobody else has a view of its memory. */
  get firstIsWhole(): boolean {
    return this.#firstIsWhole;
  }

  push(piece: Buffer): void {
    const last = this.#pieces.at(-1);
    this.#bytes += piece.length;
    if (last === undefined || last.length + piece.length > JOINED_BYTES) this.#pieces.push(piece);
    else this.#pieces[this.#pieces.length - 1] = Buffer.concat([last, piece]);
  }

  /** Removes `count` bytes of `first`, and gives them. */
  take(count: number): Buffer {
    const first = this.#pieces[0]!;
    this.#bytes -= count;
    this.#firstIsWhole = count === first.length;
    if (this.#firstIsWhole) return this.#pieces.shift()!;
    this.#pieces[0] = first.subarray(count);
    return first.subarray(0, count);
  }

  /** Removes all pieces, and gives them. */
  takeAll(): Buffer[] {
    this.#bytes = 0;
    this.#firstIsWhole = true;
    return this.#pieces.splice(0);
  }

  /** The next `limit` bytes, or all if there are fewer. They are then the start of `first`. */
  peek(limit: number): Buffer {
    const pieces = this.#pieces;
    while (pieces.length > 1 && pieces[0]!.length < limit) pieces.unshift(Buffer.concat(pieces.splice(0, 2)));
    return pieces[0]?.subarray(0, limit) ?? Buffer.alloc(0);
  }
}

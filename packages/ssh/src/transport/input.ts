const EMPTY = Buffer.alloc(0);
/** Room for one data packet of the usual largest size. */
const KEPT_CAPACITY = 36 * 1024;

/** One buffer that this thread's connections pass around, so that a busy one allocates none and an idle one holds none. */
let spare: Buffer | undefined;

/** Unread input. A chunk is read in place, and only what is left of it at `release` is copied. */
export class Input {
  #chunk: Buffer = EMPTY;
  #offset = 0;
  #kept: Buffer = EMPTY;
  #start = 0;
  #end = 0;

  get length(): number {
    return this.#end - this.#start + this.#chunk.length - this.#offset;
  }

  /** Borrows `chunk` until `release`. */
  borrow(chunk: Buffer): void {
    this.release();
    this.#chunk = chunk;
  }

  release(): void {
    this.#keep(this.#chunk.length - this.#offset);
    this.#chunk = EMPTY;
    this.#offset = 0;
  }

  /** A view of the next `count` bytes, good until the next call, or undefined while there are fewer. */
  peek(count: number): Buffer | undefined {
    if (this.length < count) return undefined;
    const kept = this.#end - this.#start;
    if (kept === 0) return this.#chunk.subarray(this.#offset, this.#offset + count);
    this.#keep(count - kept);
    return this.#kept.subarray(this.#start, this.#start + count);
  }

  /** Drops bytes that `peek` has shown. */
  skip(count: number): void {
    if (this.#end === this.#start) {
      this.#offset += count;
      return;
    }
    this.#start += count;
    if (this.#start < this.#end) return;
    if (this.#kept.length === KEPT_CAPACITY) spare = this.#kept;
    this.#kept = EMPTY;
    this.#start = this.#end = 0;
  }

  #keep(count: number): void {
    if (count <= 0) return;
    if (this.#end + count > this.#kept.length) this.#grow(this.#end - this.#start + count);
    this.#end += this.#chunk.copy(this.#kept, this.#end, this.#offset, this.#offset + count);
    this.#offset += count;
  }

  #grow(needed: number): void {
    let larger: Buffer;
    if (needed > KEPT_CAPACITY) {
      larger = Buffer.allocUnsafeSlow(needed * 2);
    } else {
      larger = spare ?? Buffer.allocUnsafeSlow(KEPT_CAPACITY);
      spare = undefined;
    }
    this.#end = this.#kept.copy(larger, 0, this.#start, this.#end);
    this.#start = 0;
    this.#kept = larger;
  }
}

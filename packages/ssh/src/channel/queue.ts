/** Smaller pieces are copied together, so that a window of one-byte packets costs no more than a window of full ones. */
const MIN_KEPT_PIECE = 1024;
const JOINED_CAPACITY = 4096;
/** In a longer queue, output may join earlier output across stderr and the reverse, as it would in two pipes. */
const MAX_INTERLEAVED_ENTRIES = 256;

export interface Run {
  data: Buffer;
  readonly isStderr: boolean;
  /** Free space of our own that directly follows `data`. */
  room: number;
  /** Memory to free once `data` has left. */
  readonly owned?: Buffer | undefined;
}

/** A channel's data and the marks between it, in order. */
export class ChannelQueue<Mark> {
  bytes = 0;
  #entries: (Run | { readonly mark: Mark } | undefined)[] = [];
  #head = 0;

  get isEmpty(): boolean {
    return this.#head === this.#entries.length;
  }

  get first(): Run | { readonly mark: Mark } | undefined {
    return this.#entries[this.#head];
  }

  pushMark(mark: Mark): void {
    this.#entries.push({ mark });
  }

  /** It may keep `data`. */
  pushData(data: Buffer, isStderr: boolean, owned?: Buffer): void {
    this.bytes += data.length;
    if (data.length >= MIN_KEPT_PIECE) {
      this.#entries.push({ data, isStderr, room: 0, owned });
      return;
    }
    let run = this.#joinable(isStderr);
    if (!run || run.room < data.length) {
      run = { data: Buffer.allocUnsafeSlow(JOINED_CAPACITY).subarray(0, 0), isStderr, room: JOINED_CAPACITY };
      this.#entries.push(run);
    }
    const length = run.data.length;
    run.data = Buffer.from(run.data.buffer, run.data.byteOffset, length + data.length);
    run.room -= data.copy(run.data, length);
  }

  #joinable(isStderr: boolean): Run | undefined {
    const reach = this.#entries.length - this.#head > MAX_INTERLEAVED_ENTRIES ? MAX_INTERLEAVED_ENTRIES : 1;
    for (let back = 1; back <= reach; back++) {
      const entry = this.#entries.at(-back);
      if (!entry || 'mark' in entry) break;
      if (entry.isStderr === isStderr) return entry;
    }
    return undefined;
  }

  /** Removes up to `count` bytes of the first entry, which must be data. */
  take(count: number): Buffer {
    const run = this.first as Run;
    const { data } = run;
    if (count >= data.length) {
      this.shift();
      return data;
    }
    run.data = data.subarray(count);
    this.bytes -= count;
    return data.subarray(0, count);
  }

  shift(): void {
    const entry = this.first!;
    if ('data' in entry) this.bytes -= entry.data.length;
    this.#entries[this.#head++] = undefined;
    if (this.#head * 2 < this.#entries.length) return;
    this.#entries = this.#entries.slice(this.#head);
    this.#head = 0;
  }

  clear(): void {
    this.#entries = [];
    this.#head = this.bytes = 0;
  }
}

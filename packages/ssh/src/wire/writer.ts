import { withoutLeadingZeros } from './reader.ts';

const INITIAL_CAPACITY = 128;

/** Writes the types of RFC 4251 §5 into a buffer that grows. */
export class Writer {
  #data = Buffer.allocUnsafe(INITIAL_CAPACITY);
  #length = 0;

  /** Makes room for `count` bytes and returns where they go. It may replace `#data`. */
  #reserve(count: number): number {
    const start = this.#length;
    this.#length += count;
    if (this.#length > this.#data.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.#length + INITIAL_CAPACITY, this.#data.length * 2));
      this.#data.copy(larger, 0, 0, start);
      this.#data = larger;
    }
    return start;
  }

  byte(value: number): this {
    const at = this.#reserve(1);
    this.#data.writeUInt8(value, at);
    return this;
  }

  boolean(value: boolean): this {
    return this.byte(value ? 1 : 0);
  }

  uint32(value: number): this {
    const at = this.#reserve(4);
    this.#data.writeUInt32BE(value, at);
    return this;
  }

  uint64(value: bigint): this {
    const at = this.#reserve(8);
    this.#data.writeBigUInt64BE(value, at);
    return this;
  }

  /** Bytes with no length before them. */
  raw(value: Uint8Array): this {
    const at = this.#reserve(value.length);
    this.#data.set(value, at);
    return this;
  }

  bytes(value: Uint8Array): this {
    return this.uint32(value.length).raw(value);
  }

  text(value: string): this {
    const length = Buffer.byteLength(value);
    const at = this.uint32(length).#reserve(length);
    this.#data.write(value, at);
    return this;
  }

  nameList(names: readonly string[]): this {
    return this.text(names.join(','));
  }

  /** A non-negative mpint from its big-endian magnitude, which may have leading zeros. */
  mpint(magnitude: Uint8Array): this {
    const digits = withoutLeadingZeros(magnitude);
    if ((digits[0] ?? 0) < 0x80) return this.bytes(digits);
    this.uint32(digits.length + 1).byte(0);
    return this.raw(digits);
  }

  finish(): Buffer {
    return this.#data.subarray(0, this.#length);
  }
}

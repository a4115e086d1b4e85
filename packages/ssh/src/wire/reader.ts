import { isUtf8 } from 'node:buffer';
import { ProtocolError } from '../errors.ts';

/** Twice the largest RSA modulus that we accept, in bytes. */
const MAX_MPINT_BYTES = 4096;
const MAX_NAMES_IN_LIST = 512;

export function malformed(what: string): ProtocolError {
  return new ProtocolError('MALFORMED', `Malformed data: ${what}`);
}

/** Reads the types of RFC 4251 §5, never past the end. Returned buffers are views of the input. */
export class Reader {
  readonly #data: Buffer;
  #offset: number;

  constructor(data: Buffer, offset = 0) {
    this.#data = data;
    this.#offset = offset;
  }

  get offset(): number {
    return this.#offset;
  }

  get remaining(): number {
    return this.#data.length - this.#offset;
  }

  #advance(count: number): number {
    if (count > this.remaining) throw malformed(`a field needs ${count} bytes and ${this.remaining} are left`);
    this.#offset += count;
    return this.#offset - count;
  }

  byte(): number {
    return this.#data.readUInt8(this.#advance(1));
  }

  boolean(): boolean {
    return this.byte() !== 0;
  }

  uint32(): number {
    return this.#data.readUInt32BE(this.#advance(4));
  }

  uint64(): bigint {
    return this.#data.readBigUInt64BE(this.#advance(8));
  }

  /** Exactly `count` bytes, with no length before them. */
  raw(count: number): Buffer {
    const start = this.#advance(count);
    return this.#data.subarray(start, start + count);
  }

  /** An SSH string, as bytes. */
  bytes(): Buffer {
    return this.raw(this.uint32());
  }

  /** An SSH string that must be UTF-8, so that two different names never read as one. */
  text(): string {
    const data = this.bytes();
    if (!isUtf8(data)) throw malformed('a text field is not UTF-8');
    return data.toString();
  }

  nameList(): string[] {
    const list = this.text();
    const names = list === '' ? [] : list.split(',', MAX_NAMES_IN_LIST + 1);
    if (names.length > MAX_NAMES_IN_LIST) throw malformed(`a list has over ${MAX_NAMES_IN_LIST} names`);
    return names;
  }

  /** A non-negative mpint as its big-endian magnitude, without leading zeros. */
  mpint(): Buffer {
    const data = this.bytes();
    if (data.length > MAX_MPINT_BYTES) throw malformed(`an integer has over ${MAX_MPINT_BYTES} bytes`);
    if ((data[0] ?? 0) >= 0x80) throw malformed('an integer is negative');
    return withoutLeadingZeros(data);
  }

  rest(): Buffer {
    return this.raw(this.remaining);
  }

  /** Asserts that everything was read. */
  end(): void {
    if (this.remaining > 0) throw malformed(`${this.remaining} bytes follow the last field`);
  }
}

export function withoutLeadingZeros<Bytes extends Uint8Array>(magnitude: Bytes): Bytes {
  let start = 0;
  while (magnitude[start] === 0) start++;
  return magnitude.subarray(start) as Bytes;
}

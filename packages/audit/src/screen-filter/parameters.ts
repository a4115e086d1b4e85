/** A sequence with more is dropped. xterm.js reads as many. */
const MAX_PARAMETERS = 32;
/** Larger than any screen, and small enough for any terminal's integers. */
const MAX_VALUE = 9999;
const COLON = 0x3a;
const SEMICOLON = 0x3b;

export const OMITTED = -1;

/** What stands between the start of a sequence and its final byte (ECMA-48 §5.4), in a fixed amount of memory. */
export class Parameters {
  readonly values = new Int16Array(MAX_PARAMETERS);
  /** There is always one, which may be omitted. */
  count = 1;
  /** A bit for each value that follows a colon, and so belongs to the one before it. */
  colons = 0;
  /** One of `<=>?`, or 0. */
  marker = 0;
  /** One of the bytes from space to `/`, or 0. */
  intermediate = 0;
  isValid = true;

  clear(): void {
    this.values[0] = OMITTED;
    this.count = 1;
    this.colons = this.marker = this.intermediate = 0;
    this.isValid = true;
  }

  /** Takes a byte from space to `?`. */
  add(byte: number): void {
    if (this.intermediate !== 0) this.isValid = false;
    else if (byte < 0x30) this.intermediate = byte;
    else if (byte < COLON) {
      const value = this.values[this.count - 1]!;
      this.values[this.count - 1] = Math.min(MAX_VALUE, (value < 0 ? 0 : value * 10) + byte - 0x30);
    } else if (byte > SEMICOLON) {
      if (this.marker !== 0 || !this.isEmpty) this.isValid = false;
      this.marker = byte;
    } else if (this.count === MAX_PARAMETERS) this.isValid = false;
    else {
      if (byte === COLON) this.colons |= 1 << this.count;
      this.values[this.count++] = OMITTED;
    }
  }

  get isEmpty(): boolean {
    return this.count === 1 && this.values[0] === OMITTED;
  }

  followsColon(index: number): boolean {
    return index < this.count && (this.colons & (1 << index)) !== 0;
  }
}

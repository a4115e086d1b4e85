const FIRST_BYTES = 4096;
const ZERO = 0x30;

/** Collects the bytes that a filter lets through. */
export class Output {
  bytes: Buffer = Buffer.alloc(0);
  length = 0;

  /** Makes room for so many more bytes, which the caller may then put into `bytes` itself. */
  reserve(count: number): void {
    if (this.length + count <= this.bytes.length) return;
    const larger = Buffer.allocUnsafeSlow(Math.max(FIRST_BYTES, 2 * (this.length + count)));
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
  }

  byte(byte: number): void {
    if (this.length === this.bytes.length) this.reserve(1);
    this.bytes[this.length++] = byte;
  }

  ascii(text: string): void {
    for (let index = 0; index < text.length; index++) this.byte(text.charCodeAt(index));
  }

  /** A parameter of a sequence. One that was left out is negative, and stays left out. */
  number(value: number): void {
    if (value >= 10) this.number((value / 10) | 0);
    if (value >= 0) this.byte(ZERO + (value % 10));
  }

  /** A character beyond ASCII, as UTF-8. */
  character(code: number): void {
    if (code < 0x800) this.byte(0xc0 | (code >> 6));
    else {
      if (code < 0x10000) this.byte(0xe0 | (code >> 12));
      else {
        this.byte(0xf0 | (code >> 18));
        this.byte(0x80 | ((code >> 12) & 0x3f));
      }
      this.byte(0x80 | ((code >> 6) & 0x3f));
    }
    this.byte(0x80 | (code & 0x3f));
  }

  copy(): Buffer {
    return Buffer.from(this.bytes.subarray(0, this.length));
  }
}

import { isUtf8 } from 'node:buffer';

/**
 * A byte that is not UTF-8 stands as the private-use character U+10FE00 + byte. Lone surrogates would do the same job,
 * but players and databases refuse them.
 */
const ESCAPE_BASE = 0x10fe00;
const ESCAPES = /[\u{10fe80}-\u{10feff}]/gu;
const ESCAPE_LEAD_SURROGATE = 0xdbff;
const ESCAPE_TRAIL_BASE = 0xde00;
const NOTHING = Buffer.alloc(0);

function sequenceLength(lead: number): number {
  if (lead < 0xc2 || lead > 0xf4) return 1;
  return lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
}

/** The character of `length` bytes at `offset`, or -1 when they are no character or one of our escapes. */
function characterAt(data: Uint8Array, offset: number, length: number): number {
  if (length === 1 || offset + length > data.length) return -1;
  let code = data[offset]! & (0x7f >> length);
  for (let index = 1; index < length; index++) {
    const next = data[offset + index]!;
    if ((next & 0xc0) !== 0x80) return -1;
    code = (code << 6) | (next & 0x3f);
  }
  const shortest = code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
  const reserved = (code >= 0xd800 && code <= 0xdfff) || (code >= ESCAPE_BASE + 0x80 && code <= ESCAPE_BASE + 0xff);
  return shortest !== length || reserved || code > 0x10ffff ? -1 : code;
}

/** Decodes UTF-8 so that `textToBytes` gives back every byte, valid or not. */
export function bytesToText(data: Uint8Array): string {
  const view = Buffer.from(data.buffer, data.byteOffset, data.length);
  // Each of our escapes begins with 0xf4.
  if (isUtf8(view) && !view.includes(0xf4)) return view.toString();
  const units = Buffer.allocUnsafe(data.length * 4);
  let end = 0;
  const put = (unit: number): void => {
    units[end++] = unit & 0xff;
    units[end++] = unit >> 8;
  };
  for (let offset = 0; offset < data.length;) {
    const lead = data[offset]!;
    const length = sequenceLength(lead);
    const code = lead < 0x80 ? lead : characterAt(data, offset, length);
    if (code < 0) {
      put(ESCAPE_LEAD_SURROGATE);
      put(ESCAPE_TRAIL_BASE + lead);
    } else if (code > 0xffff) {
      put(0xd7c0 + (code >> 10));
      put(0xdc00 + (code & 0x3ff));
    } else {
      put(code);
    }
    offset += code < 0 ? 1 : length;
  }
  return units.toString('utf16le', 0, end);
}

/** The bytes behind the text of an asciicast event or a path in a file event. */
export function textToBytes(text: string): Buffer {
  const data = Buffer.allocUnsafe(Buffer.byteLength(text));
  let end = 0;
  let start = 0;
  for (const { 0: escape, index } of text.matchAll(ESCAPES)) {
    if (index > start) end += data.write(text.slice(start, index), end);
    data[end++] = escape.codePointAt(0)! - ESCAPE_BASE;
    start = index + escape.length;
  }
  return data.subarray(0, end + data.write(text.slice(start), end));
}

/** How many bytes at the end begin a character that more bytes could finish. */
export function unfinishedTail(data: Uint8Array): number {
  for (let count = 1; count <= 3 && count <= data.length; count++) {
    const byte = data[data.length - count]!;
    if ((byte & 0xc0) !== 0x80) return sequenceLength(byte) > count ? count : 0;
  }
  return 0;
}

/** `bytesToText` for a stream whose pieces may end inside a character. */
export class LosslessDecoder {
  #tail: Uint8Array = NOTHING;

  write(piece: Uint8Array): string {
    const data = this.#tail.length === 0 ? piece : Buffer.concat([this.#tail, piece]);
    const end = data.length - unfinishedTail(data);
    this.#tail = end === data.length ? NOTHING : new Uint8Array(data.subarray(end));
    return bytesToText(data.subarray(0, end));
  }

  end(): string {
    const text = bytesToText(this.#tail);
    this.#tail = NOTHING;
    return text;
  }
}

import { Reader, malformed, withoutLeadingZeros } from '../wire/reader.ts';

// Just enough DER for DSA keys, which have no JWK form, and for reading the cost of an encrypted PKCS#8 key.

export const INTEGER = 0x02;
export const BIT_STRING = 0x03;
export const OCTET_STRING = 0x04;
export const SEQUENCE = 0x30;

export interface DerElement {
  readonly tag: number;
  readonly body: Buffer;
}

/** One element of under 64 KiB. */
export function der(tag: number, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat(parts);
  const digits = body.length < 0x100 ? [body.length] : [body.length >> 8, body.length & 0xff];
  const length = body.length < 0x80 ? digits : [0x80 + digits.length, ...digits];
  return Buffer.concat([Buffer.of(tag, ...length), body]);
}

export function derInteger(magnitude: Buffer): Buffer {
  const digits = withoutLeadingZeros(magnitude);
  return der(INTEGER, Buffer.alloc((digits[0] ?? 0x80) >= 0x80 ? 1 : 0), digits);
}

export function derElements(data: Buffer): DerElement[] {
  const reader = new Reader(data);
  const elements = [];
  while (reader.remaining > 0) {
    const tag = reader.byte();
    const first = reader.byte();
    if (first === 0x80 || first > 0x83) throw malformed('a DER length is indefinite or too large');
    const length = first < 0x80 ? first : reader.raw(first - 0x80).readUIntBE(0, first - 0x80);
    elements.push({ tag, body: reader.raw(length) });
  }
  return elements;
}

/** The body of the element that `path` reaches, taking one index at each level. */
export function derAt(data: Buffer, ...path: number[]): Buffer {
  return path.reduce((outer, index) => {
    const element = derElements(outer)[index];
    if (!element) throw malformed('a DER element is missing');
    return element.body;
  }, data);
}

import { type JsonWebKeyInput, type KeyObject, createPublicKey } from 'node:crypto';
import { type Reader, malformed } from '../wire/reader.ts';
import type { Writer } from '../wire/writer.ts';
import { BIT_STRING, SEQUENCE, der, derInteger } from './der.ts';
import { unsupportedKey } from './errors.ts';
import { ED25519, type EdwardsCurve, type KeyType, type NistCurve } from './key-types.ts';
import { ML_DSA_BYTES } from './ml-dsa.ts';

/** OpenSSH's bounds. The upper ones cap what a stranger's key costs to verify. */
export const MIN_RSA_BITS = 1024;
export const MAX_RSA_BITS = 16384;
const MAX_RSA_EXPONENT_BITS = 64;
const MIN_DSA_BITS = 1024;
const MAX_DSA_BITS = 3072;
const DSA_SUBGROUP_BITS = 160;

const UNCOMPRESSED_POINT = 4;
/** 1.2.840.10040.4.1 with its tag and length. */
const DSA_OID = '06072a8648ce380401';

/** The numbers of a public key, as big-endian magnitudes. Only security keys have an `application`. */
export type PublicMaterial = { readonly type: string; readonly application?: Buffer } & (
  | { readonly family: 'eddsa'; readonly curve: EdwardsCurve; readonly point: Buffer }
  | { readonly family: 'ecdsa'; readonly curve: NistCurve; readonly point: Buffer }
  | { readonly family: 'composite'; readonly keys: Buffer }
  | { readonly family: 'rsa'; readonly e: Buffer; readonly n: Buffer }
  | { readonly family: 'dsa'; readonly p: Buffer; readonly q: Buffer; readonly g: Buffer; readonly y: Buffer }
);

export type Jwk = JsonWebKeyInput['key'];

function bitLength(magnitude: Buffer): number {
  return magnitude.length === 0 ? 0 : magnitude.length * 8 + 24 - Math.clz32(magnitude.readUInt8(0));
}

export function leftPad(magnitude: Uint8Array, length: number): Buffer {
  if (magnitude.length > length) throw malformed('a number is too large for its key');
  const padded = Buffer.alloc(length);
  padded.set(magnitude, length - magnitude.length);
  return padded;
}

export function bitsOf(material: PublicMaterial): number {
  if (material.family === 'composite') return ED25519.bits;
  if (material.family === 'rsa') return bitLength(material.n);
  return material.family === 'dsa' ? bitLength(material.p) : material.curve.bits;
}

function checkSize(name: string, modulus: Buffer, min: number, max: number): void {
  const bits = bitLength(modulus);
  if (bits < min || bits > max) throw unsupportedKey(`The ${name} key has ${bits} bits, outside ${min} to ${max}`);
}

function readRsa(reader: Reader, type: string): PublicMaterial {
  const [e, n] = [reader.mpint(), reader.mpint()];
  checkSize('RSA', n, MIN_RSA_BITS, MAX_RSA_BITS);
  if (bitLength(e) < 2 || bitLength(e) > MAX_RSA_EXPONENT_BITS || e.readUInt8(e.length - 1) % 2 === 0) {
    throw malformed('the RSA exponent is 1, even or too large');
  }
  return { type, family: 'rsa', e, n };
}

function readDsa(reader: Reader, type: string): PublicMaterial {
  const [p, q, g, y] = [reader.mpint(), reader.mpint(), reader.mpint(), reader.mpint()];
  checkSize('DSA', p, MIN_DSA_BITS, MAX_DSA_BITS);
  if (bitLength(q) !== DSA_SUBGROUP_BITS) throw unsupportedKey('SSH takes only DSA keys with a 160-bit subgroup');
  if ([g, y].some((value) => bitLength(value) < 2 || value.length > p.length)) {
    throw malformed('a DSA number is out of range');
  }
  return { type, family: 'dsa', p, q, g, y };
}

function readComposite(reader: Reader, type: string): PublicMaterial {
  const keys = reader.bytes();
  if (keys.length !== ML_DSA_BYTES.publicKey + ED25519.size) throw malformed('the key has the wrong length');
  return { type, family: 'composite', keys };
}

/** Reads the fields after a key's type. Whether a point lies on its curve is checked when it is first used. */
export function readPublicMaterial(reader: Reader, keyType: KeyType): PublicMaterial {
  if (keyType.family === 'rsa') return readRsa(reader, keyType.type);
  if (keyType.family === 'dsa') return readDsa(reader, keyType.type);
  if (keyType.family === 'composite') return readComposite(reader, keyType.type);
  if (keyType.family === 'ecdsa' && reader.text() !== keyType.curve.sshName) {
    throw malformed('the curve is not the one that the key type names');
  }
  const point = reader.bytes();
  const fits =
    keyType.family === 'eddsa'
      ? point.length === keyType.curve.size
      : point.length === 1 + 2 * keyType.curve.size && point[0] === UNCOMPRESSED_POINT;
  if (!fits) throw malformed('the point has the wrong length or form');
  return { ...keyType, point, application: keyType.securityKey && reader.bytes() };
}

/** Writes the fields after a key's type. */
export function writePublicMaterial(writer: Writer, material: PublicMaterial): Writer {
  if (material.family === 'rsa') return writer.mpint(material.e).mpint(material.n);
  if (material.family === 'dsa') return writer.mpint(material.p).mpint(material.q).mpint(material.g).mpint(material.y);
  if (material.family === 'composite') return writer.bytes(material.keys);
  if (material.family === 'ecdsa') writer.text(material.curve.sshName);
  writer.bytes(material.point);
  return material.application ? writer.bytes(material.application) : writer;
}

export function publicJwk(material: Exclude<PublicMaterial, { family: 'dsa' | 'composite' }>): Jwk {
  if (material.family === 'rsa') {
    return { kty: 'RSA', e: material.e.toString('base64url'), n: material.n.toString('base64url') };
  }
  const { curve, point } = material;
  if (material.family === 'eddsa') return { kty: 'OKP', crv: curve.name, x: point.toString('base64url') };
  const middle = 1 + curve.size;
  return {
    kty: 'EC',
    crv: curve.name,
    x: point.toString('base64url', 1, middle),
    y: point.toString('base64url', middle),
  };
}

export function dsaAlgorithmIdentifier({ p, q, g }: Extract<PublicMaterial, { family: 'dsa' }>): Buffer {
  return der(SEQUENCE, Buffer.from(DSA_OID, 'hex'), der(SEQUENCE, derInteger(p), derInteger(q), derInteger(g)));
}

export function noKeyObject(type: string): Error {
  return unsupportedKey(`A key of type ${type} is two keys, and node:crypto has no KeyObject for it`);
}

/** By JWK wherever there is one: it skips OpenSSL's decoders, which are slow in OpenSSL 3.0. */
export function importPublicMaterial(material: PublicMaterial): KeyObject {
  if (material.family === 'composite') throw noKeyObject(material.type);
  if (material.family !== 'dsa') return createPublicKey({ key: publicJwk(material), format: 'jwk' });
  const key = der(SEQUENCE, dsaAlgorithmIdentifier(material), der(BIT_STRING, Buffer.of(0), derInteger(material.y)));
  return createPublicKey({ key, format: 'der', type: 'spki' });
}

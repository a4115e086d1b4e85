import { type KeyObject, createPrivateKey, createPublicKey } from 'node:crypto';
import { type Reader, malformed, withoutLeadingZeros } from '../wire/reader.ts';
import type { Writer } from '../wire/writer.ts';
import { OCTET_STRING, SEQUENCE, der, derAt, derInteger } from './der.ts';
import { unknownKeyType, unsupportedKey } from './errors.ts';
import { ED25519, KEY_TYPES, PLAIN_TYPES } from './key-types.ts';
import { ML_DSA_BYTES } from './ml-dsa.ts';
import {
  type Jwk,
  type PublicMaterial,
  dsaAlgorithmIdentifier,
  leftPad,
  publicJwk,
  readPublicMaterial,
  writePublicMaterial,
} from './public-material.ts';

type RsaPublic = Extract<PublicMaterial, { family: 'rsa' }>;

/** A whole key pair. `secret` is the EdDSA seed, a composite's two seeds, the full-width ECDSA scalar, RSA's d or DSA's x. */
export type SecretMaterial = { readonly secret: Buffer } & (
  | Exclude<PublicMaterial, RsaPublic>
  | (RsaPublic & { readonly p: Buffer; readonly q: Buffer; readonly iqmp: Buffer })
);

/** What a key file holds. */
export interface KeyFileContents {
  readonly material: SecretMaterial;
  readonly comment: string;
  /** The public key or certificate that the file states beside the secret, if it does. */
  readonly publicBlob?: Buffer;
}

export function securityKeyHandle(): Error {
  return unsupportedKey(
    'This file is only a handle for a hardware security key: add it to an agent, and sign through that',
  );
}

/** Reads a type and key pair in the agent protocol's encoding, which OpenSSH key files share. */
export function readSecretMaterial(reader: Reader): SecretMaterial {
  const type = reader.text();
  const keyType = PLAIN_TYPES.get(type);
  if (!keyType) throw unknownKeyType(type);
  if (keyType.securityKey) throw securityKeyHandle();
  const material: PublicMaterial =
    keyType.family === 'rsa'
      ? { type, family: 'rsa', n: reader.mpint(), e: reader.mpint() }
      : readPublicMaterial(reader, keyType);
  switch (material.family) {
    case 'rsa':
      return { ...material, secret: reader.mpint(), iqmp: reader.mpint(), p: reader.mpint(), q: reader.mpint() };
    case 'dsa':
      return { ...material, secret: reader.mpint() };
    case 'ecdsa':
      return { ...material, secret: leftPad(reader.mpint(), material.curve.size) };
    case 'composite': {
      const secret = reader.bytes();
      if (secret.length !== ML_DSA_BYTES.seed + ED25519.size) throw malformed('the secret has the wrong length');
      return { ...material, secret };
    }
    case 'eddsa': {
      const seedAndPoint = reader.bytes();
      if (seedAndPoint.length !== 2 * material.curve.size) throw malformed('the secret has the wrong length');
      return { ...material, secret: seedAndPoint.subarray(0, material.curve.size) };
    }
  }
}

export function writeSecretMaterial(writer: Writer, material: SecretMaterial): Writer {
  writer.text(material.type);
  if (material.family === 'rsa') {
    for (const value of [material.n, material.e, material.secret, material.iqmp, material.p, material.q])
      writer.mpint(value);
    return writer;
  }
  writePublicMaterial(writer, material);
  if (material.family === 'composite') return writer.bytes(material.secret);
  if (material.family !== 'eddsa') return writer.mpint(material.secret);
  return writer
    .uint32(2 * material.curve.size)
    .raw(material.secret)
    .raw(material.point);
}

function toBigInt(magnitude: Buffer): bigint {
  return BigInt(`0x0${magnitude.toString('hex')}`);
}

function toBase64Url(value: bigint): string {
  const hex = value.toString(16);
  return Buffer.from(hex.length % 2 === 0 ? hex : `0${hex}`, 'hex').toString('base64url');
}

/** SSH formats leave out the CRT exponents, which a JWK needs. */
function rsaFactorsJwk(material: Extract<SecretMaterial, { family: 'rsa' }>): Jwk {
  const [d, p, q] = [toBigInt(material.secret), toBigInt(material.p), toBigInt(material.q)];
  if (p < 2n || q < 2n || p * q !== toBigInt(material.n)) throw malformed('the primes do not make the modulus');
  const [dp, dq] = [toBase64Url(d % (p - 1n)), toBase64Url(d % (q - 1n))];
  return { p: toBase64Url(p), q: toBase64Url(q), dp, dq, qi: material.iqmp.toString('base64url') };
}

export function importSecretMaterial(material: Exclude<SecretMaterial, { family: 'composite' }>): KeyObject {
  if (material.family === 'dsa') {
    const secret = der(OCTET_STRING, derInteger(material.secret));
    const key = der(SEQUENCE, derInteger(Buffer.of(0)), dsaAlgorithmIdentifier(material), secret);
    return createPrivateKey({ key, format: 'der', type: 'pkcs8' });
  }
  const factors = material.family === 'rsa' ? rsaFactorsJwk(material) : {};
  const key = { ...publicJwk(material), ...factors, d: material.secret.toString('base64url') };
  return createPrivateKey({ key, format: 'jwk' });
}

function exportDsa(key: KeyObject): SecretMaterial {
  const pkcs8 = key.export({ format: 'der', type: 'pkcs8' });
  const spki = createPublicKey(key).export({ format: 'der', type: 'spki' });
  const integer = (data: Buffer, ...path: number[]): Buffer => withoutLeadingZeros(derAt(data, ...path));
  const [p, q, g] = [integer(pkcs8, 0, 1, 1, 0), integer(pkcs8, 0, 1, 1, 1), integer(pkcs8, 0, 1, 1, 2)];
  const y = integer(derAt(spki, 0, 1).subarray(1), 0);
  return { type: 'ssh-dss', family: 'dsa', p, q, g, y, secret: integer(pkcs8, 0, 2, 0) };
}

export function exportSecretMaterial(key: KeyObject): SecretMaterial {
  const kind = key.asymmetricKeyDetails?.namedCurve ?? key.asymmetricKeyType ?? 'unknown';
  if (kind === 'dsa') return exportDsa(key);
  if (!['rsa', 'ed25519', 'ed448', 'prime256v1', 'secp384r1', 'secp521r1'].includes(kind)) {
    throw unsupportedKey(`SSH cannot sign with a key of type ${kind}`);
  }
  const jwk = key.export({ format: 'jwk' });
  const part = (value = ''): Buffer => Buffer.from(value, 'base64url');
  const secret = part(jwk.d);
  const keyType = KEY_TYPES.find((entry) => 'curve' in entry && entry.curve.name === jwk.crv);
  if (keyType?.family === 'eddsa') return { ...keyType, point: part(jwk.x), secret };
  if (keyType?.family === 'ecdsa')
    return { ...keyType, point: Buffer.concat([Buffer.of(4), part(jwk.x), part(jwk.y)]), secret };
  const [e, n, p, q, iqmp] = [part(jwk.e), part(jwk.n), part(jwk.p), part(jwk.q), part(jwk.qi)];
  return { type: 'ssh-rsa', family: 'rsa', e, n, p, q, iqmp, secret };
}

import { type KeyObject, createECDH, createPrivateKey, createPublicKey, diffieHellman } from 'node:crypto';
import { asBuffer, works } from '../providers.ts';
import type { Random } from '../types.ts';
import { badShare, checkShareLength, orBadShare } from './shares.ts';

const UNCOMPRESSED_POINT = 4;

/** A key pair for one exchange. */
export interface Ephemeral {
  readonly share: Buffer;
  /** Returns the shared coordinate at its full width. */
  secretWith(peerShare: Buffer): Buffer;
}

export type Curve = (random: Random) => Ephemeral;

const MONTGOMERY_BYTES = { x25519: 32, x448: 56 };
const OPENSSL_NAMES = { p256: 'prime256v1', p384: 'secp384r1', p521: 'secp521r1' };

export type MontgomeryName = keyof typeof MONTGOMERY_BYTES;
export type NistName = keyof typeof OPENSSL_NAMES;

/** RFC 8731 §3. */
function montgomeryPair(share: Buffer, multiply: (peerShare: Buffer) => Buffer): Ephemeral {
  return {
    share,
    secretWith(peerShare) {
      checkShareLength(peerShare, share.length);
      const secret = orBadShare('it is a point of low order', () => multiply(peerShare));
      if (secret.reduce((bits, byte) => bits | byte, 0) === 0) throw badShare('it is a point of low order');
      return secret;
    },
  };
}

/** RFC 5656 §4. Like OpenSSH, this takes uncompressed points only; both libraries check that one is on the curve. */
function nistPair(share: Buffer, multiply: (peerShare: Buffer) => Buffer): Ephemeral {
  return {
    share,
    secretWith(peerShare) {
      checkShareLength(peerShare, share.length);
      if (peerShare[0] !== UNCOMPRESSED_POINT) throw badShare('it is not an uncompressed point');
      return orBadShare('it is not on the curve', () => multiply(peerShare));
    },
  };
}

interface KeyImporter {
  privateKey(bytes: Buffer): KeyObject;
  publicKey(bytes: Buffer): KeyObject;
}

/** The cheapest import that this runtime has. DER would work everywhere, but costs more than the multiplication. */
function importerFor(name: MontgomeryName): KeyImporter | undefined {
  const raw: KeyImporter = {
    privateKey: (key) => createPrivateKey({ key, format: 'raw-private', asymmetricKeyType: name }),
    publicKey: (key) => createPublicKey({ key, format: 'raw-public', asymmetricKeyType: name }),
  };
  const okp = { kty: 'OKP', crv: name.toUpperCase() };
  const jwk: KeyImporter = {
    // Versions without raw keys require `x` but derive it from `d`.
    privateKey: (key) => createPrivateKey({ key: { ...okp, x: '', d: key.toString('base64url') }, format: 'jwk' }),
    publicKey: (key) => createPublicKey({ key: { ...okp, x: key.toString('base64url') }, format: 'jwk' }),
  };
  return [raw, jwk].find((importer) => works(() => importer.privateKey(Buffer.alloc(MONTGOMERY_BYTES[name], 1))));
}

export function nodeMontgomery(name: MontgomeryName): Curve | undefined {
  const importer = importerFor(name);
  if (!importer) return undefined;
  return (random) => {
    const privateKey = importer.privateKey(random(MONTGOMERY_BYTES[name]));
    const share = Buffer.from(createPublicKey(privateKey).export({ format: 'jwk' }).x as string, 'base64url');
    return montgomeryPair(share, (peerShare) =>
      diffieHellman({ privateKey, publicKey: importer.publicKey(peerShare) }),
    );
  };
}

export async function nobleMontgomery(name: MontgomeryName): Promise<Curve> {
  const curve =
    name === 'x25519'
      ? (await import('@noble/curves/ed25519.js')).x25519
      : (await import('@noble/curves/ed448.js')).x448;
  return (random) => {
    const secretKey = random(MONTGOMERY_BYTES[name]);
    const share = asBuffer(curve.getPublicKey(secretKey));
    return montgomeryPair(share, (peerShare) => asBuffer(curve.getSharedSecret(secretKey, peerShare)));
  };
}

/** OpenSSL draws the private key from its own generator. */
export function nodeNist(name: NistName): Curve {
  return () => {
    const ecdh = createECDH(OPENSSL_NAMES[name]);
    return nistPair(ecdh.generateKeys(), (peerShare) => ecdh.computeSecret(peerShare));
  };
}

export async function nobleNist(name: NistName): Promise<Curve> {
  const curve = (await import('@noble/curves/nist.js'))[name];
  return (random) => {
    const secretKey = curve.utils.randomSecretKey(random(curve.lengths.seed as number));
    const share = asBuffer(curve.getPublicKey(secretKey, false));
    // A compressed point is a sign byte and then the x coordinate.
    return nistPair(share, (peerShare) => asBuffer(curve.getSharedSecret(secretKey, peerShare, true)).subarray(1));
  };
}

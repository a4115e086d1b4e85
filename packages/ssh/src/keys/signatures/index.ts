import { createHash } from 'node:crypto';
import type { AlgorithmName, AlgorithmRecord } from '../../algorithm-record.ts';
import { SshError } from '../../errors.ts';
import { ED25519, ED448, P256, P384, P521, certificateName } from '../key-types.ts';
import type { PrivateKey } from '../private-key.ts';
import { type PublicKey, materialOf } from '../public-key.ts';
import { Reader } from '../../wire/reader.ts';
import { Writer } from '../../wire/writer.ts';
import { composite } from './composite.ts';
import { type Primitive, dsa, ecdsa, eddsa, rsa } from './primitives.ts';

/** Flags of a FIDO assertion (PROTOCOL.u2f). */
const USER_PRESENT = 0x01;
const USER_VERIFIED = 0x04;

/** What a good signature says. Only security keys set the flags. */
export interface Verification {
  readonly securityKey?: { readonly touched: boolean; readonly verified: boolean };
}

export interface SignatureAlgorithm extends AlgorithmRecord {
  readonly kind: 'signature';
  /** The type inside the key blobs that it takes: `ssh-rsa-cert-v01@openssh.com` for RSA certificates. */
  readonly keyType: string;
  /** The name inside its signatures, which is never a certificate name. */
  readonly signatureName: string;
  /** Returns the whole signature blob. Absent where only hardware can sign. */
  sign?(key: PrivateKey, data: Buffer): Buffer;
  /** Undefined unless the key type, the name in the signature blob and the signature are all right. Never throws. */
  verify(key: PublicKey, data: Buffer, signature: Buffer): Verification | undefined;
}

interface Scheme extends AlgorithmName {
  /** The plain key type, where it differs from the name. */
  readonly keyType?: string;
  readonly safety: number;
  readonly speed: number;
  readonly variant: string;
  readonly primitives: readonly Primitive[];
}

const COMPOSITE = { safety: 80, speed: 150, variant: 'post-quantum hybrid', primitives: composite() };

// Ed25519 leads in both safety and speed, so it is first under every weighting. ECDSA is rated below its curve's
// strength, because one biased nonce gives the key away. The composite is rated as its Ed25519 half: ranked above
// that, it would change which key a known host shows.
const SCHEMES: readonly Scheme[] = [
  {
    name: 'ssh-ed25519',
    status: 'ietf',
    safety: 80,
    speed: 900,
    variant: 'EdDSA, Curve25519',
    primitives: eddsa(ED25519),
  },
  { name: 'ssh-ed448', status: 'ietf', safety: 80, speed: 400, variant: 'EdDSA, Curve448', primitives: eddsa(ED448) },
  { name: 'ssh-mldsa44-ed25519', status: 'draft', ...COMPOSITE },
  { name: 'ssh-mldsa44-ed25519@openssh.com', status: 'private', ...COMPOSITE },
  {
    name: 'ecdsa-sha2-nistp256',
    status: 'ietf',
    safety: 60,
    speed: 800,
    variant: 'ECDSA, P-256',
    primitives: ecdsa(P256),
  },
  {
    name: 'ecdsa-sha2-nistp384',
    status: 'ietf',
    safety: 62,
    speed: 250,
    variant: 'ECDSA, P-384',
    primitives: ecdsa(P384),
  },
  {
    name: 'ecdsa-sha2-nistp521',
    status: 'ietf',
    safety: 64,
    speed: 200,
    variant: 'ECDSA, P-521',
    primitives: ecdsa(P521),
  },
  {
    name: 'sk-ssh-ed25519@openssh.com',
    status: 'private',
    safety: 80,
    speed: 100,
    variant: 'Ed25519 security key',
    primitives: eddsa(ED25519),
  },
  {
    name: 'sk-ecdsa-sha2-nistp256@openssh.com',
    status: 'private',
    safety: 60,
    speed: 100,
    variant: 'P-256 security key',
    primitives: ecdsa(P256),
  },
  {
    name: 'rsa-sha2-512',
    status: 'ietf',
    keyType: 'ssh-rsa',
    safety: 58,
    speed: 150,
    variant: 'RSA, SHA-512',
    primitives: rsa('sha512'),
  },
  {
    name: 'rsa-sha2-256',
    status: 'ietf',
    keyType: 'ssh-rsa',
    safety: 56,
    speed: 150,
    variant: 'RSA, SHA-256',
    primitives: rsa('sha256'),
  },
  { name: 'ssh-rsa', status: 'ietf', safety: 20, speed: 150, variant: 'RSA, SHA-1', primitives: rsa('sha1') },
  { name: 'ssh-dss', status: 'ietf', safety: 10, speed: 100, variant: 'DSA, SHA-1', primitives: dsa() },
];

function sha256(data: Buffer): Buffer {
  return createHash('sha256').update(data).digest();
}

/** Checks what follows the name in a signature blob. */
function verifyBody(primitive: Primitive, key: PublicKey, data: Buffer, reader: Reader): Verification | undefined {
  const signature = reader.bytes();
  const { application } = materialOf(key);
  if (!application) {
    reader.end();
    return primitive.verify(key, data, signature) ? {} : undefined;
  }
  const flags = reader.byte();
  const assertion = new Writer()
    .raw(sha256(application))
    .byte(flags)
    .uint32(reader.uint32())
    .raw(sha256(data))
    .finish();
  reader.end();
  if (!primitive.verify(key, assertion, signature)) return undefined;
  return { securityKey: { touched: (flags & USER_PRESENT) !== 0, verified: (flags & USER_VERIFIED) !== 0 } };
}

function defineSignature(scheme: Scheme, primitive: Primitive, form: 'plain' | 'certificate'): SignatureAlgorithm {
  const { name, status, safety, speed, variant, keyType: plainType = name } = scheme;
  const keyType = form === 'plain' ? plainType : certificateName(plainType);
  const certified = certificateName(name);
  const record: SignatureAlgorithm = {
    kind: 'signature',
    names: [
      form === 'plain' ? { name, status } : { name: certified, status: certified.includes('@') ? 'private' : status },
    ],
    safety,
    // A certificate costs a second verification: its authority's.
    speed: form === 'plain' ? speed : speed / 2,
    variant: form === 'plain' ? variant : `${variant}, certificate`,
    implementation: primitive.implementation,
    priority: primitive.implementation === 'node' ? 20 : 10,
    keyType,
    signatureName: name,
    verify(key, data, signature) {
      try {
        const reader = new Reader(signature);
        return key.type === keyType && reader.text() === name ? verifyBody(primitive, key, data, reader) : undefined;
      } catch {
        return undefined;
      }
    },
  };
  if (name.startsWith('sk-')) return record;
  return {
    ...record,
    sign(key, data) {
      const { type } = materialOf(key.publicKey);
      if (type !== plainType)
        throw new SshError('SIGNING_FAILED', 'caller', `A key of type ${type} cannot sign with ${name}`);
      return new Writer().text(name).bytes(primitive.sign(key, data)).finish();
    },
  };
}

/**
 * Every implementation of every signature algorithm, the preferred one first. A certificate record checks only the
 * signature by the certified key; `checkCertificate` judges the certificate.
 */
export const signatureAlgorithms: readonly SignatureAlgorithm[] = SCHEMES.flatMap((scheme) =>
  (['plain', 'certificate'] as const).flatMap((form) =>
    scheme.primitives.map((primitive) => defineSignature(scheme, primitive, form)),
  ),
);

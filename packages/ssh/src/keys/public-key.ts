import { type KeyObject, createHash } from 'node:crypto';
import { SshError, printable } from '../errors.ts';
import { Reader, malformed } from '../wire/reader.ts';
import { Writer } from '../wire/writer.ts';
import { type Certificate, readCertificate } from './certificate.ts';
import { parsing, unknownKeyType } from './errors.ts';
import { CERTIFICATE_TYPES, PLAIN_TYPES } from './key-types.ts';
import {
  type PublicMaterial,
  bitsOf,
  importPublicMaterial,
  readPublicMaterial,
  writePublicMaterial,
} from './public-material.ts';

/** Room for a certificate with 256 long principals. */
export const MAX_KEY_BLOB_BYTES: number = 64 * 1024;

/** The numbers inside a key, for the library's own algorithms. */
export let materialOf: (key: PublicKey) => PublicMaterial;

/** A copy in memory of its own: a key outlives the packet or pooled slab that it came from. */
function detached(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}

/** A public key, or an OpenSSH certificate for one. It never changes. */
export class PublicKey {
  /** The type inside the blob, such as `ssh-ed25519` or `ssh-rsa-cert-v01@openssh.com`. */
  readonly type: string;
  /** The wire encoding. A plain key's is canonical, so one key has one blob however a peer padded its numbers. */
  readonly blob: Buffer;
  readonly bits: number;
  readonly comment: string;
  readonly certificate: Certificate | undefined;
  readonly #material: PublicMaterial;
  #plain: PublicKey | undefined;
  #fingerprint: string | undefined;
  #keyObject: KeyObject | undefined;

  static {
    materialOf = (key) => key.#material;
  }

  private constructor(blob: Buffer, comment: string) {
    const reader = new Reader(blob);
    this.type = reader.text();
    const certified = CERTIFICATE_TYPES.get(this.type);
    const keyType = certified ?? PLAIN_TYPES.get(this.type);
    if (!keyType) throw unknownKeyType(this.type);
    if (certified) reader.bytes(); // nonce
    this.#material = readPublicMaterial(reader, keyType);
    this.certificate = certified && readCertificate(reader, parseAuthority);
    reader.end();
    const mayBePadded = !certified && (keyType.family === 'rsa' || keyType.family === 'dsa');
    const canonical = mayBePadded ? encodePublicMaterial(this.#material) : blob;
    this.blob = canonical.length === blob.length ? blob : detached(canonical);
    this.bits = bitsOf(this.#material);
    this.comment = comment;
  }

  /** Reads the wire encoding of a key or certificate, and keeps a copy. Throws an SshError if it is not one. */
  static fromBlob(blob: Uint8Array, comment = ''): PublicKey {
    try {
      if (blob.length > MAX_KEY_BLOB_BYTES) throw malformed(`a key has over ${MAX_KEY_BLOB_BYTES} bytes`);
      return new PublicKey(detached(blob), comment);
    } catch (error) {
      if (!(error instanceof SshError)) throw error;
      throw new SshError(error.code === 'MALFORMED' ? 'KEY_MALFORMED' : error.code, 'peer', error.message);
    }
  }

  /** The key that a certificate certifies. A plain key gives itself. */
  get plain(): PublicKey {
    if (!this.certificate) return this;
    return (this.#plain ??= PublicKey.fromBlob(encodePublicMaterial(this.#material), this.comment));
  }

  /** `SHA256:…` of the plain key, as `ssh-keygen -l` prints it. */
  get fingerprint(): string {
    return (this.#fingerprint ??= `SHA256:${createHash('sha256').update(this.plain.blob).digest('base64').slice(0, -1)}`);
  }

  /** Compares blobs, so comments do not count and a certificate differs from its plain key. */
  equals(other: PublicKey): boolean {
    return this.blob.equals(other.blob);
  }

  /** The plain key for node:crypto, made on first use. Throws for a point off its curve, and for ML-DSA with Ed25519. */
  toKeyObject(): KeyObject {
    return (this.#keyObject ??= parsing('public key', () => importPublicMaterial(this.#material)));
  }

  /** The line of a `.pub` file. Control characters in the comment are escaped, so it is always one line. */
  toString(): string {
    return `${this.type} ${this.blob.toString('base64')} ${printable(this.comment)}`.trimEnd();
  }

  toJSON(): string {
    return this.toString();
  }
}

/** Looks at the type first, so that certificates inside certificates are never parsed (CVE-2025-49825). */
function parseAuthority(blob: Buffer): PublicKey {
  if (CERTIFICATE_TYPES.has(new Reader(blob).text()))
    throw malformed('a certificate authority is itself a certificate');
  return PublicKey.fromBlob(blob);
}

export function encodePublicMaterial(material: PublicMaterial): Buffer {
  return writePublicMaterial(new Writer().text(material.type), material).finish();
}

/** As `PublicKey.fromBlob`, for a blob out of the caller's own file: its faults are the caller's. */
export function keyFromFile(blob: Uint8Array, comment = ''): PublicKey {
  try {
    return PublicKey.fromBlob(blob, comment);
  } catch (error) {
    if (!(error instanceof SshError)) throw error;
    const damaged = error.code === 'KEY_MALFORMED';
    throw new SshError(
      error.code,
      'caller',
      damaged ? `The key is damaged or cut short (${error.message})` : error.message,
    );
  }
}

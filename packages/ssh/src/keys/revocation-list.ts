import { createHash } from 'node:crypto';
import { SshError, printable } from '../errors.ts';
import { boolean, bytes, fixed, struct, uint32, uint64 } from '../wire/message.ts';
import { Reader, malformed } from '../wire/reader.ts';
import type { Certificate } from './certificate.ts';
import { parsing } from './errors.ts';
import { parseKeyLine, refusePrivateKey } from './public-key-file.ts';
import type { PublicKey } from './public-key.ts';
import { asBuffer, decodeKeyText, entryLines } from './text.ts';

/** Two million serials, or 450,000 key hashes. */
const MAX_LIST_BYTES = 16 * 1024 * 1024;

// PROTOCOL.krl.
const MAGIC = 'SSHKRL\n\0';
const Header = struct({
  magic: fixed(MAGIC.length),
  format: uint32,
  version: uint64,
  date: uint64,
  flags: uint64,
  reserved: bytes,
  comment: bytes,
});
const Extension = struct({ name: bytes, critical: boolean, data: bytes });
const SECTION = { certificates: 1, keys: 2, sha1: 3, signature: 4, sha256: 5, extension: 255 };
const SUBSECTION = { serials: 0x20, range: 0x21, bitmap: 0x22, keyIds: 0x23, extension: 0x39 };
const ANY_AUTHORITY = digest('sha256', Buffer.alloc(0));

/** Keys and certificates that must no longer be accepted. */
export interface RevocationList {
  /** A certificate is also revoked when its plain key or its authority is. May be passed on unbound. */
  readonly isRevoked: (key: PublicKey) => boolean;
}

interface SerialRange {
  readonly first: bigint;
  readonly last: bigint;
  /** Big-endian; bit N stands for `first` + N. Without one the whole range is revoked. */
  readonly bitmap?: Buffer;
}

interface RevokedCertificates {
  readonly serials: Set<bigint>;
  readonly ranges: SerialRange[];
  /** As base64, since they need not be UTF-8. */
  readonly keyIds: Set<string>;
}

interface Revocations {
  /** Digests of plain key blobs. */
  readonly sha1: Set<string>;
  readonly sha256: Set<string>;
  /** By the SHA-256 of the authority's blob. */
  readonly certificates: Map<string, RevokedCertificates>;
}

function digest(hash: 'sha1' | 'sha256', blob: Buffer): string {
  return createHash(hash).update(blob).digest('base64');
}

function invalid(message: string): SshError {
  return new SshError('KRL_INVALID', 'caller', message);
}

function* sections(reader: Reader): Generator<[type: number, body: Reader]> {
  while (reader.remaining > 0) {
    const type = reader.byte();
    const body = new Reader(reader.bytes());
    yield [type, body];
    body.end();
  }
}

function skipExtension(body: Reader): void {
  const { name, critical } = Extension.read(body);
  if (critical) throw invalid(`The revocation list needs the unknown extension "${printable(name.toString(), 64)}"`);
}

function readSubsection(type: number, body: Reader, revoked: RevokedCertificates): void {
  switch (type) {
    case SUBSECTION.serials:
      while (body.remaining > 0) revoked.serials.add(body.uint64());
      return;
    case SUBSECTION.range: {
      const range = { first: body.uint64(), last: body.uint64() };
      if (range.first > range.last) throw malformed('a range of serials ends before it starts');
      revoked.ranges.push(range);
      return;
    }
    case SUBSECTION.bitmap: {
      const [first, bitmap] = [body.uint64(), Buffer.from(body.bytes())];
      revoked.ranges.push({ first, last: first + BigInt(bitmap.length * 8 - 1), bitmap });
      return;
    }
    case SUBSECTION.keyIds:
      while (body.remaining > 0) revoked.keyIds.add(body.bytes().toString('base64'));
      return;
    case SUBSECTION.extension:
      return skipExtension(body);
    default:
      throw invalid(`The revocation list has a certificate section of unknown type ${type}`);
  }
}

function readDigests(body: Reader, length: number, digests: Set<string>): void {
  while (body.remaining > 0) {
    const value = body.bytes();
    if (value.length !== length) throw malformed('a key hash has the wrong length');
    digests.add(value.toString('base64'));
  }
}

function readSection(type: number, body: Reader, revocations: Revocations): void {
  switch (type) {
    case SECTION.certificates: {
      const authority = digest('sha256', body.bytes());
      body.bytes(); // reserved
      const revoked = revocations.certificates.get(authority) ?? { serials: new Set(), ranges: [], keyIds: new Set() };
      revocations.certificates.set(authority, revoked);
      for (const [subtype, subsection] of sections(body)) readSubsection(subtype, subsection, revoked);
      return;
    }
    case SECTION.keys:
      while (body.remaining > 0) revocations.sha256.add(digest('sha256', body.bytes()));
      return;
    case SECTION.sha1:
      return readDigests(body, 20, revocations.sha1);
    case SECTION.sha256:
      return readDigests(body, 32, revocations.sha256);
    case SECTION.extension:
      return skipExtension(body);
    case SECTION.signature:
      throw invalid('The revocation list has an embedded signature, which OpenSSH has retired: write it anew without');
    default:
      throw invalid(`The revocation list has a section of unknown type ${type}`);
  }
}

function readKrl(data: Buffer, revocations: Revocations): void {
  const reader = new Reader(data);
  const { format } = Header.read(reader);
  if (format !== 1) throw invalid(`The revocation list has format ${format}, and only format 1 is known`);
  for (const [type, body] of sections(reader)) readSection(type, body, revocations);
}

function readKeyLines(input: Uint8Array | string, revocations: Revocations): void {
  const content = decodeKeyText(input, 'utf8');
  refusePrivateKey(content);
  for (const { line, text } of entryLines(content)) {
    try {
      revocations.sha256.add(digest('sha256', parseKeyLine(text).plain.blob));
    } catch (error) {
      if (!(error instanceof SshError)) throw error;
      throw invalid(`Line ${line} of the revocation list: ${error.message}`);
    }
  }
}

function inRange({ first, last, bitmap }: SerialRange, serial: bigint): boolean {
  if (serial < first || serial > last) return false;
  if (!bitmap) return true;
  const bit = Number(serial - first);
  return (bitmap.readUInt8(bitmap.length - 1 - (bit >> 3)) & (1 << (bit & 7))) !== 0;
}

function listsCertificate(revoked: RevokedCertificates | undefined, { keyId, serial }: Certificate): boolean {
  if (!revoked) return false;
  if (revoked.keyIds.has(Buffer.from(keyId).toString('base64'))) return true;
  // Serial 0 is what a certificate has when its authority gave it none.
  return serial !== 0n && (revoked.serials.has(serial) || revoked.ranges.some((range) => inRange(range, serial)));
}

function isRevoked(revocations: Revocations, key: PublicKey): boolean {
  const { sha1, sha256, certificates } = revocations;
  const { blob } = key.plain;
  if (sha256.has(digest('sha256', blob)) || (sha1.size > 0 && sha1.has(digest('sha1', blob)))) return true;
  const { certificate } = key;
  if (!certificate) return false;
  return (
    isRevoked(revocations, certificate.authority) ||
    listsCertificate(certificates.get(ANY_AUTHORITY), certificate) ||
    listsCertificate(certificates.get(digest('sha256', certificate.authority.blob)), certificate)
  );
}

/**
 * Reads what sshd's `RevokedKeys` takes: a binary KRL from `ssh-keygen -k`, or one public key a line.
 * Anything in it that is not understood throws, since skipping it would let a revoked key in.
 *
 * @example
 * const { isRevoked } = parseRevocationList(await readFile('revoked.krl'));
 */
export function parseRevocationList(input: Uint8Array | string): RevocationList {
  if (input.length > MAX_LIST_BYTES) throw invalid(`The revocation list has over ${MAX_LIST_BYTES} bytes`);
  const revocations: Revocations = { sha1: new Set(), sha256: new Set(), certificates: new Map() };
  if (typeof input !== 'string' && asBuffer(input).toString('latin1', 0, MAGIC.length) === MAGIC) {
    parsing('revocation list', () => readKrl(asBuffer(input), revocations), 'KRL_INVALID');
  } else if (typeof input === 'string' && input.startsWith(MAGIC)) {
    throw invalid('A KRL is binary: pass its bytes, not text');
  } else {
    readKeyLines(input, revocations);
  }
  return { isRevoked: (key) => isRevoked(revocations, key) };
}

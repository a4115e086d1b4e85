import { randomBytes } from 'node:crypto';
import { signatureAlgorithms } from './signatures/index.ts';
import { SshError } from '../errors.ts';
import { Writer } from '../wire/writer.ts';
import { type CertificateRole, FOREVER, MAX_PRINCIPALS, ROLES } from './certificate.ts';
import { certificateName } from './key-types.ts';
import type { PrivateKey } from './private-key.ts';
import { type PublicKey, keyFromFile, materialOf } from './public-key.ts';
import { writePublicMaterial } from './public-material.ts';

const NONCE_BYTES = 32;

/** Name → text, or `true` for a flag. A name set to `false` or `undefined` is left out. */
export type CertificateOptions = Readonly<Record<string, string | boolean | undefined>>;

export interface CertificateRequest {
  /** The key to certify. */
  readonly key: PublicKey;
  readonly ca: PrivateKey;
  readonly role: CertificateRole;
  /** Servers write it to their logs. */
  readonly keyId: string;
  /** Logins or host names: at least one, since old servers take an empty list to mean anyone. */
  readonly principals: readonly string[];
  /** Default: no start. Set it a little in the past, since the verifier's clock may be behind. */
  readonly validAfter?: Date | undefined;
  readonly validBefore: Date | 'forever';
  /** Default: 0, which cannot be revoked by serial. */
  readonly serial?: bigint | number | undefined;
  /** Such as `force-command` and `source-address`. Only user certificates have them. */
  readonly criticalOptions?: CertificateOptions | undefined;
  /** Such as `permit-pty`. Unlike ssh-keygen, this grants none by default. */
  readonly extensions?: CertificateOptions | undefined;
}

function invalid(problem: string): SshError {
  return new SshError('INVALID_ARGUMENT', 'caller', `Cannot issue the certificate: ${problem}`);
}

function toSeconds(time: Date): bigint {
  if (!(time instanceof Date) || !(time.getTime() >= 0)) throw invalid('a time is not a valid Date after 1970');
  return BigInt(Math.floor(time.getTime() / 1000));
}

/** OpenSSH reads these fields as C strings, and a lone surrogate would be written as another character. */
function checkedText(text: string): string {
  if (text.includes('\0') || !text.isWellFormed()) throw invalid('a name or value holds a NUL or is not Unicode');
  return text;
}

function encodePrincipals(principals: readonly string[]): Buffer {
  if (!Array.isArray(principals) || principals.length === 0 || principals.length > MAX_PRINCIPALS) {
    throw invalid(`it needs a list of 1 to ${MAX_PRINCIPALS} principals`);
  }
  // Some versions of sshd split a principal at its commas (CVE-2026-35414).
  if (principals.some((name) => name === '' || name.includes(',')))
    throw invalid('a principal is empty or has a comma');
  return principals.reduce((writer, name) => writer.text(checkedText(name)), new Writer()).finish();
}

function encodeOptions(options: CertificateOptions = {}): Buffer {
  const writer = new Writer();
  for (const name of Object.keys(options).sort()) {
    const value = options[name];
    if (value === undefined || value === false) continue;
    const data = value === true ? new Writer() : new Writer().text(checkedText(value));
    writer.text(checkedText(name)).bytes(data.finish());
  }
  return writer.finish();
}

/**
 * Signs an OpenSSH certificate with the CA key's best algorithm.
 *
 * @example
 * const certificate = issueCertificate({
 *   key: userKey, ca, role: 'user', keyId: 'alice', principals: ['deploy'],
 *   validBefore: new Date(Date.now() + 300_000), extensions: { 'permit-pty': true },
 * });
 */
export function issueCertificate(request: CertificateRequest): PublicKey {
  const { key, ca, role, serial = 0n } = request;
  const validAfter = request.validAfter === undefined ? 0n : toSeconds(request.validAfter);
  const validBefore = request.validBefore === 'forever' ? FOREVER : toSeconds(request.validBefore);
  const criticalOptions = encodeOptions(request.criticalOptions);
  if (!ROLES.includes(role)) throw invalid('the role must be "user" or "host"');
  if (validBefore <= validAfter) throw invalid('it would end before it starts');
  if (role === 'host' && criticalOptions.length > 0) throw invalid('host certificates take no critical options');
  if (
    (typeof serial !== 'bigint' && !Number.isSafeInteger(serial)) ||
    BigInt.asUintN(64, BigInt(serial)) !== BigInt(serial)
  ) {
    throw invalid('the serial must be a whole number that fits 64 bits');
  }
  const authority = ca.publicKey.plain;
  const algorithm = signatureAlgorithms.find((candidate) => candidate.keyType === authority.type);
  if (!algorithm?.sign) throw invalid(`a key of type ${authority.type} cannot sign`);

  const material = materialOf(key);
  const writer = writePublicMaterial(
    new Writer().text(certificateName(material.type)).bytes(randomBytes(NONCE_BYTES)),
    material,
  )
    .uint64(BigInt(serial))
    .uint32(ROLES.indexOf(role) + 1)
    .text(checkedText(request.keyId))
    .bytes(encodePrincipals(request.principals))
    .uint64(validAfter)
    .uint64(validBefore)
    .bytes(criticalOptions)
    .bytes(encodeOptions(request.extensions))
    .text('') // reserved
    .bytes(authority.blob);
  return keyFromFile(writer.bytes(algorithm.sign(ca, writer.finish())).finish(), key.comment);
}

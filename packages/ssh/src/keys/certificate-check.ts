import { signatureAlgorithms } from './signatures/index.ts';
import { SshError, printable } from '../errors.ts';
import { Reader } from '../wire/reader.ts';
import type { Certificate, CertificateRole } from './certificate.ts';
import { type PublicKey, materialOf } from './public-key.ts';
import { matchesHostPattern } from '../wildcard.ts';

/** Nothing weak: no SHA-1, and no short RSA key. */
const DEFAULT_MIN_SAFETY = 26;
const MIN_SOUND_RSA_BITS = 2048;
const SHORT_RSA_SAFETY = 20;
/** The last second that a Date can show. */
const MAX_DATE_SECONDS = 8_640_000_000_000n;

export interface CertificateCheck {
  readonly role: CertificateRole;
  /** The login or host name that the certificate must name. Of a list, one is enough. */
  readonly principal: string | readonly string[];
  /** The trusted CA keys, or a test for them. */
  readonly authorities: readonly PublicKey[] | ((authority: PublicKey) => boolean);
  /** Asked about the certificate, its plain key and its authority. */
  readonly isRevoked?: ((key: PublicKey) => boolean) | undefined;
  /** Default: the system's clock. */
  readonly now?: Date | undefined;
  /** The least safety of the authority's signature and key size. Default: 26. */
  readonly minSafety?: number | undefined;
}

/** The terms on which a certificate was accepted. The caller must enforce each of them. */
export interface CertificateGrant {
  /** The first of the wanted principals that the certificate names. */
  readonly principal: string;
  /** Runs in place of any command, shell or subsystem. */
  readonly forceCommand: string | undefined;
  /** Addresses and CIDRs, as written. If present the client must match one, so an empty list admits nobody. */
  readonly sourceAddresses: readonly string[] | undefined;
  /** The signature must come from a security key that verified its user. */
  readonly verifyRequired: boolean;
  /** Such as `permit-pty`. What is absent is not permitted. */
  readonly extensions: ReadonlySet<string>;
  /** Of the authority's signature and key size. */
  readonly safety: number;
}

function refusal(code: string, reason: string): SshError {
  return new SshError(`CERTIFICATE_${code}`, 'peer', `The certificate ${reason}`);
}

function showTime(seconds: bigint): string {
  return seconds > MAX_DATE_SECONDS
    ? 'the far future'
    : new Date(Number(seconds) * 1000).toISOString().replace('.000', '');
}

/** The text of the first SSH string in `data`, if there is one and, where `whole`, nothing else. */
function leadingText(data: Buffer, whole: boolean): string | undefined {
  try {
    const reader = new Reader(data);
    const text = reader.text();
    return whole && reader.remaining > 0 ? undefined : text;
  } catch {
    return undefined;
  }
}

/** Returns the safety of the signature. */
function checkSignature(blob: Buffer, { authority, signature }: Certificate, minSafety: number): number {
  const name = leadingText(signature, false);
  const algorithm = signatureAlgorithms.find(
    (entry) => entry.keyType === authority.type && entry.signatureName === name,
  );
  const signed = blob.subarray(0, blob.length - 4 - signature.length);
  if (!algorithm?.verify(authority, signed, signature))
    throw refusal('BAD_SIGNATURE', 'was not signed by the authority that it names');
  const isShort = materialOf(authority).family === 'rsa' && authority.bits < MIN_SOUND_RSA_BITS;
  const safety = isShort ? Math.min(algorithm.safety, SHORT_RSA_SAFETY) : algorithm.safety;
  if (safety >= minSafety) return safety;
  throw refusal(
    'WEAK',
    `is signed with ${name} by a ${authority.bits}-bit key: safety ${safety}, and ${minSafety} is required`,
  );
}

function checkValidity({ validAfter, validBefore }: Certificate, now: Date): void {
  if (!(now instanceof Date) || Number.isNaN(now.getTime())) {
    throw new SshError('INVALID_ARGUMENT', 'caller', 'The time of a certificate check must be a valid Date');
  }
  const seconds = BigInt(Math.floor(now.getTime() / 1000));
  if (seconds < validAfter) throw refusal('NOT_YET_VALID', `is not valid until ${showTime(validAfter)}`);
  if (seconds >= validBefore) throw refusal('EXPIRED', `expired at ${showTime(validBefore)}`);
}

function findPrincipal({ role, principals }: Certificate, principal: string | readonly string[]): string {
  if (principals.length === 0) throw refusal('WRONG_PRINCIPAL', 'names no principal');
  const wanted = typeof principal === 'string' ? [principal] : principal;
  const found = wanted.find((name) =>
    principals.some(
      (listed) => listed !== '' && (role === 'host' ? matchesHostPattern(listed, name) : listed === name),
    ),
  );
  if (found !== undefined) return found;
  const show = (names: readonly string[]): string => printable(JSON.stringify(names), 200);
  throw refusal('WRONG_PRINCIPAL', `is for ${show(principals)}, not for ${show(wanted)}`);
}

function readRestrictions({
  role,
  criticalOptions,
}: Certificate): Pick<CertificateGrant, 'forceCommand' | 'sourceAddresses' | 'verifyRequired'> {
  const known = role === 'user' ? ['force-command', 'source-address', 'verify-required'] : [];
  for (const name of criticalOptions.keys()) {
    if (!known.includes(name)) throw refusal('BAD_OPTION', `has the unknown critical option "${printable(name, 64)}"`);
  }
  const textOf = (name: string): string | undefined => {
    const data = criticalOptions.get(name);
    if (!data) return undefined;
    const text = leadingText(data, true);
    if (text === undefined || text.includes('\0')) throw refusal('BAD_OPTION', `has a malformed ${name}`);
    return text;
  };
  const sources = textOf('source-address');
  return {
    forceCommand: textOf('force-command'),
    sourceAddresses: sources === '' ? [] : sources?.split(','),
    verifyRequired: criticalOptions.has('verify-required'),
  };
}

/**
 * Decides whether a certificate is good for a login or host, and throws an SshError that says why not. Its codes start
 * `CERTIFICATE_` and end `MISSING`, `UNTRUSTED`, `BAD_SIGNATURE`, `WEAK`, `REVOKED`, `WRONG_ROLE`, `NOT_YET_VALID`,
 * `EXPIRED`, `WRONG_PRINCIPAL` or `BAD_OPTION`. That the peer holds the certified key is for authentication to prove.
 *
 * @example
 * const { forceCommand, extensions } = checkCertificate(key, { role: 'user', principal: 'alice', authorities: [ca] });
 */
export function checkCertificate(key: PublicKey, check: CertificateCheck): CertificateGrant {
  const { certificate } = key;
  if (!certificate) throw refusal('MISSING', 'is missing: this is a plain key');
  const { authority } = certificate;
  const { authorities, isRevoked } = check;
  // Only `true` trusts, so that the promise of an async test cannot.
  const trusted =
    typeof authorities === 'function'
      ? authorities(authority) === true
      : authorities.some((ca) => ca.equals(authority));
  if (!trusted) throw refusal('UNTRUSTED', `is signed by ${authority.fingerprint}, which is not a trusted authority`);
  const safety = checkSignature(key.blob, certificate, check.minSafety ?? DEFAULT_MIN_SAFETY);
  if (isRevoked?.(authority)) throw refusal('REVOKED', `is signed by ${authority.fingerprint}, which is revoked`);
  if (isRevoked?.(key) || isRevoked?.(key.plain)) throw refusal('REVOKED', 'is revoked');
  if (certificate.role !== check.role)
    throw refusal('WRONG_ROLE', `is for a ${certificate.role}, not for a ${check.role}`);
  checkValidity(certificate, check.now ?? new Date());
  const principal = findPrincipal(certificate, check.principal);
  // No permission takes a value. One that has a value means something that we do not know, so it grants nothing.
  const flags = [...certificate.extensions].filter(([, data]) => data.length === 0).map(([name]) => name);
  return { principal, ...readRestrictions(certificate), extensions: new Set(flags), safety };
}

import { createHash } from 'node:crypto';
import { type AuthorizedKey, parseAuthorizedKey, parsePublicKey, type PublicKey, SshError } from '@sallyport/ssh';
import { InvalidValue } from '../problems.ts';

/** Enough for the largest RSA key, wrapped at 40 columns. */
const MAX_WRAPPED_LINES = 128;

function plainKeyFrom<T>(parse: () => T, keyOf: (parsed: T) => PublicKey): T {
  try {
    const parsed = parse();
    if (!keyOf(parsed).certificate) return parsed;
  } catch (error) {
    throw error instanceof SshError ? new InvalidValue(error.message) : error;
  }
  throw new InvalidValue('this is a certificate: give the plain key, or trust the authority that signed it');
}

export function readPublicKey(line: string): PublicKey {
  return plainKeyFrom(
    () => parsePublicKey(line),
    (key) => key,
  );
}

export function readAuthorizedKey(line: string): AuthorizedKey {
  return plainKeyFrom(
    () => parseAuthorizedKey(line),
    ({ key }) => key,
  );
}

/** Of a key line under each of its names, or the `SHA256:` fingerprint itself. */
export function readFingerprints(text: string): string[] {
  if (!/^(?:SHA256|MD5):/i.test(text)) {
    const { key } = readAuthorizedKey(text);
    return [key.fingerprint, otherFingerprint(key) ?? []].flat();
  }
  const digest = /^SHA256:([A-Za-z\d+/]{43})=?$/i.exec(text.trim())?.[1];
  if (digest) return [`SHA256:${digest}`];
  throw new InvalidValue('a fingerprint is SHA256: and 43 characters, as "ssh-keygen -l" prints it');
}

export function fingerprintOf(blob: Uint8Array): string {
  return `SHA256:${createHash('sha256').update(blob).digest('base64').slice(0, -1)}`;
}

const COMPOSITE_NAMES = ['ssh-mldsa44-ed25519', 'ssh-mldsa44-ed25519@openssh.com'];

/** An ML-DSA key has two names, and another fingerprint under each. This gives the other one. */
export function otherFingerprint({ type, blob }: PublicKey): string | undefined {
  if (!COMPOSITE_NAMES.includes(type)) return undefined;
  const name = Buffer.from(COMPOSITE_NAMES.find((other) => other !== type)!);
  return fingerprintOf(Buffer.concat([Buffer.of(0, 0, 0, name.length), name, blob.subarray(4 + type.length)]));
}

/** Without the comment. */
export function bareKeyLine(key: PublicKey): string {
  return `${key.type} ${key.blob.toString('base64')}`;
}

/**
 * YAML folds the line breaks of a wrapped key into spaces. This closes up to that many gaps in the base64, and stops
 * when the key is whole. A key that never becomes whole is returned as it was, to be reported where it is read.
 */
export function unwrapKey(folded: string, lineBreaks: number): string {
  let line = folded;
  for (let joined = 0; joined <= Math.min(lineBreaks, MAX_WRAPPED_LINES); joined++) {
    try {
      parseAuthorizedKey(line);
      return line;
    } catch (error) {
      if (!(error instanceof SshError)) throw error;
      line = line.replace(/( AAAA[A-Za-z\d+/=]*) +(?=[A-Za-z\d+/=])/, '$1');
    }
  }
  return folded;
}

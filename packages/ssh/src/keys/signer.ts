import type { Awaitable } from '../awaitable.ts';
import { SshError, printable } from '../errors.ts';
import { Reader } from '../wire/reader.ts';
import { parsing } from './errors.ts';
import { PrivateKey } from './private-key.ts';
import type { PublicKey } from './public-key.ts';
import type { SignatureAlgorithm } from './signatures/index.ts';

/** A key whose secret is elsewhere: in an agent, a hardware module or a service. */
export interface Signer {
  readonly publicKey: PublicKey;
  /** `algorithm` is a plain signature name such as `rsa-sha2-512`. Returns the whole SSH signature blob. */
  sign(data: Buffer, algorithm: string): Awaitable<Buffer>;
}

/** An old agent ignores the request for SHA-2 and signs with SHA-1, which must not pass for what was negotiated. */
function checkName(signature: Buffer, expected: string): Buffer {
  const name = parsing('signature', () => new Reader(signature).text(), 'SIGNING_FAILED');
  if (name === expected) return signature;
  throw new SshError(
    'SIGNING_FAILED',
    'caller',
    `The signer was asked for ${expected} and gave ${printable(name, 64)}`,
  );
}

/** Returns the signature blob, at once for a PrivateKey. */
export function sign(signer: PrivateKey | Signer, algorithm: SignatureAlgorithm, data: Buffer): Awaitable<Buffer> {
  const name = algorithm.signatureName;
  if (signer instanceof PrivateKey) {
    if (!algorithm.sign) throw new SshError('SIGNING_FAILED', 'caller', `Only hardware can sign with ${name}`);
    return algorithm.sign(signer, data);
  }
  const signature = signer.sign(data, name);
  if (signature instanceof Uint8Array) return checkName(signature, name);
  return Promise.resolve(signature).then((blob) => checkName(blob, name));
}

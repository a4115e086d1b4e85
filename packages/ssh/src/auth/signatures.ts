import { SshError } from '../errors.ts';
import { isKeyTooSmall, safetyOfSignature } from '../kex/report.ts';
import { PublicKey } from '../keys/public-key.ts';
import type { SignatureAlgorithm } from '../keys/signatures/index.ts';
import type { AuthLink, ServerAttempt } from './attempt.ts';
import type { KeyProof } from './handlers.ts';
import { signedData } from './messages.ts';

export interface OfferedKey {
  readonly key: PublicKey;
  readonly name: string;
  readonly algorithm: SignatureAlgorithm;
}

/** Undefined unless the key parses, fits the algorithm, and both are allowed: that fails one attempt and no more. */
export function offeredKey({ settings }: AuthLink, name: string, blob: Buffer): OfferedKey | undefined {
  const algorithm = settings.offer.signature.get(name);
  if (!algorithm) return undefined;
  try {
    const key = PublicKey.fromBlob(blob);
    const fits = key.type === algorithm.keyType && !isKeyTooSmall(algorithm, key, settings.minSafety);
    return fits ? { key, name, algorithm } : undefined;
  } catch (error) {
    if (error instanceof SshError) return undefined;
    throw error;
  }
}

/** Checks the signature that ends the attempt's request. */
export async function prove(
  attempt: ServerAttempt,
  offered: OfferedKey,
  signature: Buffer,
): Promise<KeyProof | undefined> {
  const { key, name, algorithm } = offered;
  const data = signedData(attempt.link.session!.id, attempt.payload.subarray(0, -4 - signature.length));
  const verification = algorithm.verify(key, data, signature);
  if (!verification) return undefined;
  const untouched = verification.securityKey?.touched === false;
  if (untouched && (await attempt.handlers.waivesTouch?.(key, attempt.progress)) !== true) return undefined;
  return { ...verification, key, algorithm: name, safety: safetyOfSignature(algorithm, key) };
}

/** The algorithms that a client should try with this key, best first: one, if the server said what it takes. */
export function algorithmsFor(link: AuthLink, key: PublicKey): OfferedKey[] {
  const ours = [...link.settings.offer.signature]
    .filter(([, algorithm]) => algorithm.keyType === key.type)
    .map(([name, algorithm]) => ({ key, name, algorithm }));
  const theirs = link.extensions?.get('server-sig-algs')?.toString().split(',') ?? [];
  const agreed = ours.find(({ algorithm }) => theirs.includes(algorithm.signatureName));
  if (agreed) return [agreed];
  // A server that signs with SHA-1 itself may know nothing else, and may give no second try.
  const isOld = link.session!.hostKeyAlgorithm === 'ssh-rsa';
  const likely = ours.filter(({ algorithm }) => isOld && algorithm.signatureName === 'ssh-rsa');
  return [...new Set([...likely, ...ours])];
}

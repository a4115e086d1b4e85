import type { HostPort } from '@sallyport/policy';
import { AlgorithmRegistry, connect, type PublicKey } from '@sallyport/ssh';
import { causeOf, GatewayError } from '../../errors.ts';

export interface ScannedKey {
  key: string;
  type: string;
  fingerprint: string;
}

/** A host shows one key on a connection, so each further one leaves out the types seen. None gets as far as a login. */
export async function scanHostKeys(address: HostPort, timeoutMs: number): Promise<ScannedKey[]> {
  // Old targets have keys too, and nothing secret is sent.
  const registry = new AlgorithmRegistry({ minSafety: 1 }).addDefaults();
  const plain = [...registry.offer().signature].filter(([, { keyType }]) => !keyType.includes('-cert-'));
  const signal = AbortSignal.timeout(timeoutMs);
  const keys: PublicKey[] = [];
  let failure: unknown;
  for (let seen = -1; seen < keys.length;) {
    seen = keys.length;
    const unseen = plain.filter(([, { keyType }]) => !keys.some(({ type }) => type === keyType));
    const verifyHost = (key: PublicKey): boolean => {
      keys.push(key);
      return false;
    };
    const algorithms = { signature: unseen.map(([name]) => name) };
    failure = await connect({ ...address, user: 'scan', auth: [], registry, algorithms, verifyHost, signal }).catch(
      (error: unknown) => error,
    );
  }
  if (keys.length === 0) {
    const cause = signal.aborted ? `no answer within ${timeoutMs / 1000} s` : causeOf(failure);
    throw new GatewayError('unreachable', `No host key was shown. ${cause}`);
  }
  return keys.map((key) => ({ key: key.toString(), type: key.type, fingerprint: key.fingerprint }));
}

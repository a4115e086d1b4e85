import type { Duplex } from 'node:stream';
import type { HostPort } from '@sallyport/policy';
import { AlgorithmRegistry, connect, printable, type PublicKey } from '@sallyport/ssh';
import { causeOf, GatewayError } from '../../errors.ts';

export interface ScannedKey {
  key: string;
  type: string;
  fingerprint: string;
}

/** Runs one connection when the server can bear it. That gives the server's version, if it sent one. */
export type Paced = (connection: () => Promise<string | undefined>) => Promise<void>;

const MAX_QUOTED_LENGTH = 300;

/** A host shows one key on a connection, so each further one leaves out the types seen. None gets as far as a login. */
export async function scanHostKeys(
  address: HostPort,
  timeoutMs: number,
  paced: Paced,
  dial?: () => Duplex,
): Promise<ScannedKey[]> {
  // Old targets have keys too, and nothing secret is sent.
  const registry = new AlgorithmRegistry({ minSafety: 1 }).addDefaults();
  const plain = [...registry.offer().signature].filter(([, { keyType }]) => !keyType.includes('-cert'));
  const keys: PublicKey[] = [];
  let cause = '';
  for (let seen = -1; seen < keys.length;) {
    seen = keys.length;
    const unseen = plain.filter(([, { keyType }]) => !keys.some(({ type }) => type === keyType));
    const verifyHost = (key: PublicKey): boolean => {
      keys.push(key);
      return false;
    };
    const algorithms = { signature: unseen.map(([name]) => name) };
    await paced(async () => {
      const signal = AbortSignal.timeout(timeoutMs);
      let line = '';
      const onGreeting = (text: string): void => void (line = text || line);
      const options = { ...address, user: 'scan', auth: [], registry, algorithms, verifyHost, signal, onGreeting };
      const failure = await connect({ ...options, stream: dial?.() }).catch((error: unknown) => error);
      cause = signal.aborted ? `no answer within ${timeoutMs / 1000} s` : causeOf(failure);
      if (line.startsWith('SSH-')) return line;
      if (line !== '') cause += `. It said: "${printable(line, MAX_QUOTED_LENGTH)}"`;
      return undefined;
    });
  }
  if (keys.length === 0) throw new GatewayError('unreachable', `No host key was shown. ${cause}`);
  return keys.map((key) => ({ key: key.toString(), type: key.type, fingerprint: key.fingerprint }));
}

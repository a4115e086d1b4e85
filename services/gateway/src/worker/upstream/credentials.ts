import type { Agent, Credential, PrivateKey } from '@sallyport/ssh';
import { parsePrivateKey } from '@sallyport/ssh';
import type { HopCredential } from '../../link/protocol.ts';
import { messageOf } from '../../link/refusal.ts';

const MAX_CACHED_KEYS = 256;

/** One try with one of a target's credentials. The conversation carries out those that have no key. */
export type Step = { readonly from: HopCredential } & (
  | { readonly method: 'publickey'; readonly key: Credential }
  | { readonly method: 'password' | 'keyboard-interactive' }
);

const parsedKeys = new Map<string, PrivateKey>();

function keyFrom(text: string): PrivateKey {
  if (parsedKeys.size >= MAX_CACHED_KEYS) parsedKeys.clear();
  const key = parsedKeys.get(text) ?? parsePrivateKey(text);
  parsedKeys.set(text, key);
  return key;
}

export interface KeySources {
  readonly ownKey: PrivateKey;
  agent(first: string | undefined): Promise<Agent>;
}

async function stepsOf(from: HopCredential, sources: KeySources): Promise<Step[]> {
  const withKey = (key: Credential): Step => ({ from, method: 'publickey', key });
  switch (from.kind) {
    case 'certificate':
      return [withKey(sources.ownKey.withCertificate(from.certificate))];
    case 'clientKey':
    case 'keyFile':
      return from.keys.map(keyFrom).map(withKey);
    case 'agent':
      return [withKey(await sources.agent(from.first))];
    case 'password':
      return [
        { from, method: 'password' },
        { from, method: 'keyboard-interactive' },
      ];
    case 'ask':
      return [
        { from, method: 'keyboard-interactive' },
        { from, method: 'password' },
      ];
    case 'none':
      return [];
  }
}

/** The tries, in order. A credential that cannot be used is left out and named in `unusable`, unless all are. */
export async function prepareSteps(
  credentials: readonly HopCredential[],
  sources: KeySources,
): Promise<{ steps: Step[]; unusable: string[] }> {
  const steps: Step[] = [];
  const errors: unknown[] = [];
  for (const credential of credentials) {
    try {
      steps.push(...(await stepsOf(credential, sources)));
    } catch (error) {
      if (errors.push(error) === credentials.length) throw errors[0];
    }
  }
  return { steps, unusable: errors.map(messageOf) };
}

import type { PrivateKey } from '../keys/private-key.ts';
import { type Signer, sign } from '../keys/signer.ts';
import { bytes, struct, text } from '../wire/message.ts';
import { type AuthLink, type ClientAttempt, type Outcome, REJECTED, type ServerAttempt } from './attempt.ts';
import { authRequest, signedData, withSignature } from './messages.ts';
import { algorithmsFor, offeredKey, prove } from './signatures.ts';

export interface HostbasedCredential {
  /** This machine's host key, its name, and the account on it that is logging in. */
  readonly hostbased: { readonly key: PrivateKey | Signer; readonly host: string; readonly user: string };
}

const claim = { algorithm: text, key: bytes, host: text, user: text };
const Claim = struct(claim);
const SignedClaim = struct({ ...claim, signature: bytes });

/** RFC 4252 §9, server side. */
export async function judgeHostbased(attempt: ServerAttempt): Promise<Outcome> {
  const { algorithm, key, host, user, signature } = SignedClaim.decode(attempt.fields);
  const offered = offeredKey(attempt.link, algorithm, key);
  const proof = offered && (await prove(attempt, offered, signature));
  if (!proof) return REJECTED;
  return { verdict: await attempt.handlers.hostbased!({ ...proof, host, user }, attempt.progress), proof };
}

/** RFC 4252 §9, client side. */
export function hostbasedAttempts(link: AuthLink, login: string, { hostbased }: HostbasedCredential): ClientAttempt[] {
  const { host, user } = hostbased;
  return algorithmsFor(link, hostbased.key.publicKey).map(({ key, name, algorithm }) => ({
    method: 'hostbased',
    async start() {
      const request = authRequest(login, 'hostbased', Claim.encode({ algorithm: name, key: key.blob, host, user }));
      return withSignature(request, await sign(hostbased.key, algorithm, signedData(link.session!.id, request)));
    },
  }));
}

import type { Duplex } from 'node:stream';
import { Agent, type PublicKey, type Signer } from '@sallyport/ssh';
import type { Account } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import type { Scope } from '../scope.ts';

export const AGENT_CHANNEL = 'auth-agent@openssh.com';

/** A signature is passed on only once its event is durable. */
export async function auditSignature(
  scope: Scope,
  { target, login }: Account,
  key: PublicKey,
  signed: boolean,
  channel?: number,
): Promise<void> {
  if (await scope.ask('agentSigned', { target, login }, key.toString(), signed ? 'signed' : 'refused', channel)) return;
  throw new Refusal('the audit store is unavailable');
}

class AuditedAgent extends Agent {
  readonly #scope: Scope;
  readonly #account: Account;
  readonly #first: string | undefined;

  constructor(stream: Duplex, scope: Scope, account: Account, first: string | undefined) {
    super(stream);
    this.#first = first;
    this.#scope = scope;
    this.#account = account;
  }

  /** A target takes only a few tries, and the user's `IdentityFile` has shown which key they mean. */
  override async signers(): Promise<Signer[]> {
    const rank = ({ publicKey }: Signer): number => Number(publicKey.fingerprint !== this.#first);
    return (await super.signers())
      .sort((one, other) => rank(one) - rank(other))
      .map((signer) => ({
        publicKey: signer.publicKey,
        sign: async (data, algorithm) => {
          const signing = Promise.resolve(signer.sign(data, algorithm));
          const [{ status }] = await Promise.allSettled([signing]);
          await auditSignature(this.#scope, this.#account, signer.publicKey, status === 'fulfilled');
          return signing;
        },
      }));
  }
}

/** The user's agent, on a channel of its own, for logging in to one target. `first` is the key to begin with. */
export async function borrowAgent(
  scope: Scope,
  account: Account,
  first: string | undefined,
  signal: AbortSignal | undefined,
): Promise<Agent> {
  if (!scope.agentOffered) throw new Refusal('your agent, which is not forwarded');
  const channel = await scope.openToUser(AGENT_CHANNEL, undefined, signal);
  return new AuditedAgent(channel.stream(), scope, account, first);
}

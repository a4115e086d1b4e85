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

  constructor(stream: Duplex, scope: Scope, account: Account) {
    super(stream);
    this.#scope = scope;
    this.#account = account;
  }

  override async signers(): Promise<Signer[]> {
    return (await super.signers()).map((signer) => ({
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

/** The user's agent, on a channel of its own, for logging in to one target. */
export async function borrowAgent(scope: Scope, account: Account, signal: AbortSignal): Promise<Agent> {
  const channel = await scope.openToUser(AGENT_CHANNEL, undefined, signal);
  return new AuditedAgent(channel.stream(), scope, account);
}

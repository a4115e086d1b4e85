import { compilePolicy, EMPTY_POLICY, type Policy, PolicyError } from '@sallyport/policy';
import { type Store, StoreError } from '@sallyport/store';
import { GatewayError } from '../errors.ts';
import type { PolicyControl, PolicyInForce } from '../gateway.ts';
import { Turns } from './turns.ts';

const MAX_WAITING_CHANGES = 1024;
/** Each further attempt means that another node's change got through. */
const MAX_ATTEMPTS = 100;

/** Reads and writes the store's revisions. A large policy takes seconds to compile, so no text is compiled twice. */
export class PolicyRevisions {
  readonly #store: Store;
  readonly #turns = new Turns('policy changes', { atOnce: 1, maxWaiting: MAX_WAITING_CHANGES });
  #latest: PolicyInForce | undefined;
  /** What this node is saving or saved last. */
  #own: Policy | undefined;
  #refused: { readonly revision: number; readonly error: Error } | undefined;

  constructor(store: Store) {
    this.#store = store;
  }

  /** Gives the same object for as long as the revision is the same. */
  async latest(): Promise<PolicyInForce> {
    const { policy } = this.#store;
    const revision = (await policy.list({ limit: 1 })).items[0]?.revision ?? 0;
    if (revision === this.#latest?.revision) return this.#latest;
    if (revision === this.#refused?.revision) throw this.#refused.error;
    const text = revision === 0 ? EMPTY_POLICY : (await policy.get(revision))!.text;
    try {
      return (this.#latest = { revision, policy: this.#compile(text) });
    } catch (error) {
      if (!(error instanceof PolicyError)) throw error;
      const message = `Revision ${revision} of the policy is not valid in this version of Sallyport:\n${error.message}`;
      this.#refused = { revision, error: new GatewayError('unavailable', message) };
      throw this.#refused.error;
    }
  }

  #compile(source: string | Uint8Array): Policy {
    return [this.#own, this.#latest?.policy].find((known) => known?.text === source) ?? compilePolicy(source);
  }

  /** Whatever came before. Gives the revision. */
  async save(policy: Policy, actor: string, terms: { expected?: number; comment?: string } = {}): Promise<number> {
    this.#own = policy;
    return (await this.#store.policy.save({ text: policy.text, ...terms }, actor)).revision;
  }

  readonly change: PolicyControl['change'] = (rewrite, actor, comment) =>
    this.#turns.take(async () => {
      for (let attempt = 1; ; attempt++) {
        const latest = await this.latest();
        const policy = this.#compile(rewrite(latest));
        try {
          return { revision: await this.save(policy, actor, { expected: latest.revision, comment }), policy };
        } catch (error) {
          if (!(error instanceof StoreError) || error.code !== 'CONFLICT' || attempt === MAX_ATTEMPTS) throw error;
        }
      }
    });
}

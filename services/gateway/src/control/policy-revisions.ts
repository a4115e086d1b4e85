import { EMPTY_POLICY, type Policy, PolicyError } from '@sallyport/policy';
import { type Store, StoreError } from '@sallyport/store';
import { GatewayError } from '../errors.ts';
import type { PolicyControl, PolicyInForce } from '../gateway.ts';
import { compileDraft } from './policy-compiler.ts';
import { Semaphore } from '../semaphore.ts';

const MAX_WAITING_CHANGES = 1024;
/** Each further attempt means that another node's change got through. */
const MAX_ATTEMPTS = 100;

/** Reads and writes the store's revisions. A large policy takes seconds to compile, so no revision is compiled twice. */
export class PolicyRevisions {
  readonly #store: Store;
  readonly #turns = new Semaphore('policy changes', { atOnce: 1, maxWaiting: MAX_WAITING_CHANGES });
  #latest: { readonly revision: number; readonly loaded: Promise<PolicyInForce> } | undefined;
  /** What this node is saving, until it comes back as a revision. */
  #own: Policy | undefined;

  constructor(store: Store) {
    this.#store = store;
  }

  /** Gives the same object for as long as the revision is the same. */
  async latest(): Promise<PolicyInForce> {
    const revision = (await this.#store.policy.list({ limit: 1 })).items[0]?.revision ?? 0;
    if (this.#latest?.revision !== revision) this.#latest = { revision, loaded: this.#load(revision) };
    return this.#latest.loaded;
  }

  async #load(revision: number): Promise<PolicyInForce> {
    const own = this.#own;
    try {
      const source = revision === 0 ? EMPTY_POLICY : (await this.#store.policy.get(revision))!.text;
      if (own?.text !== source) return { revision, policy: await compileDraft({ source }) };
      if (this.#own === own) this.#own = undefined;
      return { revision, policy: own };
    } catch (error) {
      if (error instanceof PolicyError) {
        const message = `Revision ${revision} of the policy is not valid in this version of Sallyport:\n${error.message}`;
        throw new GatewayError('unavailable', message);
      }
      this.#latest = undefined;
      throw error;
    }
  }

  /** Without `expected`, whatever came before. Gives the revision. */
  async save(policy: Policy, actor: string, terms: { expected?: number; comment?: string } = {}): Promise<number> {
    this.#own = policy;
    return (await this.#store.policy.save({ text: policy.text, ...terms }, actor)).revision;
  }

  readonly change: PolicyControl['change'] = (rewrite, actor, comment) =>
    this.#turns.take(async () => {
      for (let attempt = 1; ; attempt++) {
        const latest = await this.latest();
        const wanted = rewrite(latest);
        const isWhole = typeof wanted === 'string' || wanted instanceof Uint8Array;
        const policy = await compileDraft(isWhole ? { source: wanted } : { source: latest.policy.text, edit: wanted });
        try {
          return { revision: await this.save(policy, actor, { expected: latest.revision, comment }), policy };
        } catch (error) {
          if (!(error instanceof StoreError) || error.code !== 'CONFLICT' || attempt === MAX_ATTEMPTS) throw error;
        }
      }
    });
}

import type { Identities, StoredIdentity } from '@sallyport/store';
import type { Config } from '../../config/schema.ts';
import type { KnownIdentities, KnownIdentity, KnownLease } from '../../supervisor/identity.ts';
import { LiveIndex } from '../live-index.ts';
import { chooseGroups } from './group-choice.ts';

const PAGE_ITEMS = 1000;

/** Every identity and lease, in memory. A change loads only the identities that it names, and touches no policy. */
export class IdentityIndex extends LiveIndex<KnownIdentity> implements KnownIdentities {
  readonly #store: Pick<Identities, 'get' | 'list'>;
  readonly #sso: Config['sso'];
  readonly #byName = new Map<string, KnownIdentity>();
  readonly #leases = new Map<string, KnownLease>();

  constructor(store: Pick<Identities, 'get' | 'list'>, sso: Config['sso']) {
    super();
    this.#store = store;
    this.#sso = sso;
  }

  named(name: string): KnownIdentity | undefined {
    return this.#byName.get(name);
  }

  /** The one that holds the name, or else those that would. */
  askingFor(name: string): KnownIdentity[] {
    const holder = this.named(name);
    return holder ? [holder] : [...this.all].filter((identity) => identity.name === name);
  }

  lease(fingerprint: string): KnownLease | undefined {
    return this.#leases.get(fingerprint);
  }

  protected async read(ids: string[] | undefined): Promise<KnownIdentity[]> {
    return (await (ids ? this.#store.get(ids) : this.#readAll())).map((stored) => this.describe(stored));
  }

  async #readAll(): Promise<StoredIdentity[]> {
    const all: StoredIdentity[] = [];
    let cursor: string | undefined;
    do {
      const { items, next } = await this.#store.list({ limit: PAGE_ITEMS, cursor });
      all.push(...items);
      cursor = next ?? undefined;
    } while (cursor !== undefined);
    return all;
  }

  describe(stored: StoredIdentity): KnownIdentity {
    const { issuer, groups } = this.#sso;
    const isOfProvider = issuer !== undefined && URL.parse(stored.issuer ?? '')?.href === issuer;
    return { ...stored, isOfProvider, chosenGroups: chooseGroups(groups, stored.groups) };
  }

  protected added(owner: KnownIdentity): void {
    if (owner.holdsName) this.#byName.set(owner.name, owner);
    for (const { fingerprint, leasedAt, expiresAt, proven } of owner.leases) {
      const endsAt = expiresAt > leasedAt ? Date.parse(expiresAt) : 0;
      this.#leases.set(fingerprint, { owner, leasedAt: Date.parse(leasedAt), endsAt, proven });
    }
  }

  /** Its name or a key may have passed to an identity that was loaded first. */
  protected removed(known: KnownIdentity): void {
    if (this.#byName.get(known.name) === known) this.#byName.delete(known.name);
    for (const { fingerprint } of known.leases) {
      if (this.#leases.get(fingerprint)?.owner === known) this.#leases.delete(fingerprint);
    }
  }
}

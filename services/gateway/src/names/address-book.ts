import type { Store } from '@sallyport/store';
import { Semaphore } from '../semaphore.ts';
import { type Asker, LOOKUPS_PER_QUEUE, type LookupError, type Lookups } from './lookups.ts';

const GATEWAY: Asker = { user: undefined, name: 'target' };
/** A name that failed is tried again after this long. */
const RETRY_MS = 1000;
/** A resolver may leave out an address by chance, or since half of its question timed out. */
const FORMER_MS = 15 * 60_000;
const SAVE_MS = 200;

/** What is known of a target's host name. Times are from `performance.now`. */
export interface KnownName {
  /** Of the last lookup that succeeded, in any revision and before any restart. */
  addresses: readonly string[];
  /** Addresses that have dropped out of the answers, each with the time until which it is still suspect. */
  readonly former: Map<string, number>;
  /** Why the last lookup failed, if it did. */
  failure: LookupError | undefined;
  checkedAt: number;
  pending: Promise<void> | undefined;
}

/** The addresses of the targets that the policy names by DNS. A lookup that fails forgets nothing. */
export class AddressBook {
  readonly #lookups: Pick<Lookups, 'resolve'>;
  readonly #stored: Store['addresses'];
  readonly #names = new Map<string, KnownName>();
  readonly #semaphore = new Semaphore('lookups of targets', { atOnce: LOOKUPS_PER_QUEUE, maxWaiting: Infinity });
  #unsaved = new Map<string, readonly string[]>();
  #saver: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(lookups: Pick<Lookups, 'resolve'>, stored: Store['addresses']) {
    this.#lookups = lookups;
    this.#stored = stored;
  }

  async load(): Promise<void> {
    for (const [host, addresses] of await this.#stored.all()) this.of(host).addresses = addresses;
  }

  of(host: string): KnownName {
    let known = this.#names.get(host);
    if (!known) {
      known = { addresses: [], former: new Map(), failure: undefined, checkedAt: -Infinity, pending: undefined };
      this.#names.set(host, known);
    }
    return known;
  }

  keepOnly(hosts: ReadonlySet<string>): void {
    for (const [host, { addresses }] of this.#names) {
      if (hosts.has(host)) continue;
      this.#names.delete(host);
      if (addresses.length > 0) this.#saveSoon(host, []);
    }
  }

  /** Looks the name up, unless that was done within `maxAgeMs`. Gives the lookup that is under way, if one is. */
  refresh(host: string, maxAgeMs: number): Promise<void> | undefined {
    const known = this.of(host);
    if (performance.now() - known.checkedAt <= (known.failure ? RETRY_MS : maxAgeMs)) return undefined;
    return (known.pending ??= this.#semaphore
      .take(async () => void (this.#names.get(host) === known && (await this.resolve(host, GATEWAY))))
      // The failure stands in `known`.
      .catch(() => undefined)
      .finally(() => (known.pending = undefined)));
  }

  /** @throws LookupError */
  async resolve(host: string, asker: Asker): Promise<string[]> {
    const known = this.of(host);
    try {
      const addresses = await this.#lookups.resolve(host, asker);
      this.#learn(host, known, addresses);
      return addresses;
    } catch (error) {
      // A user's own queue may be to blame, which must not count against everyone's tunnels.
      if (asker === GATEWAY) Object.assign(known, { failure: error, checkedAt: performance.now() });
      throw error;
    }
  }

  #learn(host: string, known: KnownName, addresses: readonly string[]): void {
    const now = performance.now();
    const dropped = known.addresses.filter((address) => !addresses.includes(address));
    for (const [address, until] of known.former) {
      if (until < now || addresses.includes(address)) known.former.delete(address);
    }
    for (const address of dropped) known.former.set(address, now + FORMER_MS);
    if (dropped.length > 0 || addresses.length !== known.addresses.length) this.#saveSoon(host, addresses);
    Object.assign(known, { addresses, failure: undefined, checkedAt: now });
  }

  #saveSoon(host: string, addresses: readonly string[]): void {
    this.#unsaved.set(host, addresses);
    if (!this.#isClosed) this.#saver ??= setTimeout(() => void this.#save(), SAVE_MS).unref();
  }

  async #save(): Promise<void> {
    const changes = this.#unsaved;
    this.#unsaved = new Map();
    // The store's health reports a failure. What was not written goes with the next attempt.
    if (changes.size > 0)
      await this.#stored.save(changes).catch(() => (this.#unsaved = new Map([...changes, ...this.#unsaved])));
    this.#saver = undefined;
    const [next] = this.#unsaved;
    if (next) this.#saveSoon(...next);
  }

  close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#saver);
    return this.#save();
  }
}

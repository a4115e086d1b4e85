import { draftEvent, type NewEvent } from '@sallyport/audit';
import { type StoreThread, sizeOf } from '../../store-thread/index.ts';

const WINDOW_MS = 60_000;
/** Of one user's refusals in a window: about 150 ordinary ones. */
const MAX_LISTED_BYTES = 128 * 1024;
/** A first summary comes this soon. Later ones wait for the end of the window. */
const FIRST_SUMMARY_MS = 2000;
/** The actions, and the reasons, that a summary tells apart. */
const MAX_KINDS = 8;

type Denial = NewEvent<'access.denied'> & { user: string };

interface Sum {
  readonly since: string;
  count: number;
  readonly actions: Set<string>;
  readonly reasons: Set<string>;
}

interface Tally {
  readonly windowEnd: number;
  listedBytes: number;
  summaryAt?: number;
  sum?: Sum;
}

/** Writes a user's refusals one by one while they are few, and as sums beyond that, so that they cannot fill the store. */
export class DenialLog {
  readonly #store: Pick<StoreThread, 'appendClosing' | 'limitOn'>;
  readonly #users = new Map<string, Tally>();

  constructor(store: Pick<StoreThread, 'appendClosing' | 'limitOn'>) {
    this.#store = store;
  }

  /** Resolves as `appendClosing` does, and at once for a refusal that is only counted. */
  async add(event: Denial): Promise<boolean> {
    const tally = this.#tallyOf(event.user);
    tally.listedBytes += sizeOf(draftEvent(event));
    if (tally.listedBytes <= MAX_LISTED_BYTES && !this.#store.limitOn(event.user, 'anything')) {
      return this.#store.appendClosing(event);
    }
    this.count(event);
    return true;
  }

  count({ user, action, reason }: Denial): void {
    const tally = this.#tallyOf(user);
    tally.summaryAt ??= performance.now() + FIRST_SUMMARY_MS;
    const sum = (tally.sum ??= { since: new Date().toISOString(), count: 0, actions: new Set(), reasons: new Set() });
    sum.count++;
    if (sum.actions.size < MAX_KINDS) sum.actions.add(action);
    if (sum.reasons.size < MAX_KINDS) sum.reasons.add(reason);
  }

  /** Writes the sums that are due at `now`. */
  flush(now: number): void {
    for (const [user, tally] of this.#users) {
      const { sum, summaryAt = Infinity, windowEnd } = tally;
      if (now < Math.min(summaryAt, windowEnd)) continue;
      if (sum) {
        const { count, since, actions, reasons } = sum;
        const lists = { actions: [...actions], reasons: [...reasons] };
        void this.#store.appendClosing({ type: 'access.summary', user, count, since, ...lists });
      }
      if (now >= windowEnd) this.#users.delete(user);
      else Object.assign(tally, { sum: undefined, summaryAt: Infinity });
    }
  }

  #tallyOf(user: string): Tally {
    if (!this.#users.has(user)) this.#users.set(user, { windowEnd: performance.now() + WINDOW_MS, listedBytes: 0 });
    return this.#users.get(user)!;
  }
}

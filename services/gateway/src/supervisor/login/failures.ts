import type { NewEvent } from '@sallyport/audit';
import type { StoreThread } from '../../store-thread/index.ts';

export const SUMMARY_MS = 60_000;
/** Failures that get an event of their own in each minute. Names that are users have a share that scanners cannot use up. */
const MAX_LISTED_PER_SOURCE = 30;
const MAX_LISTED = 120;
/** The sources that are told apart in a minute, and those of them that get a summary of their own. */
const MAX_SOURCES = 10_000;
const MAX_SUMMARIES = 10;
const MAX_NAMES = 10;

interface Tally {
  listed: number;
  summed: number;
  readonly users: Set<string>;
}

const newTally = (): Tally => ({ listed: 0, summed: 0, users: new Set() });

/** Writes failed logins one by one while they are few, and as sums beyond that, so that scanners cannot fill the disk. */
export class LoginFailures {
  readonly #store: Pick<StoreThread, 'appendClosing' | 'level'>;
  #sources = new Map<string, Tally>();
  #overflow = newTally();
  #listed = { known: 0, unknown: 0 };
  #since = new Date();

  constructor(store: Pick<StoreThread, 'appendClosing' | 'level'>) {
    this.#store = store;
  }

  add(address: string, isKnownUser: boolean, event: NewEvent<'auth.failure'>): void {
    let tally = this.#sources.get(address);
    if (!tally && this.#sources.size < MAX_SOURCES) this.#sources.set(address, (tally = newTally()));
    tally ??= this.#overflow;
    const share = isKnownUser ? 'known' : 'unknown';
    const hasRoom = this.#store.level.state === 'ample';
    if (hasRoom && tally.listed < MAX_LISTED_PER_SOURCE && this.#listed[share] < MAX_LISTED) {
      tally.listed++;
      this.#listed[share]++;
      void this.#store.appendClosing(event);
      return;
    }
    tally.summed++;
    if (tally.users.size < MAX_NAMES) tally.users.add(event.user ?? '');
  }

  /** Writes the sums, and starts the next minute. */
  flush(): void {
    const since = this.#since.toISOString();
    const summed = [...this.#sources].filter(([, tally]) => tally.summed > 0).sort((a, b) => b[1].summed - a[1].summed);
    for (const [source, { summed: count, users }] of summed.splice(0, MAX_SUMMARIES)) {
      void this.#store.appendClosing({ type: 'auth.summary', source, count, users: [...users], since });
    }
    const count = summed.reduce((sum, [, tally]) => sum + tally.summed, this.#overflow.summed);
    if (count > 0) void this.#store.appendClosing({ type: 'auth.summary', count, sources: summed.length, since });
    this.#sources = new Map();
    this.#overflow = newTally();
    this.#listed = { known: 0, unknown: 0 };
    this.#since = new Date();
  }
}

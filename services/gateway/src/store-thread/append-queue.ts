import { setTimeout as pause } from 'node:timers/promises';
import { draftEvent, isChainEvent, type Draft, type NewEvent } from '@sallyport/audit';
import { StoreError } from '@sallyport/store';
import { authorOf, sizeOf } from './consumers.ts';
import { FairQueue, type Queued } from './fair-queue.ts';
import { PendingOpenings } from './pending-openings.ts';
import { QueueShares } from './queue-shares.ts';
import type { StoreTimings } from './types.ts';

const MAX_BATCH_EVENTS = 1000;
const MAX_BATCH_BYTES = 4 * 1024 * 1024;
const EXPIRY_CHECK_MS = 100;
const SETTLED_CHECK_MS = 10;
/** The author of the node's own events, and of operators'. No user has this name. */
const NODE = '';

interface Entry extends Queued {
  draft: Draft;
  /** Counts the calls of `add`. */
  number: number;
  closing: boolean;
  deadline: number;
  /** It was part of a commit. */
  sent: boolean;
  /** A commit of it failed, but it may be in the store all the same, after this `seq`. */
  doubtedAfter?: number;
  settled: boolean;
  resolve(seq: number): void;
  reject(error: StoreError): void;
}

export interface AppendTarget {
  commit(drafts: Draft[], retryAfter: number | undefined): Promise<number[]>;
  /** How many bytes the store can take now. */
  capacity(): number;
  onCommit(drafts: Draft[], seconds: number): void;
  /** An event was given up on that may be stored all the same. */
  onDoubt(draft: Draft): void;
  onFailure(error: StoreError): void;
}

function overloaded(): StoreError {
  return new StoreError('STORE_OVERLOADED', 'The store is overloaded: too many audit events are waiting');
}

/** Group commit: one batch is under way at a time, and whatever arrives meanwhile forms the next. */
export class AppendQueue {
  readonly #target: AppendTarget;
  readonly #timings: StoreTimings;
  readonly #waiting = new FairQueue<Entry>();
  readonly #shares: QueueShares;
  readonly #openings = new PendingOpenings<Entry>();
  #batch: Entry[] = [];
  #added = 0;
  #depth = 0;
  #lastSeq: number;
  /** When the last commit succeeded, or else when there came to be something to commit. */
  #progressAt = 0;
  /** How long an event outlasts a store that takes nothing, beside its own deadline. */
  #patienceMs = Infinity;
  #running = false;

  constructor(target: AppendTarget, timings: StoreTimings, lastSeq: number) {
    this.#target = target;
    this.#timings = timings;
    this.#lastSeq = lastSeq;
    this.#shares = new QueueShares(target.capacity);
  }

  get depth(): number {
    return this.#depth;
  }

  /** The most that one user should have waiting. */
  get floodBytes(): number {
    return this.#shares.largestShare;
  }

  /** A store that works takes every event of what has happened, so the cause of so many must be stopped instead. */
  isFlooding(user: string): boolean {
    // The free room does not show the commit under way yet.
    const committing = this.#batch.reduce((sum, { author, bytes }) => (author === user ? sum + bytes : sum), 0);
    return this.#waiting.bytesOf(user) + committing > this.floodBytes;
  }

  /** `closing` is for what has happened already: it is kept through failures, and refused only during one. */
  add(event: NewEvent, closing: boolean): Promise<number> {
    return new Promise((resolve, reject) => {
      const draft = draftEvent(event);
      // The store would refuse the whole batch.
      if (isChainEvent(draft.type)) throw new StoreError('INVALID', 'Only the store writes "audit.*" events');
      const [author, bytes] = [authorOf(draft) ?? NODE, sizeOf(draft)];
      if (!(closing && !this.#isStalled) && !this.#shares.fits(author, draft, bytes)) throw overloaded();
      const deadline = performance.now() + (closing ? this.#timings.closingMs : this.#timings.appendMs);
      const number = this.#added++;
      const entry: Entry = {
        draft,
        author,
        bytes,
        number,
        closing,
        deadline,
        sent: false,
        settled: false,
        resolve,
        reject,
      };
      this.#waiting.push(entry);
      // An opening event that was refused now would leave its closing event alone in the store.
      if (closing) for (const opening of this.#openings.closedBy(draft)) Object.assign(opening, { closing, deadline });
      else this.#openings.add(entry);
      this.#shares.enter(author, draft, bytes);
      this.#depth++;
      if (!this.#running) void this.#run();
    });
  }

  /** For sessions whose closing events the store writes itself. */
  release(sessions: readonly string[]): void {
    for (const session of sessions) this.#shares.releaseSession(session);
  }

  /** Resolves when no event waits. They are given up once nothing was committed for `patienceMs`. */
  async flush(patienceMs: number): Promise<void> {
    this.#patienceMs = patienceMs;
    do await pause(SETTLED_CHECK_MS);
    while (this.#depth > 0);
  }

  /** Resolves when every event so far is durable or given up. */
  async settled(): Promise<void> {
    const entries = this.#unsettled();
    while (entries.some((entry) => !entry.settled)) await pause(SETTLED_CHECK_MS);
  }

  /** The store is at fault, rather than busy. */
  get #isStalled(): boolean {
    return this.#running && performance.now() - this.#progressAt > this.#timings.appendMs / 2;
  }

  #unsettled(): Entry[] {
    return [...this.#batch, ...this.#waiting.values()].filter((entry) => !entry.settled);
  }

  #settle(entry: Entry, outcome: number | StoreError): void {
    if (entry.settled) return;
    entry.settled = true;
    this.#depth--;
    this.#openings.delete(entry);
    this.#shares.leave(entry.author, entry.draft, entry.bytes, typeof outcome !== 'number' && !entry.closing);
    if (typeof outcome === 'number') return entry.resolve(outcome);
    if (entry.sent) this.#target.onDoubt(entry.draft);
    entry.reject(outcome);
  }

  #expire(): void {
    const now = performance.now();
    const outOfPatience = now - this.#progressAt > this.#patienceMs;
    const isStalled = this.#isStalled;
    const late = this.#unsettled().filter(
      ({ deadline, closing }) => outOfPatience || (deadline <= now && (isStalled || !closing)),
    );
    if (late.length === 0) return;
    const error = isStalled
      ? new StoreError('STORE_UNAVAILABLE', 'The store is unavailable: it did not commit in time')
      : overloaded();
    if (isStalled) this.#target.onFailure(error);
    for (const entry of late) this.#settle(entry, error);
    this.#waiting.reset(this.#waiting.values().filter((entry) => !entry.settled));
  }

  async #run(): Promise<void> {
    this.#running = true;
    this.#progressAt = performance.now();
    const expiry = setInterval(() => this.#expire(), EXPIRY_CHECK_MS);
    // Events of one turn of the loop share a commit.
    await new Promise(setImmediate);
    while (!this.#waiting.isEmpty) {
      const batch = (this.#batch = this.#waiting.take(MAX_BATCH_EVENTS, MAX_BATCH_BYTES));
      batch.sort((one, other) => one.number - other.number);
      for (const entry of batch) entry.sent = true;
      const started = performance.now();
      const drafts = batch.map((entry) => entry.draft);
      const doubts = batch.flatMap((entry) => entry.doubtedAfter ?? []);
      const retryAfter = doubts.length > 0 ? Math.min(...doubts) : undefined;
      const outcome: number[] | StoreError = await this.#target
        .commit(drafts, retryAfter)
        .catch((error: StoreError) => error);
      if (Array.isArray(outcome)) {
        this.#progressAt = performance.now();
        this.#lastSeq = Math.max(this.#lastSeq, ...outcome);
        this.#batch = [];
        this.#target.onCommit(drafts, (this.#progressAt - started) / 1000);
        for (const [index, entry] of batch.entries()) this.#settle(entry, outcome[index]!);
      } else {
        this.#target.onFailure(outcome);
        for (const entry of batch) entry.doubtedAfter ??= this.#lastSeq;
        for (const entry of this.#unsettled()) if (!entry.closing) this.#settle(entry, outcome);
        this.#waiting.reset(this.#unsettled());
        this.#batch = [];
        if (!this.#waiting.isEmpty) await pause(this.#timings.retryMs);
      }
    }
    clearInterval(expiry);
    this.#running = false;
  }
}

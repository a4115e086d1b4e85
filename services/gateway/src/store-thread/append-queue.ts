import { setTimeout as pause } from 'node:timers/promises';
import { draftEvent, isChainEvent, type Draft, type NewEvent } from '@sallyport/audit';
import { StoreError } from '@sallyport/store';
import type { StoreTimings } from './types.ts';

const MAX_BATCH_EVENTS = 1000;
const MAX_BATCH_CHARS = 4 * 1024 * 1024;
/** Opening events are refused at half of these, so that what is open can still be closed. */
const MAX_QUEUED_EVENTS = 100_000;
const MAX_QUEUED_CHARS = 64 * 1024 * 1024;
const EXPIRY_CHECK_MS = 100;
const SETTLED_CHECK_MS = 10;

interface Entry {
  draft: Draft;
  chars: number;
  closing: boolean;
  deadline: number;
  /** It was part of a commit. */
  sent: boolean;
  settled: boolean;
  resolve(seq: number): void;
  reject(error: StoreError): void;
}

export interface AppendTarget {
  commit(drafts: Draft[], retryAfter: number | undefined): Promise<number[]>;
  onCommit(drafts: Draft[], seconds: number): void;
  /** An event was given up on that may be stored all the same. */
  onDoubt(draft: Draft): void;
  onFailure(error: StoreError): void;
}

/** Group commit: one batch is under way at a time, and whatever arrives meanwhile forms the next. */
export class AppendQueue {
  readonly #target: AppendTarget;
  readonly #timings: StoreTimings;
  #waiting: Entry[] = [];
  #batch: Entry[] = [];
  #depth = 0;
  #chars = 0;
  #lastSeq: number;
  /** The last commit failed, but its events may be in the store all the same. */
  #inDoubt = false;
  #running = false;

  constructor(target: AppendTarget, timings: StoreTimings, lastSeq: number) {
    this.#target = target;
    this.#timings = timings;
    this.#lastSeq = lastSeq;
  }

  get depth(): number {
    return this.#depth;
  }

  add(event: NewEvent, closing: boolean): Promise<number> {
    return new Promise((resolve, reject) => {
      const draft = draftEvent(event);
      // The store would refuse the whole batch.
      if (isChainEvent(draft.type)) throw new StoreError('INVALID', 'Only the store writes "audit.*" events');
      let chars = 0;
      for (const value of Object.values(draft)) if (typeof value === 'string') chars += value.length;
      const share = closing ? 1 : 0.5;
      if (this.#depth >= MAX_QUEUED_EVENTS * share || this.#chars + chars > MAX_QUEUED_CHARS * share) {
        throw new StoreError('STORE_OVERLOADED', 'The store is overloaded: too many audit events are waiting');
      }
      const deadline = performance.now() + (closing ? this.#timings.closingMs : this.#timings.appendMs);
      this.#waiting.push({ draft, chars, closing, deadline, sent: false, settled: false, resolve, reject });
      this.#depth++;
      this.#chars += chars;
      if (!this.#running) void this.#run();
    });
  }

  /** Resolves when every event so far is settled. None waits longer than `withinMs`. */
  async flush(withinMs: number): Promise<void> {
    const entries = [...this.#batch, ...this.#waiting].filter((entry) => !entry.settled);
    const deadline = performance.now() + withinMs;
    for (const entry of entries) entry.deadline = Math.min(entry.deadline, deadline);
    await this.settled();
  }

  /** Resolves when every event so far is durable or given up. */
  async settled(): Promise<void> {
    const entries = [...this.#batch, ...this.#waiting];
    while (entries.some((entry) => !entry.settled)) await pause(SETTLED_CHECK_MS);
  }

  #settle(entry: Entry, outcome: number | StoreError): void {
    if (entry.settled) return;
    entry.settled = true;
    this.#depth--;
    this.#chars -= entry.chars;
    if (typeof outcome === 'number') return entry.resolve(outcome);
    if (entry.sent) this.#target.onDoubt(entry.draft);
    entry.reject(outcome);
  }

  #expire(): void {
    const now = performance.now();
    const late = [...this.#batch, ...this.#waiting].filter((entry) => !entry.settled && entry.deadline <= now);
    if (late.length === 0) return;
    const error = new StoreError('STORE_UNAVAILABLE', 'The store is unavailable: it did not commit in time');
    this.#target.onFailure(error);
    for (const entry of late) this.#settle(entry, error);
    this.#waiting = this.#waiting.filter((entry) => !entry.settled);
  }

  #takeBatch(): Entry[] {
    let count = 0;
    for (let chars = 0; count < Math.min(this.#waiting.length, MAX_BATCH_EVENTS) && chars < MAX_BATCH_CHARS; count++) {
      chars += this.#waiting[count]!.chars;
    }
    return this.#waiting.splice(0, count);
  }

  async #run(): Promise<void> {
    this.#running = true;
    const expiry = setInterval(() => this.#expire(), EXPIRY_CHECK_MS);
    // Events of one turn of the loop share a commit.
    await new Promise(setImmediate);
    while (this.#waiting.length > 0) {
      const batch = (this.#batch = this.#takeBatch());
      for (const entry of batch) entry.sent = true;
      const started = performance.now();
      const drafts = batch.map((entry) => entry.draft);
      const retryAfter: number | undefined = this.#inDoubt ? this.#lastSeq : undefined;
      const outcome: number[] | StoreError = await this.#target
        .commit(drafts, retryAfter)
        .catch((error: StoreError) => error);
      this.#batch = [];
      this.#inDoubt = !Array.isArray(outcome);
      if (Array.isArray(outcome)) {
        this.#lastSeq = Math.max(this.#lastSeq, ...outcome);
        this.#target.onCommit(drafts, (performance.now() - started) / 1000);
        for (const [index, entry] of batch.entries()) this.#settle(entry, outcome[index]!);
      } else {
        this.#target.onFailure(outcome);
        for (const entry of [...batch, ...this.#waiting]) if (!entry.closing) this.#settle(entry, outcome);
        this.#waiting = [...batch, ...this.#waiting].filter((entry) => !entry.settled);
        if (this.#waiting.length > 0) await pause(this.#timings.retryMs);
      }
    }
    clearInterval(expiry);
    this.#running = false;
  }
}

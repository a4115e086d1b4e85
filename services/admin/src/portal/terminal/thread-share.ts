// Browsers' sessions are decrypted and framed on the main thread, which also decides everyone's logins.
import type { Readable } from 'node:stream';

/** What the busy terminals of a node may use of the main thread together. */
export const THREAD_SHARE = 0.25;
/** A person may be this far ahead of their share before they wait. So typing and paging never do. */
export const BURST_MS = 100;
/** A file's block is encrypted and sent only after the listeners have returned, in promises and ticks. */
const FOLLOW_UP_ROUNDS = 3;

/** Divides that share equally among the people who are busy. */
export class ThreadShare {
  /** For each busy person, when what they have used is paid off. */
  readonly #paidAt = new Map<string, number>();
  readonly #beingTimed = new Set<string>();

  /** Gives how long the person must wait now. */
  charge(person: string, usedMs: number, now: number): number {
    for (const [other, at] of this.#paidAt) if (at <= now) this.#paidAt.delete(other);
    const from = this.#paidAt.get(person) ?? now;
    const paidAt = from + (usedMs * this.#paidAt.set(person, from).size) / THREAD_SHARE;
    this.#paidAt.set(person, paidAt);
    return Math.max(0, paidAt - now - BURST_MS);
  }

  /** Charges the time that the stream's data takes, and pauses `flow` while the person must wait. */
  meter(person: string, stream: Readable, flow: Pausable = stream): void {
    stream.prependListener('data', () => {
      if (this.#beingTimed.has(person)) return;
      this.#beingTimed.add(person);
      const startedAt = performance.now();
      afterRounds(FOLLOW_UP_ROUNDS, () => {
        this.#beingTimed.delete(person);
        const now = performance.now();
        const waitMs = this.charge(person, now - startedAt, now);
        if (waitMs === 0) return;
        flow.pause();
        setTimeout(() => flow.resume(), waitMs).unref();
      });
    });
  }
}

/** A round is the promises that are due, and then the ticks. No other I/O comes in between. */
function afterRounds(rounds: number, then: () => void): void {
  queueMicrotask(() => process.nextTick(rounds > 1 ? () => afterRounds(rounds - 1, then) : then));
}

interface Pausable {
  pause(): void;
  resume(): void;
}

/** There is one main thread. */
export const threadShare = new ThreadShare();

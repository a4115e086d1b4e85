// How much CPU time the emulator may take: for one terminal, for one user, and in all.

interface Rate {
  /** May be used at once. */
  readonly burstMs: number;
  /** The share of a core at which it is earned back. */
  readonly share: number;
}

const FOR_TERMINAL: Rate = { burstMs: 300, share: 0.02 };
const FOR_USER: Rate = { burstMs: 3000, share: 0.1 };
const FOR_ALL: Rate = { burstMs: 6000, share: 0.25 };

type Part = 'all' | 'half';

const burstMs = (rate: Rate, part: Part): number => rate.burstMs / (part === 'all' ? 1 : 2);

/** Time that was used lately. Half of a burst is a reserve, which floods cannot take from typing. */
export class Allowance {
  readonly #rate: Rate;
  #usedMs = 0;
  #atMs = 0;

  constructor(rate: Rate = FOR_TERMINAL) {
    this.#rate = rate;
  }

  usedMs(nowMs: number): number {
    this.#usedMs = Math.max(0, this.#usedMs - (nowMs - this.#atMs) * this.#rate.share);
    this.#atMs = nowMs;
    return this.#usedMs;
  }

  leftMs(nowMs: number, part: Part): number {
    return burstMs(this.#rate, part) - this.usedMs(nowMs);
  }

  use(nowMs: number, ms: number): void {
    this.#usedMs = this.usedMs(nowMs) + ms;
  }
}

export class TimeBudget {
  readonly #all = new Allowance(FOR_ALL);
  readonly #users = new Map<string, Allowance>();

  /** The time for a whole batch, and the part of it that all but the batch's two ends may take. */
  grant(terminal: Allowance, user: string, nowMs: number): { bulkMs: number; totalMs: number } {
    const own = this.#of(user);
    const leftMs = (part: Part): number => {
      // When all the time is used, those who have had little of it are still served.
      const shared = Math.max(this.#all.leftMs(nowMs, part), burstMs(FOR_TERMINAL, part) - own.usedMs(nowMs));
      return Math.min(terminal.leftMs(nowMs, part), own.leftMs(nowMs, part), shared);
    };
    return { bulkMs: leftMs('half'), totalMs: leftMs('all') };
  }

  use(terminal: Allowance, user: string, nowMs: number, ms: number): void {
    for (const one of [terminal, this.#of(user), this.#all]) one.use(nowMs, ms);
  }

  /** Forgets the users who have earned everything back. */
  sweep(nowMs: number): void {
    for (const [user, own] of this.#users) if (own.usedMs(nowMs) === 0) this.#users.delete(user);
  }

  #of(user: string): Allowance {
    if (!this.#users.has(user)) this.#users.set(user, new Allowance(FOR_USER));
    return this.#users.get(user)!;
  }
}

function cpuMs(): number {
  const { user, system } = process.threadCpuUsage();
  return (user + system) / 1000;
}

/** Measures this thread's CPU time, so that a busy machine makes nobody lose lines. */
export class Stopwatch {
  readonly #startMs = cpuMs();

  get elapsedMs(): number {
    return cpuMs() - this.#startMs;
  }

  /** Gives a test of whether less than `limitMs` has elapsed. It mostly reads the wall clock, which is cheaper. */
  within(limitMs: number): () => boolean {
    let askAt = 0;
    let leftMs = limitMs;
    return () => {
      if (leftMs > 0 && performance.now() >= askAt) {
        leftMs = limitMs - this.elapsedMs;
        askAt = performance.now() + leftMs;
      }
      return leftMs > 0;
    };
  }
}

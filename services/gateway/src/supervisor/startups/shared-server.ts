import type { Startup, StartupOutcome } from '../../link/protocol.ts';

/** A stock sshd drops connections at random once 10 are logging in. This leaves two for others. */
const DEFAULT_LIMIT = 8;
/** Logins of one user that wait for that user. Each takes one of the server's places meanwhile. */
const MAX_HELD_PER_USER = 4;
/** After this, such a login no longer counts against other users: whoever walks away must hold up nobody else. */
const HELD_COUNTS_MS = 10_000;
/** For this long after it has turned a connection away, a server gets no more at once than it had then. */
const LOWERED_MS = 5000;

/** OpenSSH 9.8 and later add up a penalty for each address, which runs down in real time (PerSourcePenalties). */
const PENALTY = { attempted: 5000, connected: 1000 } as const;
/** With more than this, they shut the address out. */
const PENALTY_LIMIT_MS = 15_000;
/** The server starts to count a little after we do. */
const PENALTY_MARGIN = 1.1;
/** For this long after a login to an account, further ones are expected to pass. */
const PROVEN_MS = 10_000;

const FAILURE_MEMORY_MS = 30_000;
const REFUSALS_BEFORE_BACKOFF = 3;
const FIRST_BACKOFF_MS = 1000;
const MAX_BACKOFF_MS = 8000;

/** A connection that is being made. */
export interface Running extends Startup {
  /** Whether it was expected to pass when it began. */
  readonly isProven: boolean;
  /** Since when it has waited for its user. */
  heldAt: number | undefined;
}

/** Why a connection must wait. It is judged again when another ends, and at `until`. */
export interface Obstacle {
  readonly cause: 'startups' | 'penalties' | 'refusals' | 'questions';
  readonly until?: number;
}

/** Entries that expire. A map keeps the order of insertion, so the oldest is first. */
class Recent<Value> {
  readonly #lifetimeMs: number;
  readonly #entries = new Map<string, { readonly value: Value; readonly at: number }>();

  constructor(lifetimeMs: number) {
    this.#lifetimeMs = lifetimeMs;
  }

  get(key: string, now: number): { readonly value: Value; readonly at: number } | undefined {
    for (const [oldest, { at }] of this.#entries) {
      if (now - at < this.#lifetimeMs) break;
      this.#entries.delete(oldest);
    }
    return this.#entries.get(key);
  }

  set(key: string, value: Value, now: number): void {
    if (this.get(key, now)) this.#entries.delete(key);
    this.#entries.set(key, { value, at: now });
  }

  delete(key: string): void {
    this.#entries.delete(key);
  }
}

function hasPenalties(version: string): boolean {
  const [, major, minor] = /OpenSSH_(?:for_Windows_)?(\d+)\.(\d+)/.exec(version) ?? [];
  return major === undefined ? version.includes('OpenSSH') : Number(major) * 100 + Number(minor) >= 908;
}

const isHeld = ({ heldAt }: Running): boolean => heldAt !== undefined;
const pairOf = ({ user, account }: Startup): string => `${user}\n${account}`;

/** What the gateway knows of one SSH server, and which connection that server can bear next. The time is an argument. */
export class SharedServer {
  readonly running = new Set<Running>();
  /** A login there has waited for its user. */
  hasAsked = false;
  /** Until its version says otherwise. */
  #hasPenalties = true;
  #penaltyUntil = 0;
  #lowered = { limit: 0, until: 0 };
  readonly #proven = new Recent<true>(PROVEN_MS);
  /** By user and account: the refusals in a row. A connection that ended otherwise adds none. */
  readonly #failed = new Recent<number>(FAILURE_MEMORY_MS);
  readonly #failedUsers = new Recent<true>(FAILURE_MEMORY_MS);

  #isProven(startup: Startup, now: number): boolean {
    return this.#proven.get(startup.account, now) !== undefined && !this.#failed.get(pairOf(startup), now);
  }

  obstacle(startup: Startup, now: number): Obstacle | undefined {
    const countsUntil = ({ user, heldAt = Infinity }: Running): number =>
      user === startup.user ? Infinity : heldAt + HELD_COUNTS_MS;
    const counted = [...this.running].filter((other) => now < countsUntil(other));
    const obstacle = this.#obstacle(startup, counted, now);
    return obstacle && { ...obstacle, until: Math.min(obstacle.until ?? Infinity, ...counted.map(countsUntil)) };
  }

  #obstacle(startup: Startup, counted: readonly Running[], now: number): Obstacle | undefined {
    const { user, account, limit = DEFAULT_LIMIT } = startup;
    const { until, limit: lowered } = this.#lowered;
    if (counted.length >= limit) return { cause: 'startups' };
    if (now < until && counted.length >= lowered) return { cause: 'startups', until };
    const held = counted.filter((other) => other.user === user && isHeld(other));
    if (held.length >= MAX_HELD_PER_USER) return { cause: 'questions' };
    if (this.#isProven(startup, now)) return undefined;

    const { value: refusals = 0, at = 0 } = this.#failed.get(pairOf(startup), now) ?? {};
    const own = counted.filter((other) => other.user === user && !other.isProven);
    if (refusals > 0 && own.some((other) => other.account === account && !isHeld(other))) return { cause: 'refusals' };
    const backoff = Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** (refusals - REFUSALS_BEFORE_BACKOFF));
    if (refusals >= REFUSALS_BEFORE_BACKOFF && now < at + backoff) return { cause: 'refusals', until: at + backoff };
    if (!this.#hasPenalties) return undefined;

    // Even if all that may fail do fail, the limit holds. One failure's worth of it is kept for other users.
    const atRisk = (counted.filter(({ isProven }) => !isProven).length + 1) * PENALTY.attempted;
    const reserve = own.length > 0 || this.#failedUsers.get(user, now) ? PENALTY.attempted : 0;
    const room = PENALTY_LIMIT_MS - reserve - atRisk;
    if (room < 0) return { cause: 'penalties' };
    return this.#penaltyUntil - room > now ? { cause: 'penalties', until: this.#penaltyUntil - room } : undefined;
  }

  start(startup: Startup, now: number): Running {
    const running = { ...startup, isProven: this.#isProven(startup, now), heldAt: undefined };
    this.running.add(running);
    return running;
  }

  end(running: Running, { stage, version, failure }: StartupOutcome, now: number): void {
    this.running.delete(running);
    if (version !== undefined) this.#hasPenalties = hasPenalties(version);
    if (stage === 'turned-away') this.#lowered = { limit: Math.max(1, this.running.size), until: now + LOWERED_MS };
    if (stage === 'logged-in') {
      this.#failed.delete(pairOf(running));
      // A user's own key or answer says nothing of the next login.
      if (!isHeld(running)) this.#proven.set(running.account, true, now);
    }
    if (stage !== 'connected' && stage !== 'attempted') return;
    const isRefusal = failure?.reason === 'credential';
    const refusals = this.#failed.get(pairOf(running), now)?.value ?? 0;
    if (failure) this.#proven.delete(running.account);
    this.#failed.set(pairOf(running), refusals + Number(isRefusal), now);
    this.#failedUsers.set(running.user, true, now);
    this.#penaltyUntil = Math.max(now, this.#penaltyUntil) + PENALTY[stage] * PENALTY_MARGIN;
  }
}

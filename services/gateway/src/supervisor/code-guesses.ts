/** Wrong codes in a row that cost nothing. */
const FREE_GUESSES = 10;
const FIRST_WAIT_MS = 30_000;
const MAX_WAIT_MS = 15 * 60_000;

/**
 * Slows guesses at each user's one-time code, from however many addresses they come (RFC 4226 §7.3). Only someone who
 * has passed the first factor gets here, so strangers cannot shut a user out. The caller gives the time.
 */
export class CodeGuesses {
  readonly #users = new Map<string, { guesses: number; until: number }>();

  /** Gives the milliseconds left to wait, or 0 and counts a guess. It counts first, so that guesses cannot race. */
  take(user: string, now: number): number {
    const { guesses, until } = this.#users.get(user) ?? { guesses: 0, until: now };
    if (until > now) return until - now;
    const excess = guesses + 1 - FREE_GUESSES;
    const wait = excess < 0 ? 0 : Math.min(FIRST_WAIT_MS * 2 ** excess, MAX_WAIT_MS);
    this.#users.set(user, { guesses: guesses + 1, until: now + wait });
    return 0;
  }

  wasRight(user: string): void {
    this.#users.delete(user);
  }
}

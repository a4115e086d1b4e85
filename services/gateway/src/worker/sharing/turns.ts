import type { Clock } from '@sallyport/ssh';
import type { Guest, TerminalEvent } from '../../link/sharing.ts';

/** Someone who goes on typing gets another event after this long. */
const TURN_MS = 10_000;
/** A guest takes a turn from someone else at most this often. It bounds the events of two who type at once. */
const MIN_GAP_MS = 250;

interface Turn {
  readonly typist: Guest | 'owner';
  readonly startedAt: number;
}

/** Who types in a shared terminal. All input up to the next `terminal.input` is that of this one's actor. */
export class Turns {
  readonly #clock: Clock;
  readonly #terminal: { readonly owner: string; readonly recording: string; readonly startedAt: number };
  readonly #record: (event: TerminalEvent, comesFirst: boolean) => Promise<void>;
  readonly #lastTaken = new WeakMap<Guest, number>();
  #turn: Turn | undefined;

  constructor(
    clock: Clock,
    terminal: { readonly owner: string; readonly recording: string; readonly startedAt: number },
    record: (event: TerminalEvent, comesFirst: boolean) => Promise<void>,
  ) {
    this.#clock = clock;
    this.#terminal = terminal;
    this.#record = record;
  }

  /** Until a guest has typed, all input is the owner's, and needs no event. Their keys never wait for one. */
  ownerTypes(hasTypists: boolean): void {
    const turn = this.#turn;
    if (!turn || this.#isTurnOf('owner') || (turn.typist === 'owner' && !hasTypists)) return;
    this.#begin('owner', false).catch(() => undefined);
  }

  /** Calls `type` once an event that names the guest is durable. Rejects with a Refusal if there can be none. */
  async guestTypes(guest: Guest, type: () => void): Promise<void> {
    if (this.#isTurnOf(guest)) return type();
    const early = (this.#lastTaken.get(guest) ?? -Infinity) + MIN_GAP_MS - performance.now();
    if (early > 0) await new Promise<void>((resolve) => this.#clock.setTimeout(resolve, early));
    this.#lastTaken.set(guest, performance.now());
    await this.#begin(guest, true);
    // Someone else has typed meanwhile, and theirs must not be the last event before these keys.
    if (!this.#isTurnOf(guest)) this.#begin(guest, false).catch(() => undefined);
    type();
  }

  #isTurnOf(typist: Turn['typist']): boolean {
    return this.#turn?.typist === typist && performance.now() - this.#turn.startedAt < TURN_MS;
  }

  /** An event that no keys wait for must not be refused, so it waits for the store. */
  #begin(typist: Turn['typist'], comesFirst: boolean): Promise<void> {
    const { owner, recording, startedAt } = this.#terminal;
    const now = performance.now();
    const who = typist === 'owner' ? { actor: owner } : { actor: typist.user, guestSession: typist.session };
    this.#turn = { typist, startedAt: now };
    const event = { type: 'terminal.input', ...who, recording, atMs: Math.round(now - startedAt) } as const;
    return this.#record(event, comesFirst);
  }
}

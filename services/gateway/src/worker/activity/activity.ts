import type { Duplex } from 'node:stream';
import type { Actor } from 'xstate';
import type { Ending, Progress } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import type { LiveChannel, Route } from '../../link/reports.ts';
import type { Scope } from '../scope.ts';
import type { TerminalHost } from '../sharing/host.ts';
import { type ActivityEvent, activityMachine } from './machine.ts';
import type { LiveTerminal } from './terminal.ts';

/** What carries an activity's payload: a relay, a running program, a listener. */
export interface Carrier {
  /** The user's channel. */
  readonly channel?: { readonly state: string };
  readonly terminal?: LiveTerminal | undefined;
  /** What it has learned for the audit so far. */
  details?(): Partial<Ending> | undefined;
  /** Joins the caller to a new connection to the machine behind NAT, or seats it as a guest in the terminal. */
  dial?(caller: Duplex, refuse: (why: Refusal) => void): void;
  /** Closes both ends now. */
  abort(reason: string): void;
  /** Stores what must come before the closing event. */
  flush?(reason: string): Promise<void>;
}

/** Counts bytes, and learns when the activity is finished. */
export interface Tally {
  count(bytesIn: number, bytesOut: number): void;
  forget(activity: Activity): void;
}

const IDLE: Carrier = { abort: () => undefined };

/** The worker's side of something that the supervisor has granted: the work behind its machine. */
export class Activity {
  readonly number: number;
  readonly kind: LiveChannel['kind'] | 'listener' | 'jump';
  readonly route: Route;
  carrier = IDLE;
  /** Of a terminal that is moderated, or has had a guest. */
  host: TerminalHost | undefined;
  readonly #scope: Scope;
  readonly #tally: Tally;
  readonly #actor: Actor<typeof activityMachine>;
  readonly #counts = { bytesIn: 0, bytesOut: 0 };
  #onFinished: (() => void) | undefined;

  constructor(scope: Scope, tally: Tally, number: number, kind: Activity['kind'], route: Route) {
    this.number = number;
    this.kind = kind;
    this.route = route;
    this.#scope = scope;
    this.#tally = tally;
    this.#actor = scope.spawn(activityMachine, this).start();
  }

  get isFinished(): boolean {
    return this.#actor.getSnapshot().status !== 'active';
  }

  send(event: ActivityEvent): void {
    this.#actor.send(event);
  }

  throwIfFinished(): void {
    if (this.isFinished) throw new Refusal(this.#actor.getSnapshot().context.reason!);
  }

  /** Runs what comes before the payload. A stop aborts it, and its failure ends the activity. */
  async prepare<Value>(step: (stopped: AbortSignal) => Promise<Value>): Promise<Value> {
    const controller = new AbortController();
    this.carrier = { abort: (reason) => controller.abort(new Refusal(reason)) };
    try {
      this.throwIfFinished();
      return await step(controller.signal);
    } catch (error) {
      this.throwIfFinished();
      this.send({ type: 'end', reason: error instanceof Error ? error.message : 'it could not be opened' });
      throw error;
    }
  }

  /** Lets the payload pass, unless a stop came first: that aborts the carrier. Resolves when the activity is finished. */
  run(carrier: Carrier): Promise<void> {
    this.carrier = carrier;
    if (this.isFinished) return Promise.resolve(carrier.abort(this.#actor.getSnapshot().context.reason!));
    this.send({ type: 'ready' });
    return new Promise((resolve) => (this.#onFinished = resolve));
  }

  dial(caller: Duplex, refuse: (why: Refusal) => void): void {
    if (this.host) this.host.accept(caller);
    else if (this.carrier.dial) this.carrier.dial(caller, refuse);
    else refuse(new Refusal('it has not started yet'));
  }

  count(bytesIn: number, bytesOut: number): void {
    this.#counts.bytesIn += bytesIn;
    this.#counts.bytesOut += bytesOut;
    this.#scope.worker.busy.add(this);
    this.#tally.count(bytesIn, bytesOut);
  }

  get progress(): Progress {
    return {
      session: this.#scope.id,
      channel: this.number,
      ...this.#counts,
      ...(this.kind === 'forward' && this.carrier.details?.()),
    };
  }

  describe(): LiveChannel[] {
    const { number, kind, route, carrier } = this;
    if (kind === 'listener') return [];
    const shown = {
      state: carrier.channel?.state ?? 'opening',
      terminal: (carrier.terminal ?? this.host) !== undefined,
    };
    return [{ channel: number, kind: kind === 'jump' ? 'forward' : kind, route, ...shown, ...this.#counts }];
  }

  abort(reason: string): void {
    this.carrier.abort(reason);
  }

  get needsFlush(): boolean {
    return this.carrier.flush !== undefined;
  }

  flush(reason: string): void {
    this.host?.end(reason);
    const flushing = this.carrier.flush?.(reason);
    if (flushing) this.#scope.run(flushing.finally(() => this.send({ type: 'flushed' })));
  }

  report(reason: string): void {
    this.#tally.forget(this);
    this.#scope.worker.busy.delete(this);
    this.#scope.tell('finish', this.number, { ...this.carrier.details?.(), ...this.#counts, reason });
    this.#onFinished?.();
  }
}

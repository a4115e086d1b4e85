import type { MessagePort } from 'node:worker_threads';
import type { ProtocolSniffer } from '../../evidence/index.ts';
import type { Ending, Heartbeat } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import type { LiveChannel, Route } from '../../link/reports.ts';
import type { Leg } from '../leg.ts';
import type { LiveTerminal } from './terminal.ts';

/** The worker's side of something that the supervisor has allowed: it counts bytes, obeys `stop`, and ends once. */
export class Activity {
  readonly number: number;
  readonly kind: LiveChannel['kind'] | 'listener' | 'jump';
  readonly route: Route;
  readonly leg: Leg;
  bytesIn = 0;
  bytesOut = 0;
  /** The user's channel, once there is one. */
  channel: { readonly state: string } | undefined;
  sniffer: ProtocolSniffer | undefined;
  terminal: LiveTerminal | undefined;
  /** Of a registration: joins the port to a new connection to the machine behind NAT. */
  dial: ((port: MessagePort) => void) | undefined;
  /** One end has closed, and the other is taking what is left. It ends by itself. */
  draining = false;
  #stopped: string | undefined;
  #onStop: ((reason: string) => void) | undefined;

  /** Make it in the turn in which the supervisor's answer arrives, so that no `stop` can miss it. */
  constructor(leg: Leg, number: number, kind: Activity['kind'], route: Route) {
    // The supervisor closes out what is left when the session ends.
    if (leg.session.isClosed) throw new Refusal('the session has ended');
    this.leg = leg;
    this.number = number;
    this.kind = kind;
    this.route = route;
    leg.session.activities.set(number, this);
    if (leg.isClosed) this.#stopped = 'the connection has ended';
  }

  count(bytesIn: number, bytesOut: number): void {
    const { session, jump } = this.leg;
    this.bytesIn += bytesIn;
    this.bytesOut += bytesOut;
    session.context.busy.add(this);
    // What goes on inside a jump counts for the jump too, and for the session once.
    if (jump) return jump.count(bytesIn, bytesOut);
    session.bytesIn += bytesIn;
    session.bytesOut += bytesOut;
  }

  get progress(): Heartbeat['progress'][number] {
    const { bytesIn, bytesOut } = this;
    return { session: this.leg.session.id, channel: this.number, bytesIn, bytesOut, ...this.sniffer?.result };
  }

  /** Says what `stop` does from now on, which must lead to `finish`. It runs at once if the order came earlier. */
  onStop(handler: (reason: string) => void): void {
    if (this.#stopped === undefined) this.#onStop = handler;
    else handler(this.#stopped);
  }

  stop(reason: string): void {
    if (this.#stopped !== undefined) return;
    this.#stopped = reason;
    this.#onStop?.(reason);
  }

  /** Runs what comes before the payload. `stop` aborts it, and if it fails, the activity is finished. */
  async prepare<Value>(step: (signal: AbortSignal) => Promise<Value>): Promise<Value> {
    const controller = new AbortController();
    this.onStop((reason) => controller.abort(new Refusal(reason)));
    try {
      controller.signal.throwIfAborted();
      return await step(controller.signal);
    } catch (error) {
      const cause = controller.signal.aborted ? controller.signal.reason : error;
      this.finish({ reason: cause instanceof Error ? cause.message : 'it could not be opened' });
      throw cause;
    } finally {
      this.#onStop = undefined;
    }
  }

  finish(ending: Omit<Ending, 'bytesIn' | 'bytesOut'>): void {
    const { session } = this.leg;
    if (!session.activities.delete(this.number)) return;
    const { bytesIn, bytesOut } = this;
    this.#stopped ??= ending.reason;
    this.#onStop = undefined;
    session.context.busy.delete(this);
    session.context.supervisor.tell('finish', session.id, this.number, {
      bytesIn,
      bytesOut,
      ...this.sniffer?.result,
      ...ending,
    });
    session.reportIfOver();
  }

  describe(): LiveChannel[] {
    const { number: channel, kind, route, bytesIn, bytesOut } = this;
    if (kind === 'listener') return [];
    const state = this.channel?.state ?? 'opening';
    const terminal = this.terminal !== undefined;
    return [{ channel, kind: kind === 'jump' ? 'forward' : kind, route, state, terminal, bytesIn, bytesOut }];
  }
}

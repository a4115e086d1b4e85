import { type Connection, type ConnectionOptions, type Channel, ProtocolError, SshError } from '@sallyport/ssh';
import { type Actor, type AnyActorRef, type AnyStateMachine, type InputFrom, createActor, waitFor } from 'xstate';
import type { Hold, SessionApi, WantedAccount } from '../link/protocol.ts';
import { Refusal, describeBug } from '../link/refusal.ts';
import type { WorkerContext } from './context.ts';
import { withDeadline } from './deadline.ts';

/** Why a session ends. `misbehaved` when the peer broke the protocol or ran out of time. */
export interface SessionEnd {
  readonly reason: string;
  readonly misbehaved?: boolean;
}

/** What a child may tell its session. `stop` cuts every activity off; after `close`, they may still drain. */
export type ToSession =
  | { readonly type: 'loggedIn'; readonly wanted: WantedAccount | undefined }
  | { readonly type: 'held'; readonly hold: Hold }
  | ({ readonly type: 'stop' | 'close' } & SessionEnd);

/** What a session shares with the jumps inside it. */
export interface Shared {
  readonly worker: WorkerContext;
  readonly id: string;
  readonly windowBudget: { bytes: number };
}

/** All that a session's children get of it: its calls to the supervisor, its user's connection, settings and clock. */
export class Scope implements Shared {
  readonly worker: WorkerContext;
  readonly id: string;
  readonly windowBudget: { bytes: number };
  /** Of what the connection does on a target. */
  readonly route: 'proxied' | 'inspected';
  /** The user's connection. Nothing that uses it runs before there is one. */
  inbound!: Pick<Connection, 'kex' | 'banner' | 'debug' | 'openChannel' | 'ping'>;
  /** The user has asked for agent forwarding, so the gateway may open a channel to their agent. */
  agentOffered = false;
  readonly #session: AnyActorRef;
  readonly #outermost: Scope;

  /** Inside a jump, `shared` is the scope of the connection around it. */
  constructor(shared: Shared, session: AnyActorRef) {
    this.worker = shared.worker;
    this.id = shared.id;
    this.windowBudget = shared.windowBudget;
    this.#outermost = shared instanceof Scope ? shared.#outermost : this;
    this.route = shared instanceof Scope ? 'inspected' : 'proxied';
    this.#session = session;
  }

  /** Where the connection's channels go. Without it, they are the gateway's menu and tunnels. */
  get wanted(): WantedAccount | undefined {
    return this.#session.getSnapshot().context.wanted;
  }

  /** While its client believes that it has logged in, and it is no session. */
  get hold(): Hold | undefined {
    const { value, context } = this.#session.getSnapshot();
    return value === 'held' ? context.hold : undefined;
  }

  /** Resolves when it is no longer held: it is a session then, or has ended. `signal` ends the wait too. */
  async released(signal?: AbortSignal): Promise<void> {
    await waitFor(this.#session, ({ value }) => value !== 'held', { signal }).catch(() => undefined);
  }

  /** Why nothing new may start, unless the session is active. */
  get whyInactive(): string | undefined {
    const { status, value, context } = this.#session.getSnapshot();
    return status === 'active' && value === 'active' ? undefined : (context.end?.reason ?? 'the session has ended');
  }

  /** What the user's connection and its upstreams have in common. */
  get connectionOptions(): ConnectionOptions {
    const { registry, settings, clock } = this.worker;
    return {
      registry,
      clock,
      rekey: { bytes: settings.rekey.bytes, interval: settings.rekey.intervalMs },
      maxChannels: settings.limits.channelsPerSession,
      windowBudget: this.windowBudget,
    };
  }

  ask<Name extends keyof SessionApi>(
    name: Name,
    ...args: Parameters<SessionApi[Name]>
  ): Promise<Awaited<ReturnType<SessionApi[Name]>>> {
    return this.worker.supervisor.call(name, ...([this.id, ...args] as never)) as never;
  }

  tell<Name extends keyof SessionApi>(name: Name, ...args: Parameters<SessionApi[Name]>): void {
    this.worker.supervisor.tell(name, ...([this.id, ...args] as never));
  }

  send(event: ToSession): void {
    this.#session.send(event);
  }

  /** Makes a child actor, for the caller to start. The session hears when it is done, and ends if it fails. */
  spawn<Machine extends AnyStateMachine>(machine: Machine, input: InputFrom<Machine>): Actor<Machine> {
    // The id is part of the type of the event that says so, and xstate remembers every type that a machine has seen.
    return createActor(machine, { id: machine.id, input, parent: this.#session } as never);
  }

  /** Guards work that nobody waits for. A refusal or a lost connection ends the work, and anything else the session. */
  run(work: Promise<unknown>): void {
    work.catch((error) => {
      if (error instanceof ProtocolError) this.send({ type: 'stop', reason: error.message });
      else if (!(error instanceof Refusal || error instanceof SshError)) this.fail(error);
    });
  }

  reportBug(bug: unknown): void {
    this.worker.supervisor.tell('bug', this.id, describeBug(bug));
  }

  fail(bug: unknown): void {
    this.reportBug(bug);
    this.#outermost.send({ type: 'stop', reason: 'the gateway had an internal error' });
  }

  /** Gives a peer the time of `limits.connectMs` to answer. */
  waitFor<Value>(
    peer: string,
    stopped: AbortSignal | undefined,
    work: (signal: AbortSignal) => Promise<Value>,
  ): Promise<Value> {
    const silence = (): Refusal => new Refusal(`${peer} did not answer in time`, 'connect-failed');
    return withDeadline(this.worker.clock, this.worker.settings.limits.connectMs, silence, stopped, work);
  }

  openToUser(type: string, data: Buffer | undefined, stopped: AbortSignal | undefined): Promise<Channel> {
    return this.waitFor("the user's client", stopped, (signal) => this.inbound.openChannel(type, data, { signal }));
  }

  /** For a refused request, which has no room for a reason. `ssh -v` shows this one. */
  explain(text: string): void {
    this.inbound.debug(`sallyport: ${text}`, true);
  }
}

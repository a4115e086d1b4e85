import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { type Connection, type IncomingChannel, ProtocolError, type SshError, serve } from '@sallyport/ssh';
import { type Actor, createActor } from 'xstate';
import { Refusal, refusalOf } from '../../link/refusal.ts';
import { turnAway } from '../../link/turn-away.ts';
import { Activities } from '../activity/activities.ts';
import type { Activity } from '../activity/activity.ts';
import type { ChannelScope, LoginMethod } from '../channel-scope.ts';
import { openForward } from '../forwards/direct.ts';
import { Listeners } from '../forwards/listeners.ts';
import { clientKeepalive } from '../net/keepalive.ts';
import type { IncomingLink } from '../forwards/node-link.ts';
import { openSessionChannel } from '../programs/open.ts';
import { Scope, type SessionEnd, type Shared } from '../scope.ts';
import { Upstreams } from '../upstream/upstreams.ts';
import { USER_LEFT, sessionMachine } from './machine.ts';
import { ProxyHeaderError, readProxyHeader } from './proxy-header.ts';
import { ThroughToTarget } from './through-to-target.ts';

/** Each resolves when its channel has ended, and rejects to refuse it. */
const CHANNEL_OPENERS = new Map([
  ['session', openSessionChannel],
  ['direct-tcpip', openForward],
  ['direct-streamlocal@openssh.com', openForward],
]);

/** Of a connection that waits for a sign-in. */
const MAX_HELD_CHANNELS = 256;
/** Of those, the session channels that are accepted at once in order to show the link. Each may hold a window of data. */
const MAX_SHOWING_LINK = 4;

export interface SessionOptions {
  /** Any stream of bytes. Only a socket can come from a load balancer, whose header is then read first. */
  readonly stream: Duplex;
  readonly isBehindBalancer?: boolean;
  readonly login: LoginMethod;
  /** The inspected jump that carries it, and the session which that belongs to. */
  readonly inside?: { readonly jump: Activity; readonly outer: Session };
  /** Called once, when nothing is left of it. */
  onReported(end: SessionEnd): void;
}

/** One inbound connection with everything that is opened through it: the work behind its machine. */
export class Session {
  readonly isBehindBalancer: boolean;
  readonly loginMs: number;
  readonly scope: Scope;
  readonly activities: Activities;
  readonly upstreams: Upstreams;
  connection: Connection | undefined;
  /** Of a connection from another node. It takes every channel. */
  link: IncomingLink | undefined;
  readonly #options: SessionOptions;
  readonly #actor: Actor<typeof sessionMachine>;
  readonly #forChannels: ChannelScope;
  /** The user's own connection, which counts the channels that they have opened or asked for, in jumps too. */
  readonly #outermost: Session;
  #channels = 0;
  #nested: readonly Session[] = [];
  #listeners: Listeners | undefined;

  constructor(shared: Shared, options: SessionOptions) {
    const { jump, outer } = options.inside ?? {};
    this.isBehindBalancer = options.isBehindBalancer === true;
    this.loginMs = shared.worker.settings.limits.loginMs;
    this.#options = options;
    this.#outermost = outer ? outer.#outermost : this;
    this.#actor =
      outer?.scope.spawn(sessionMachine, this) ??
      createActor(sessionMachine, { input: this, parent: shared.worker.rootActor });
    this.scope = new Scope(shared, this.#actor);
    this.activities = new Activities(this.scope, jump);
    this.upstreams = new Upstreams(this.scope);
    const { scope, activities, upstreams } = this;
    const depth = outer ? outer.#forChannels.depth + 1 : 0;
    this.#forChannels = { scope, activities, upstreams, depth, nest: this.#nest.bind(this) };
  }

  start(): void {
    this.#actor.subscribe({ error: (bug) => this.#crash(bug) });
    this.#actor.start();
  }

  /** Itself, and then the jumps inside it. */
  get connections(): Session[] {
    return [this, ...this.#nested.flatMap(({ connections }) => connections)];
  }

  /** Ends it without waiting for the peer to read the reason. */
  drop(reason: string): void {
    this.#actor.send({ type: 'stop', reason });
    this.#options.stream.destroy();
  }

  #nest(jump: Activity, stream: Duplex, login: LoginMethod): (reason: string) => void {
    const onReported = (): void => void (this.#nested = this.#nested.filter((other) => other !== inner));
    const inner = new Session(this.scope, { stream, login, inside: { jump, outer: this }, onReported });
    this.#nested = [...this.#nested, inner];
    inner.start();
    return (reason) => inner.scope.send({ type: 'close', reason });
  }

  async #open(open: IncomingChannel): Promise<void> {
    const { hold, worker } = this.scope;
    const isConfined = hold !== undefined && hold.link === undefined;
    const limit = Math.min(
      worker.settings.limits.channelsPerSession,
      isConfined ? 1 : hold ? MAX_HELD_CHANNELS : Infinity,
    );
    const opener = CHANNEL_OPENERS.get(open.type);
    const counter = this.#outermost;
    if (!opener) return open.refuse('unknown-type', 'the gateway does not carry this type of channel');
    if (counter.#channels >= limit) return open.refuse('resource-shortage', `a session may have ${limit} channels`);
    counter.#channels++;
    try {
      if (hold?.link !== undefined && (opener !== openSessionChannel || this.#channels > MAX_SHOWING_LINK)) {
        await this.scope.released();
        if (this.scope.whyInactive !== undefined) throw new Refusal(this.scope.whyInactive);
      }
      await opener(this.#forChannels, open);
      // A client that shares its connections would otherwise send its next login here.
      if (isConfined) this.scope.send({ type: 'close', reason: 'this connection was for one command' });
    } catch (error) {
      const { reason, message } = refusalOf(error);
      open.refuse(reason, message);
    } finally {
      counter.#channels--;
    }
  }

  #closed(error: SshError | undefined): void {
    if (error?.code === 'HANDLER_FAILED' && !(error.cause instanceof Refusal)) this.scope.reportBug(error.cause);
    const reason = error === undefined || error.code === 'DISCONNECTED' ? USER_LEFT : error.message;
    this.#actor.send({ type: 'lost', reason, misbehaved: error instanceof ProtocolError });
  }

  /** A machine that has failed takes no more events, so its last steps are taken for it. */
  #crash(bug: unknown): void {
    const end = { reason: 'the gateway had an internal error' };
    this.scope.reportBug(bug);
    this.#options.stream.destroy();
    this.stopChildren(end.reason);
    for (const upstream of this.upstreams.all) upstream.send({ type: 'close' });
    this.report(end);
  }

  get childrenAreDone(): boolean {
    return this.#nested.length === 0 && this.activities.areFinished;
  }

  identify(): void {
    readProxyHeader(this.#options.stream as Socket)
      .then((source) => source && this.scope.ask('identify', source))
      .then(
        () => this.#actor.send({ type: 'identified' }),
        (error) =>
          error instanceof Refusal || error instanceof ProxyHeaderError
            ? this.#actor.send({ type: 'refused', reason: error.message })
            : this.scope.fail(error),
      );
  }

  turnAway(reason: string): void {
    turnAway(this.#options.stream as Socket, reason);
  }

  serve(): void {
    const { scope, loginMs } = this;
    const { worker } = scope;
    const { keyed, auth, ...login } = this.#options.login(scope);
    scope.inbound = this.connection = serve(this.#options.stream, {
      ...login,
      ...scope.connectionOptions,
      auth: new ThroughToTarget(scope, this.upstreams, auth),
      keepalive: clientKeepalive(worker.settings.keepaliveMs.client, this.#options.stream, this.activities),
      algorithms: worker.inboundAlgorithms,
      software: worker.settings.software,
      deadlines: { greeting: loginMs, auth: loginMs },
      // The keys of a jump stand for a target, whose own keys a client may have stored under that name.
      announceHostKeys: !this.#options.inside,
      onKex: (report) => (report.first ? keyed?.(report) : void worker.rekeys++),
      onChannel: (open) => (this.link ? this.link.take(open) : this.#open(open)),
      onRequest: (request) => (this.#listeners ??= new Listeners(this.#forChannels)).take(request),
    });
    void this.connection.closed.then((error) => this.#closed(error));
  }

  stopChildren(reason: string): void {
    this.activities.send({ type: 'stop', reason });
    for (const inner of this.#nested) inner.scope.send({ type: 'stop', reason });
  }

  /** The user sees the reason, unless the peer has ended it. What was on its way to a socket still goes out. */
  disconnect(end: SessionEnd, byPeer: boolean): void {
    const reason = byPeer ? USER_LEFT : end.reason;
    // Closing the connection closes its channels, which cannot tell the gateway's doing from the user's.
    this.activities.send({ type: 'note', reason });
    if (this.connection) this.connection.close(reason);
    else this.#options.stream.destroy();
    this.activities.send({ type: 'disconnected', reason });
    for (const upstream of this.upstreams.all) upstream.send({ type: 'close' });
    const ofJump = byPeer && !end.misbehaved ? 'closed by the user' : end.reason;
    this.#options.inside?.jump.send({ type: 'end', reason: ofJump });
  }

  report(end: SessionEnd): void {
    this.#options.onReported(end);
  }
}

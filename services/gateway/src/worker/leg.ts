import type { Duplex } from 'node:stream';
import type { Channel, Connection, ConnectionOptions, IncomingChannel, KexReport, ServerOptions } from '@sallyport/ssh';
import { serve } from '@sallyport/ssh';
import { withDeadline } from '../link/deadline.ts';
import type { Place, Welcome } from '../link/protocol.ts';
import { Refusal, refusalOf } from '../link/refusal.ts';
import type { Route } from '../link/reports.ts';
import type { Activity } from './activity/activity.ts';
import { openForward } from './forwards/direct.ts';
import { Listeners } from './forwards/listeners.ts';
import { openSessionChannel } from './programs/program.ts';
import type { Session } from './session/session.ts';
import { Upstream } from './upstream/upstream.ts';

export interface LegOptions extends Pick<ServerOptions, 'hostKeys' | 'auth' | 'maxAuthFailures'> {
  /** The inspected jump that carries it, if it is not the user's own connection. */
  readonly jump?: Activity;
  keyed?(first: KexReport): void;
  /** Says where the user wants to go. */
  loggedIn(): Pick<Welcome, 'target' | 'login'>;
}

/** Each resolves when its channel has ended or was refused. */
const CHANNEL_OPENERS = new Map([
  ['session', openSessionChannel],
  ['direct-tcpip', openForward],
  ['direct-streamlocal@openssh.com', openForward],
]);

/** An SSH connection that the gateway answers: the user's own, or the one inside an inspected jump. */
export class Leg {
  readonly session: Session;
  readonly connection: Connection;
  readonly jump: Activity | undefined;
  readonly upstreams = new Set<Upstream>();
  /** Where its sessions and forwards go. Without one, they are the gateway's menu and tunnels. */
  target: string | undefined;
  /** The user has asked for agent forwarding, so the gateway may open a channel to their agent. */
  agentOffered = false;
  /** Set before its channels close, so that they can tell the gateway's doing from the user's. */
  closeReason: string | undefined;
  #login: string | undefined;
  #upstream: Upstream | undefined;
  #listeners: Listeners | undefined;

  constructor(session: Session, stream: Duplex, { jump, keyed, loggedIn, ...options }: LegOptions) {
    const { context } = session;
    const { loginMs } = context.settings.limits;
    this.session = session;
    this.jump = jump;
    session.legs.add(this);
    this.connection = serve(stream, {
      ...options,
      ...this.connectionOptions,
      algorithms: context.inboundAlgorithms,
      deadlines: { greeting: loginMs, auth: loginMs },
      // The keys of a jump stand for a target, whose own keys a client may have stored under that name.
      announceHostKeys: !jump,
      onKex: (report) => (report.first ? keyed?.(report) : void context.rekeys++),
      onAuthenticated: () => void ({ target: this.target, login: this.#login } = loggedIn()),
      onChannel: (open) => this.#open(open),
      onRequest: (request) => this.listeners.take(request),
    });
    void this.connection.closed.then((error) => {
      if (error?.code === 'HANDLER_FAILED' && !(error.cause instanceof Refusal)) session.reportBug(error.cause);
      this.close('the user disconnected');
      if (jump) session.legs.delete(this);
    });
  }

  /** What this connection and its upstreams have in common. */
  get connectionOptions(): ConnectionOptions {
    const { registry, settings } = this.session.context;
    return {
      registry,
      keepalive: { interval: settings.keepaliveMs },
      rekey: { bytes: settings.rekey.bytes, interval: settings.rekey.intervalMs },
      maxChannels: settings.limits.channelsPerSession,
      windowBudget: this.session.windowBudget,
    };
  }

  get isClosed(): boolean {
    return this.closeReason !== undefined;
  }

  /** Of what it does on a target. */
  get route(): Route {
    return this.jump ? 'inspected' : 'proxied';
  }

  get listeners(): Listeners {
    return (this.#listeners ??= new Listeners(this));
  }

  /** Opens a channel to the user. */
  openChannel(type: string, data: Buffer | undefined, outer: AbortSignal | undefined): Promise<Channel> {
    const silence = (): Refusal => new Refusal("the user's client did not answer in time", 'connect-failed');
    return withDeadline(this.session.context.settings.limits.connectMs, silence, outer, (signal) =>
      this.connection.openChannel(type, data, { signal }),
    );
  }

  /** Serves SSH inside one of its channels. */
  nest(stream: Duplex, options: LegOptions): Leg {
    return new Leg(this.session, stream, options);
  }

  /** The account that the user name asked for. Without a login in the name, the policy picks one, once. */
  async place(): Promise<Place | undefined> {
    const { target, session } = this;
    if (target === undefined) return undefined;
    const login = this.#login ?? (await session.context.supervisor.call('chooseLogin', session.id, target, undefined));
    return { target, login: (this.#login ??= login) };
  }

  /** The connection to its target, which its channels share. One that has ended is made again. */
  async upstream(): Promise<Upstream> {
    const place = (await this.place())!;
    if (!this.#upstream || this.#upstream.isClosed) this.#upstream = new Upstream(this, place);
    return this.#upstream.ready;
  }

  async #open(open: IncomingChannel): Promise<void> {
    const { session } = this;
    const limit = session.context.settings.limits.channelsPerSession;
    const opener = CHANNEL_OPENERS.get(open.type);
    if (!opener) return open.refuse('unknown-type', 'the gateway does not carry this type of channel');
    if (session.channels >= limit) return open.refuse('resource-shortage', `a session may have ${limit} channels`);
    session.channels++;
    try {
      await opener(this, open);
    } catch (error) {
      const { reason, message } = refusalOf(error);
      open.refuse(reason, message);
    } finally {
      session.channels--;
    }
  }

  /** The user sees the reason, if they are still there. What was on its way to a socket still goes out. */
  close(reason: string): void {
    if (this.isClosed) return;
    this.closeReason = reason;
    this.connection.close(reason);
    for (const activity of this.session.activities.values()) {
      if (activity.leg === this && !activity.draining) activity.stop(reason);
    }
    for (const upstream of this.upstreams) upstream.close();
  }
}

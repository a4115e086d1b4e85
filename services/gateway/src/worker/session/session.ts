import type { Socket } from 'node:net';
import { ProtocolError, SshError } from '@sallyport/ssh';
import type { Place } from '../../link/protocol.ts';
import { Refusal, describeBug } from '../../link/refusal.ts';
import { turnAway } from '../../link/turn-away.ts';
import type { LiveSession } from '../../link/reports.ts';
import type { Activity } from '../activity/activity.ts';
import type { WorkerContext } from '../context.ts';
import { describeConnection } from '../describe.ts';
import { Leg } from '../leg.ts';
import { Login } from './login.ts';
import { ProxyHeaderError, readProxyHeader } from './proxy-header.ts';
import { readInPlace } from '../net/sockets.ts';

/** What the busy channels of a session may buffer beyond the 256 KiB that each has, over all its connections. */
const WINDOW_BUDGET_BYTES = 32 * 1024 * 1024;

/** One inbound connection with everything that is opened through it. */
export class Session {
  readonly context: WorkerContext;
  readonly id: string;
  readonly activities = new Map<number, Activity>();
  /** The user's own connection first, and then the jumps inside it. */
  readonly legs = new Set<Leg>();
  readonly windowBudget = { bytes: WINDOW_BUDGET_BYTES };
  /** Those that the user has opened or asked for, on all legs. */
  channels = 0;
  bytesIn = 0;
  bytesOut = 0;
  readonly #socket: Socket;
  readonly #forget: () => void;
  #loginTimer: NodeJS.Timeout | undefined;
  #ending: { readonly reason: string; readonly misbehaved: boolean; reported: boolean } | undefined;

  constructor(context: WorkerContext, id: string, socket: Socket, forget: () => void) {
    this.context = context;
    this.id = id;
    this.#socket = readInPlace(socket);
    this.#forget = forget;
  }

  get isClosed(): boolean {
    return this.#ending !== undefined;
  }

  /** `proxied` says that a load balancer's header comes first. */
  async start(proxied: boolean): Promise<void> {
    const { settings, hostKeys } = this.context;
    const socket = this.#socket.setNoDelay(true).on('error', () => undefined);
    this.#loginTimer = setTimeout(() => this.end('the login took too long', true), settings.limits.loginMs);
    if (proxied && !(await this.#identify())) return;

    const login = new Login(this);
    const leg: Leg = new Leg(this, socket, {
      ...login.options,
      hostKeys,
      loggedIn: () => {
        clearTimeout(this.#loginTimer);
        this.#loginTimer = undefined;
        return login.welcome!;
      },
    });
    void leg.connection.closed.then((error) => this.#closed(error));
  }

  async #identify(): Promise<boolean> {
    try {
      const source = await readProxyHeader(this.#socket);
      if (source) await this.context.supervisor.call('identify', this.id, source);
    } catch (error) {
      if (!(error instanceof Refusal || error instanceof ProxyHeaderError)) throw error;
      turnAway(this.#socket, error.message);
      this.#settle(error.message, false);
    }
    return !this.isClosed;
  }

  /** Guards work that nobody waits for. A refusal or a lost connection ends the work, and a bug ends the session. */
  run(work: Promise<unknown>): void {
    work.catch((error) => {
      if (error instanceof Refusal || error instanceof SshError) return;
      this.reportBug(error);
      this.end('the gateway had an internal error');
    });
  }

  reportBug(error: unknown): void {
    this.context.supervisor.tell('bug', this.id, describeBug(error));
  }

  /** Ends it now. The user sees the reason. */
  end(reason: string, misbehaved = false): void {
    this.#ending ??= { reason, misbehaved, reported: false };
    for (const activity of this.activities.values()) activity.stop(reason);
    // The innermost first, while the connections around it still carry its goodbye.
    for (const leg of [...this.legs].reverse()) leg.close(reason);
    if (this.legs.size === 0) this.#socket.destroy();
    this.reportIfOver();
  }

  /** Gives whether there were any. */
  closeUpstreams({ target, login }: Place, reason: string): boolean {
    const all = [...this.legs].flatMap((leg) => [...leg.upstreams]);
    const there = all.filter(({ place }) => place.target === target && place.login === login);
    for (const upstream of there) upstream.close(reason);
    return there.length > 0;
  }

  drop(reason: string): void {
    this.end(reason);
    this.#socket.destroy();
  }

  #closed(error: SshError | undefined): void {
    const leftCleanly = error === undefined || error.code === 'DISCONNECTED';
    this.#settle(leftCleanly ? 'the user disconnected' : error.message, error instanceof ProtocolError);
  }

  #settle(reason: string, misbehaved: boolean): void {
    this.#ending ??= { reason, misbehaved, reported: false };
    for (const leg of this.legs) leg.close(reason);
    this.reportIfOver();
  }

  /** The supervisor hears of the end last, after each activity's own. */
  reportIfOver(): void {
    const ending = this.#ending;
    if (!ending || ending.reported || this.activities.size > 0) return;
    ending.reported = true;
    clearTimeout(this.#loginTimer);
    this.#forget();
    this.context.supervisor.tell('ended', this.id, ending.reason, ending.misbehaved);
  }

  describe(): LiveSession | undefined {
    const [outer] = this.legs;
    if (!outer?.connection.kex) return undefined;
    const upstreams = [...this.legs].flatMap((leg) => [...leg.upstreams]);
    return {
      id: this.id,
      worker: this.context.id,
      bytesIn: this.bytesIn,
      bytesOut: this.bytesOut,
      inbound: describeConnection(outer.connection),
      upstreams: upstreams.flatMap(({ client, place }) => (client ? { ...place, ...describeConnection(client) } : [])),
      channels: [...this.activities.values()].flatMap((activity) => activity.describe()),
    };
  }
}

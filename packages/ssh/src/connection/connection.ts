import type { Duplex } from 'node:stream';
import type { AnyActorRef } from 'xstate';
import { AuthBanner, authEvent } from '../auth/messages.ts';
import type { Channel } from '../channel/channel.ts';
import { AwaitedReplies, type IncomingRequest } from '../channel/replies.ts';
import { WINDOW_BUDGET, type WindowBudget } from '../channel/window.ts';
import { type DisconnectReason, SshError } from '../errors.ts';
import type { HostIdentity } from '../kex/exchange.ts';
import type { KexReport } from '../kex/report.ts';
import { Debug, Ignore, Ping } from '../transport/messages.ts';
import { type TransportOptions, positive, transportSettings } from '../transport/settings.ts';
import { Transport, stateName } from '../transport/transport.ts';
import { KEEPALIVE, Keepalive, type KeepaliveOptions, checkKeepalive } from './keepalive.ts';
import { type IncomingChannel, Multiplexer } from './multiplexer.ts';

const DEFAULT_MAX_CHANNELS = 1024;
const NO_DATA = Buffer.alloc(0);

/** What both roles take. A handler that throws or rejects ends the connection. */
export interface ConnectionOptions extends TransportOptions {
  /** Default: off. */
  readonly keepalive?: KeepaliveOptions;
  /** Open and opening channels, both ways together. Default: 1024. */
  readonly maxChannels?: number;
  /** What busy channels may buffer beyond 256 KiB each. Connections given one object share it. Default: 32 MiB. */
  readonly windowBudget?: WindowBudget;
  /** Must accept or refuse each channel that the peer opens. Without it, all are refused. */
  onChannel?(open: IncomingChannel): unknown;
  /** Must reply to each global request. Without it, all are refused. */
  onRequest?(request: IncomingRequest): unknown;
  onKex?(report: KexReport): void;
  onDebug?(text: string, alwaysDisplay: boolean): void;
}

export interface Abortable {
  readonly signal?: AbortSignal;
}

/** The state of each machine that is running. */
export interface ConnectionStates {
  readonly transport: string;
  readonly kex?: string;
  readonly auth?: string;
}

/** What a role adds to a connection. */
export interface ConnectionRole {
  readonly identity: HostIdentity;
  greeting?(line: string): void;
  /** Makes the auth machine. It calls `done` on success. */
  authenticate(transport: Transport, done: () => void): AnyActorRef;
  authenticated(multiplexer: Multiplexer): void;
  /** These return whether they dealt with it, ahead of the caller's handlers. */
  request(request: IncomingRequest, multiplexer: Multiplexer): boolean;
  channel(open: IncomingChannel): boolean;
  closed(error: SshError): void;
}

/** One SSH connection, in either role. */
export class Connection implements AsyncDisposable {
  /** Resolves when the connection has ended, with the cause unless `close` ended it. It never rejects. */
  readonly closed: Promise<SshError | undefined>;
  readonly #options: ConnectionOptions;
  readonly #role: ConnectionRole;
  readonly #transport: Transport;
  #multiplexer: Multiplexer | undefined;
  #auth: AnyActorRef | undefined;
  #kex: KexReport | undefined;
  #rekeys: AwaitedReplies<KexReport> | undefined;
  #pings: AwaitedReplies<void> | undefined;
  #keepalive: Keepalive | undefined;
  #error: SshError | undefined;

  /** @internal */
  constructor(stream: Duplex, options: ConnectionOptions, role: ConnectionRole) {
    this.#options = options;
    this.#role = role;
    if (options.keepalive) checkKeepalive(options.keepalive);
    positive('maxChannels', options.maxChannels ?? DEFAULT_MAX_CHANNELS);
    let settle: (error: SshError | undefined) => void;
    this.closed = new Promise((resolve) => (settle = resolve));
    this.#transport = new Transport(stream, transportSettings(role.identity.role, options), role.identity, {
      greeting: (line) => role.greeting?.(line),
      keyed: (report) => this.#keyed(report),
      authPacket: (payload) => this.#auth!.send(authEvent(payload)),
      connectionPacket: (payload) => this.#multiplexer!.packet(payload),
      writable: () => this.#multiplexer?.writable(),
      pong: () => this.#pings?.deliver(),
      debug: (text, alwaysDisplay) => options.onDebug?.(text, alwaysDisplay),
      closed: (error) => {
        settle(error);
        this.#end(error ?? new SshError('CONNECTION_CLOSED', 'caller', 'The connection has been closed'));
      },
    });
    this.#transport.start();
  }

  /** The latest finished key exchange. */
  get kex(): KexReport | undefined {
    return this.#kex;
  }

  /** What an agent wants to hear of this connection, once the first key exchange is done. */
  get binding(): { hostKey: KexReport['hostKey']; sessionId: Buffer; signature: Buffer } | undefined {
    const { session } = this.#transport;
    return session && { hostKey: session.hostKey, sessionId: session.id, signature: session.signature };
  }

  get states(): ConnectionStates {
    return { ...this.#transport.states, ...(this.#auth && { auth: stateName(this.#auth) }) };
  }

  #keyed(report: KexReport): void {
    this.#kex = report;
    this.#rekeys?.deliverToAll(report);
    // A peer drops the pings that cross its KEXINIT, and the exchange was a round trip too.
    this.#pings?.deliverToAll();
    this.#options.onKex?.(report);
    if (!report.first || this.#error) return;
    this.#auth = this.#transport.run(this.#role.authenticate(this.#transport, () => this.#authenticated()));
  }

  #authenticated(): void {
    const options = this.#options;
    const role = this.#role;
    const { maxChannels = DEFAULT_MAX_CHANNELS, windowBudget = { bytes: WINDOW_BUDGET } } = options;
    const multiplexer: Multiplexer = new Multiplexer(this.#transport, maxChannels, windowBudget, {
      channel(open) {
        if (role.channel(open)) return undefined;
        return options.onChannel ? options.onChannel(open) : open.refuse('prohibited', 'No such channel was asked for');
      },
      request(request) {
        if (role.request(request, multiplexer)) return undefined;
        return options.onRequest && request.type !== KEEPALIVE ? options.onRequest(request) : request.reply(false);
      },
    });
    this.#auth = undefined;
    this.#multiplexer = multiplexer;
    if (options.keepalive) this.#keepalive = new Keepalive(multiplexer, options.keepalive);
    role.authenticated(multiplexer);
  }

  #end(error: SshError): void {
    this.#error = error;
    this.#keepalive?.stop();
    this.#auth?.stop();
    this.#auth = undefined;
    this.#rekeys?.failAll(error);
    this.#pings?.failAll(error);
    this.#multiplexer?.close(error);
    this.#role.closed(error);
  }

  #ready(): Multiplexer {
    if (this.#error) throw this.#error;
    if (!this.#multiplexer) throw new SshError('NOT_AUTHENTICATED', 'caller', 'Wait for authentication to finish');
    return this.#multiplexer;
  }

  /** Opens a channel of any type. Rejects with a ChannelOpenError when the peer refuses. */
  async openChannel(type: string, data: Buffer = NO_DATA, { signal }: Abortable = {}): Promise<Channel> {
    return this.#ready().open(type, data, signal);
  }

  /** Sends a global request. Resolves with the reply's data, or with undefined when the peer refuses. */
  async request(type: string, data: Buffer = NO_DATA, { signal }: Abortable = {}): Promise<Buffer | undefined> {
    return this.#ready().request(type, data, signal);
  }

  /** Sends a global request that wants no reply. */
  notify(type: string, data: Buffer = NO_DATA): void {
    if (!this.#error) this.#ready().notify(type, data);
  }

  /** Changes keys now. Channels pause and go on by themselves. */
  async rekey(): Promise<KexReport> {
    this.#ready();
    return (this.#rekeys ??= new AwaitedReplies()).expect(() => this.#transport.rekey());
  }

  /** Resolves with the time of one round trip in milliseconds: a transport ping if the peer has it, else a keepalive. */
  async ping({ signal }: Abortable = {}): Promise<number> {
    const transport = this.#transport;
    const multiplexer = this.#ready();
    const start = performance.now();
    const pings = (this.#pings ??= new AwaitedReplies());
    if (transport.extensions?.has('ping@openssh.com') && !transport.exchanging) {
      await pings.expect(() => transport.send(Ping.encode({ data: NO_DATA })), signal);
    } else {
      await multiplexer.request(KEEPALIVE, NO_DATA, signal);
    }
    return performance.now() - start;
  }

  /** Sends text that the peer may show its user. Strict kex forbids it until the first exchange is done. */
  debug(text: string, alwaysDisplay = false): void {
    if (this.#kex) this.#transport.send(Debug.encode({ alwaysDisplay, text, language: '' }));
  }

  /** For a server: sends text for the user, while they log in. At any other time it does nothing. */
  banner(text: string): void {
    const isLoggingIn = this.#auth !== undefined && stateName(this.#auth) !== 'awaitingService';
    if (isLoggingIn && this.#role.identity.role === 'server') {
      this.#transport.send(AuthBanner.encode({ text, language: '' }));
    }
  }

  /** Sends bytes that the peer drops, to blur traffic patterns. */
  ignore(data: Buffer = NO_DATA): void {
    if (this.#kex) this.#transport.send(Ignore.encode({ data }));
  }

  /** Tells the peer why, and ends the connection and its channels. Data that still waits in a channel is dropped. */
  close(description = 'Closed', reason: DisconnectReason = 'by-application'): void {
    this.#transport.close(reason, description);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.close();
    await this.closed;
  }
}

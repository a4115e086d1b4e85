import { abortable } from '../abortable.ts';
import type { Awaitable } from '../awaitable.ts';
import type { Channel } from '../channel/channel.ts';
import { ChannelEndpoint, type ChannelHost, type PeerEnd } from '../channel/endpoint.ts';
import {
  GlobalFailure,
  GlobalRequest,
  GlobalSuccess,
  Open,
  OpenFailure,
  channelEventType,
} from '../channel/messages.ts';
import { AwaitedReplies, type IncomingRequest, OwedReplies, noReply } from '../channel/replies.ts';
import type { WindowBudget } from '../channel/window.ts';
import { OPEN_FAILURE_REASONS, type OpenFailureReason, ProtocolError, SshError } from '../errors.ts';
import type { Transport } from '../transport/transport.ts';

/** The peer asks for a channel. Call `accept` or `refuse` once, at any time; other channels go on meanwhile. */
export interface IncomingChannel {
  readonly type: string;
  /** Decode it with `payloads[type]`. */
  readonly data: Buffer;
  /** If the connection has ended meanwhile, the channel is already closed. */
  accept(): Channel;
  refuse(reason: OpenFailureReason, description: string): void;
}

export interface MultiplexerHandlers {
  channel(open: IncomingChannel): Awaitable<unknown>;
  request(request: IncomingRequest): Awaitable<unknown>;
}

/** RFC 4254: global requests, and the table of channels. */
export class Multiplexer implements ChannelHost {
  readonly transport: Transport;
  readonly windowBudget: WindowBudget;
  heldRequestBytes = 0;
  readonly #handlers: MultiplexerHandlers;
  readonly #maxChannels: number;
  readonly #channels = new Map<number, ChannelEndpoint>();
  /** Channels with data to send, in the order of their turns. */
  readonly #waiting = new Set<ChannelEndpoint>();
  readonly #awaited = new AwaitedReplies<Buffer | undefined>();
  readonly #owed = new OwedReplies((answer) => {
    const data = typeof answer === 'boolean' ? Buffer.alloc(0) : answer;
    this.transport.send(answer ? GlobalSuccess.encode({ data }) : GlobalFailure.encode({}));
  });
  #nextId = 0;
  #error: SshError | undefined;

  constructor(transport: Transport, maxChannels: number, windowBudget: WindowBudget, handlers: MultiplexerHandlers) {
    this.windowBudget = windowBudget;
    this.transport = transport;
    this.#maxChannels = maxChannels;
    this.#handlers = handlers;
  }

  guard(task: () => unknown): void {
    this.transport.guard(task);
  }

  packet(payload: Buffer): void {
    const number = payload[0]!;
    if (channelEventType(number)) {
      const channel = payload.length >= 5 ? this.#channels.get(payload.readUInt32BE(1)) : undefined;
      if (channel) return channel.packet(payload);
      // Some peers answer a request after their own CLOSE.
      if (channelEventType(number) === 'REPLY' || channelEventType(number) === 'WINDOW_ADJUST') return;
      throw new ProtocolError('UNKNOWN_CHANNEL', `Message ${number} is for a channel that is not open`);
    }
    if (number === Open.number) return this.#takeOpen(payload);
    if (number === GlobalRequest.number) return this.#takeRequest(payload);
    if (number === GlobalSuccess.number) return this.#awaited.deliver(GlobalSuccess.decode(payload).data);
    if (number === GlobalFailure.number) return this.#awaited.deliver(undefined);
    this.transport.sendUnimplemented();
  }

  #takeRequest(payload: Buffer): void {
    const { type, wantReply, data } = GlobalRequest.decode(payload);
    const reply = wantReply ? this.#owed.reserve() : noReply;
    this.guard(() => this.#handlers.request({ type, wantReply, data, reply }));
  }

  #takeOpen(payload: Buffer): void {
    const { type, data, ...peer } = Open.decode(payload);
    const sendRefusal = (reason: OpenFailureReason, description: string): void => {
      const code = OPEN_FAILURE_REASONS.indexOf(reason) + 1;
      this.transport.send(OpenFailure.encode({ channel: peer.sender, reason: code, description, language: '' }));
    };
    if (this.#channels.size >= this.#maxChannels) return sendRefusal('resource-shortage', this.#limitMessage);
    const channel = this.#add(type, peer);
    let decided = false;
    const decide = (decision: 'accept' | 'refuse'): Channel => {
      if (decided) throw new SshError('INVALID_ARGUMENT', 'caller', 'This channel was already accepted or refused');
      decided = true;
      channel.raise({ type: decision });
      return channel;
    };
    const refuse = (reason: OpenFailureReason, description: string): void => {
      decide('refuse');
      sendRefusal(reason, description);
    };
    this.guard(() => this.#handlers.channel({ type, data, accept: () => decide('accept'), refuse }));
  }

  get #limitMessage(): string {
    return `This connection has reached its limit of ${this.#maxChannels} channels`;
  }

  /** Numbers count up, so that a late message for a closed channel cannot reach a new one. */
  #add(type: string, peer?: PeerEnd): ChannelEndpoint {
    while (this.#channels.has(this.#nextId)) this.#nextId = (this.#nextId + 1) % 2 ** 31;
    const channel = new ChannelEndpoint(this, this.#nextId, type, peer);
    this.#channels.set(channel.id, channel);
    this.#nextId = (this.#nextId + 1) % 2 ** 31;
    return channel;
  }

  async open(type: string, data: Buffer, signal?: AbortSignal): Promise<Channel> {
    signal?.throwIfAborted();
    if (this.#error) throw this.#error;
    if (this.#channels.size >= this.#maxChannels) throw new SshError('TOO_MANY_CHANNELS', 'caller', this.#limitMessage);
    const channel = this.#add(type);
    return abortable(channel.open(data), signal, () => channel.abort());
  }

  async request(type: string, data: Buffer, signal?: AbortSignal): Promise<Buffer | undefined> {
    if (this.#error) throw this.#error;
    return this.#awaited.expect(
      () => this.transport.send(GlobalRequest.encode({ type, wantReply: true, data })),
      signal,
    );
  }

  /** Stops waiting for replies, if no more than `count` requests have none. */
  forgetRequests(count: number): void {
    if (this.#awaited.count <= count) this.#awaited.failAll(new SshError('TIMEOUT', 'peer', 'The peer does not reply'));
  }

  notify(type: string, data: Buffer): void {
    this.transport.send(GlobalRequest.encode({ type, wantReply: false, data }));
  }

  waitForTransport(channel: ChannelEndpoint): void {
    this.#waiting.add(channel);
  }

  /** A channel that fills the transport again goes to the back of the line. */
  writable(): void {
    for (const channel of this.#waiting) {
      if (!this.transport.outlet.writable || this.transport.isClosed) return;
      this.#waiting.delete(channel);
      channel.flush();
    }
  }

  forget(channel: ChannelEndpoint): void {
    this.#channels.delete(channel.id);
    this.#waiting.delete(channel);
  }

  close(error: SshError): void {
    this.#error = error;
    this.#awaited.failAll(error);
    this.#owed.forget();
    for (const channel of this.#channels.values()) channel.lose(error);
  }
}

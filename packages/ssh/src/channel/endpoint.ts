import { type Actor, type AnyActorRef, createActor, createEmptyActor } from 'xstate';
import { releasePacket } from '../algorithms/release.ts';
import { ChannelOpenError, OPEN_FAILURE_REASONS, ProtocolError, SshError, asSshError } from '../errors.ts';
import { hasBug } from '../peer-bugs.ts';
import { type Transport, stateName } from '../transport/transport.ts';
import { malformed } from '../wire/reader.ts';
import type { Channel, ChannelReceiver, Custody } from './channel.ts';
import { Inbox, type RequestBudget } from './inbox.ts';
import { type ChannelEvent, type ChannelWork, channelMachine } from './machine.ts';
import { Close, Data, Eof, ExtendedData, Failure, Open, OpenConfirmation, OpenFailure } from './messages.ts';
import { Request, STDERR, Success, WindowAdjust, channelEventType, headOfData } from './messages.ts';
import { payloads } from './payloads.ts';
import { ChannelQueue } from './queue.ts';
import { AwaitedReplies, OwedReplies, noReply } from './replies.ts';
import { ChannelStream, type StreamOptions } from './stream.ts';
import { MAX_DATA_BYTES, ReceiveWindow, type WindowBudget } from './window.ts';

const MAX_PEER_WINDOW = 2 ** 32 - 1;
const DATA_OFFSET = 9;
/** RFC 8160. */
const IUTF8 = 42;
const NO_DATA = Buffer.alloc(0);

/**
 * All channels are in one actor system, which halves the memory of their actors. That suits a machine without timers
 * only: a system has one clock, and searches all its timers whenever an actor stops.
 */
let parent: AnyActorRef | undefined;

function copyOf(data: Buffer): Buffer {
  const copy = Buffer.allocUnsafeSlow(data.length);
  copy.set(data);
  return copy;
}

function withoutUtf8Mode(ptyRequest: Buffer): Buffer {
  const terminal = payloads['pty-req'].decode(ptyRequest);
  const modes = new Map([...terminal.modes].filter(([opcode]) => opcode !== IUTF8));
  return payloads['pty-req'].encode({ ...terminal, modes });
}

/** The connection, as its channels see it. */
export interface ChannelHost extends RequestBudget {
  readonly transport: Transport;
  readonly windowBudget: WindowBudget;
  /** Calls the channel's `flush` when the transport takes data again. */
  waitForTransport(channel: ChannelEndpoint): void;
  forget(channel: ChannelEndpoint): void;
}

export interface PeerEnd {
  readonly sender: number;
  readonly window: number;
  readonly maxPacket: number;
}

/** Our end of a channel: the work behind its machine, and what callers hold as a `Channel`. */
export class ChannelEndpoint implements Channel, ChannelWork {
  readonly id: number;
  readonly type: string;
  readonly openedByPeer: boolean;
  readonly #host: ChannelHost;
  readonly #actor: Actor<typeof channelMachine>;
  readonly #window: ReceiveWindow;
  readonly #inbox: Inbox;
  readonly #outbox = new ChannelQueue<'eof' | 'close' | Buffer>();
  #owed: OwedReplies | undefined;
  #awaited: AwaitedReplies<boolean> | undefined;
  #opening: { resolve(channel: Channel): void; reject(error: unknown): void } | undefined;
  #peerId = 0;
  #peerWindow = 0;
  #peerMaxPacket = 0;
  #directInput = false;
  #directOutput = false;
  /** The last thing that the caller asked for, which may still be in the outbox. */
  #ending: 'eof' | 'close' | undefined;
  #error: SshError | undefined;

  constructor(host: ChannelHost, id: number, type: string, peer?: PeerEnd) {
    this.id = id;
    this.type = type;
    this.openedByPeer = peer !== undefined;
    this.#host = host;
    this.#window = new ReceiveWindow(host.windowBudget);
    this.#inbox = new Inbox(host);
    if (peer) this.#meet(peer);
    if (!parent) (parent = createEmptyActor()).start();
    this.#actor = host.transport.run(createActor(channelMachine, { input: this, parent }));
  }

  #meet({ sender, window, maxPacket }: PeerEnd): void {
    if (maxPacket === 0) throw new ProtocolError('MALFORMED', 'A channel has a maximum packet size of 0');
    this.#peerId = sender;
    this.#peerWindow = window;
    const margin = maxPacket > 1 && hasBug(this.#host.transport.peerVersion, 'maxPacketOffByOne') ? 1 : 0;
    this.#peerMaxPacket = Math.min(maxPacket - margin, MAX_DATA_BYTES);
  }

  /** Whether this is a session on a server that has the bug. */
  #suffers(bug: Parameters<typeof hasBug>[1]): boolean {
    return this.type === 'session' && !this.openedByPeer && hasBug(this.#host.transport.peerVersion, bug);
  }

  get state(): string {
    return stateName(this.#actor);
  }

  get queuedBytes(): number {
    return this.#outbox.bytes;
  }

  raise(event: ChannelEvent): void {
    if (this.#actor.getSnapshot().status === 'active') this.#actor.send(event);
  }

  open(data: Buffer): Promise<Channel> {
    if (this.#suffers('dropsUnsentOutput')) this.#window.grow();
    const ours = { sender: this.id, window: this.#window.open, maxPacket: MAX_DATA_BYTES };
    const opened = new Promise<Channel>((resolve, reject) => (this.#opening = { resolve, reject }));
    try {
      this.#host.transport.send(Open.encode({ type: this.type, ...ours, data }));
    } catch (error) {
      this.lose(asSshError(error, 'INVALID_ARGUMENT', 'caller'));
    }
    return opened;
  }

  /** Takes a message that is addressed to this channel. */
  packet(payload: Buffer): void {
    const type = channelEventType(payload[0]!)!;
    if (type === 'DATA' && this.#directInput) this.takeData(payload);
    else if (type === 'WINDOW_ADJUST' && this.#directOutput) this.takeWindowAdjust(payload);
    // Where EOF does not end the output, CLOSE does.
    else if (type !== 'EOF' || !this.#directInput || !this.#suffers('earlyEof')) this.raise({ type, payload });
  }

  lose(error: SshError): void {
    this.#error = error;
    this.raise({ type: 'lost' });
    // A machine that failed takes no more events.
    if (this.#actor.getSnapshot().status === 'error') this.finish();
  }

  stream(options?: StreamOptions): ChannelStream {
    return new ChannelStream(this, options);
  }

  receive(receiver: ChannelReceiver): void {
    this.#inbox.attach(receiver);
  }

  pause(): void {
    this.#inbox.pause();
  }

  resume(): void {
    this.#inbox.resume();
  }

  release(count: number): void {
    const bytesToAdd = this.#directInput ? this.#window.release(count) : 0;
    if (bytesToAdd > 0) this.#host.transport.send(WindowAdjust.encode({ channel: this.#peerId, bytesToAdd }));
  }

  send(data: Buffer, isStderr = false, custody: Custody = 'shared'): void {
    if (this.#ending) return;
    let offset = 0;
    while (this.#outbox.isEmpty && offset < data.length && this.#room > 0) {
      const end = Math.min(offset + this.#room, data.length);
      this.#sendData(offset === 0 && end === data.length ? data : data.subarray(offset, end), isStderr);
      offset = end;
    }
    if (offset === data.length || this.#ending) return custody === 'given' ? releasePacket(data) : undefined;
    const rest = custody === 'lent' ? copyOf(data.subarray(offset)) : data.subarray(offset);
    this.#outbox.pushData(rest, isStderr, custody === 'lent' ? rest : custody === 'given' ? data : undefined);
    if (this.#peerWindow > 0) this.#host.waitForTransport(this);
  }

  /** How much the next data packet may hold. */
  get #room(): number {
    if (!this.#directOutput || !this.#host.transport.outlet.writable) return 0;
    return Math.min(this.#peerWindow, this.#peerMaxPacket);
  }

  #sendData(data: Buffer, isStderr: boolean): void {
    this.#peerWindow -= data.length;
    this.#host.transport.send(headOfData(this.#peerId, data.length, isStderr), data);
  }

  /** Sends from the outbox as far as the window and the transport allow. */
  flush(): void {
    const outbox = this.#outbox;
    const before = outbox.bytes;
    for (let entry = outbox.first; entry; entry = outbox.first) {
      if ('mark' in entry) {
        outbox.shift();
        if (typeof entry.mark === 'string') this.raise({ type: entry.mark });
        else this.#host.transport.send(entry.mark);
      } else if (this.#room > 0) {
        const isLast = entry.data.length <= this.#room;
        this.#sendData(outbox.take(this.#room), entry.isStderr);
        if (isLast && entry.owned) releasePacket(entry.owned);
      } else {
        if (this.#peerWindow > 0) this.#host.waitForTransport(this);
        break;
      }
    }
    if (outbox.bytes < before) this.#inbox.receiver?.sent?.();
  }

  #enqueue(mark: 'eof' | 'close' | Buffer): void {
    const wasEmpty = this.#outbox.isEmpty;
    this.#outbox.pushMark(mark);
    if (wasEmpty) this.flush();
  }

  eof(): void {
    if (!this.#ending) this.#enqueue((this.#ending = 'eof'));
  }

  close(): void {
    if (this.#ending !== 'close') this.#enqueue((this.#ending = 'close'));
  }

  abort(): void {
    this.#stopSending();
    this.#inbox.discard();
    this.raise({ type: 'abort' });
  }

  #stopSending(): void {
    this.#ending = 'close';
    this.#outbox.clear();
  }

  async request(type: string, data: Buffer = NO_DATA, { signal }: { signal?: AbortSignal } = {}): Promise<boolean> {
    if (this.#ending === 'close') return false;
    const payload = this.#encodeRequest(type, true, data);
    return (this.#awaited ??= new AwaitedReplies()).expect(() => this.#host.transport.send(payload), signal);
  }

  notify(type: string, data: Buffer = NO_DATA): void {
    if (this.#ending === 'close') return;
    const payload = this.#encodeRequest(type, false, data);
    if (type.startsWith('exit-')) this.#enqueue(payload);
    else this.#host.transport.send(payload);
  }

  #encodeRequest(type: string, wantReply: boolean, data: Buffer): Buffer {
    const fitting = type === 'pty-req' && this.#suffers('noUtf8Mode') ? withoutUtf8Mode(data) : data;
    return Request.encode({ channel: this.#peerId, type, wantReply, data: fitting });
  }

  takeConfirmation(payload: Buffer): void {
    this.#meet(OpenConfirmation.decode(payload));
    this.#opening!.resolve(this);
    this.#opening = undefined;
  }

  takeOpenFailure(payload: Buffer): void {
    const { reason, description } = OpenFailure.decode(payload);
    this.#opening!.reject(new ChannelOpenError(OPEN_FAILURE_REASONS[reason - 1] ?? 'prohibited', description));
  }

  takeWindowAdjust(payload: Buffer): void {
    this.#peerWindow += WindowAdjust.decode(payload).bytesToAdd;
    if (this.#peerWindow > MAX_PEER_WINDOW) throw new ProtocolError('WINDOW_OVERFLOW', 'A window grew past 2^32 − 1');
    this.flush();
  }

  takeData(payload: Buffer): void {
    let data = payload.subarray(DATA_OFFSET);
    let dataType: number | undefined;
    if (payload[0] !== Data.number) ({ data, dataType } = ExtendedData.decode(payload));
    else if (payload.length < DATA_OFFSET || payload.readUInt32BE(5) !== data.length) throw malformed('a data length');
    this.#window.consume(data.length);
    if (dataType !== undefined && dataType !== STDERR) this.release(data.length);
    else if (data.length > 0) this.#inbox.data(data, dataType === STDERR);
  }

  takeEof(payload: Buffer): void {
    Eof.decode(payload);
    this.#inbox.eof();
  }

  takeRequest(payload: Buffer): void {
    const { type, wantReply, data } = Request.decode(payload);
    this.#owed ??= new OwedReplies((success) => {
      this.#host.transport.send((success ? Success : Failure).encode({ channel: this.#peerId }));
    });
    this.#inbox.request({ type, wantReply, data, reply: wantReply ? this.#owed.reserve() : noReply });
  }

  takeReply(payload: Buffer): void {
    const success = payload[0] === Success.number;
    (success ? Success : Failure).decode(payload);
    this.#awaited?.deliver(success);
  }

  sendConfirmation(): void {
    const ours = { sender: this.id, window: this.#window.open, maxPacket: MAX_DATA_BYTES };
    this.#host.transport.send(OpenConfirmation.encode({ channel: this.#peerId, ...ours, data: NO_DATA }));
  }

  sendEof(): void {
    this.#host.transport.send(Eof.encode({ channel: this.#peerId }));
  }

  sendClose(): void {
    this.#stopSending();
    this.#owed?.settle();
    this.#host.transport.send(Close.encode({ channel: this.#peerId }));
  }

  setDirectInput(on: boolean): void {
    this.#directInput = on;
  }

  setDirectOutput(on: boolean): void {
    this.#directOutput = on;
  }

  finish(): void {
    this.#stopSending();
    this.#owed?.forget();
    this.#awaited?.deliverToAll(false);
    this.#opening?.reject(this.#error ?? new SshError('CHANNEL_CLOSED', 'peer', 'The channel closed before it opened'));
    this.#window.close();
    this.#host.forget(this);
    this.#inbox.close(this.#error);
  }
}

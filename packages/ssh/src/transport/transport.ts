import type { Duplex } from 'node:stream';
import { type Actor, type AnyActorRef, createActor } from 'xstate';
import type { Awaitable } from '../awaitable.ts';
import { DISCONNECT_REASONS, DisconnectError, type DisconnectReason } from '../errors.ts';
import { ProtocolError, SshError, asSshError } from '../errors.ts';
import { type HostIdentity, KeyExchange, type KexLink, type KexSession, type NewKeys } from '../kex/exchange.ts';
import { kexEvent, kexMachine } from '../kex/machine.ts';
import { ExtInfo } from '../kex/messages.ts';
import type { KexReport } from '../kex/report.ts';
import { hasBug } from '../peer-bugs.ts';
import { GreetingReader } from './greeting.ts';
import { Input } from './input.ts';
import { type TransportWork, transportMachine } from './machine.ts';
import { Debug, Disconnect, Ping, Pong, Unimplemented, classify } from './messages.ts';
import { Outlet } from './outlet.ts';
import { PacketReader } from './packet-reader.ts';
import { PacketWriter } from './packet-writer.ts';
import type { TransportSettings } from './settings.ts';

/** Input that may gather while a handler runs, before the stream is paused. */
const MAX_WAITING_INPUT_BYTES = 64 * 1024;
/** How long a peer gets to read our last words before the stream is destroyed. */
const LINGER_MS = 2000;
/** RFC 4344 §3.1 asks for new keys before 2^32. */
const MAX_PACKETS_PER_KEY = 2 ** 31;
/** RFC 4344 §3.2, for blocks of 128 bits: what a server that cannot rekey gets. */
const MAX_BYTES_PER_KEY = 2 ** 36;
/** No peer needs one, and each costs us more than it costs a stranger. */
const MAX_REKEYS_BEFORE_LOGIN = 2;
/** The messages of channels, which have machines of their own. */
const FIRST_DIRECT_MESSAGE = 90;
const LAST_DIRECT_MESSAGE = 100;

/** The layers above, as the transport sees them. */
export interface TransportClient {
  greeting(line: string): void;
  keyed(report: KexReport): void;
  authPacket(payload: Buffer): void;
  connectionPacket(payload: Buffer): void;
  writable(): void;
  pong(data: Buffer): void;
  debug(text: string, alwaysDisplay: boolean): void;
  /** Called once. There is no error when our side asked to close. */
  closed(error: SshError | undefined): void;
}

/** Joins a stream to the transport and kex machines. It keeps no chunk that the stream emits. */
export class Transport implements TransportWork, KexLink {
  readonly settings: TransportSettings;
  readonly identity: HostIdentity;
  readonly outlet: Outlet;
  /** What the peer announced with EXT_INFO. */
  extensions: ReadonlyMap<string, Buffer> | undefined;
  peerVersion = '';
  strictKex = false;
  /** What the first key exchange settled for good. */
  session: KexSession | undefined;
  readonly #stream: Duplex;
  readonly #client: TransportClient;
  readonly #input = new Input();
  readonly #reader = new PacketReader();
  readonly #writer: PacketWriter;
  readonly #actor: Actor<typeof transportMachine>;
  #greeting: GreetingReader | undefined;
  #kex: Actor<typeof kexMachine> | undefined;
  #rekeyBytes: number;
  #packetsAtFirstKeys = -1;
  #rekeysBeforeLogin = 0;
  #compressAll = false;
  #direct = false;
  #pauses = 0;
  #pumping = false;
  #streamEnd: SshError | undefined;
  #closed = false;

  constructor(stream: Duplex, settings: TransportSettings, identity: HostIdentity, client: TransportClient) {
    this.settings = settings;
    this.identity = identity;
    this.#stream = stream;
    this.#client = client;
    this.#rekeyBytes = settings.rekeyBytes;
    this.#greeting = new GreetingReader(settings.role === 'client', client.greeting);
    this.#writer = new PacketWriter(settings.padding, settings.random);
    this.outlet = new Outlet(stream, this.#writer, {
      writable: () => this.guard(() => client.writable()),
      fail: (error) => this.fail(error),
    });
    this.#actor = createActor(transportMachine, { input: this, clock: settings.clock });
  }

  start(): void {
    const stream = this.#stream;
    const ended = (cause?: unknown): void => this.#streamEnded(cause);
    this.run(this.#actor);
    this.outlet.sendVersion(this.settings.version);
    stream.on('data', (chunk: Buffer) => this.#receive(chunk));
    stream.on('end', ended).on('close', ended).on('error', ended).resume();
    if (stream.destroyed) process.nextTick(ended);
  }

  get states(): { transport: string; kex?: string } {
    const transport = stateName(this.#actor);
    return this.#kex ? { transport, kex: stateName(this.#kex) } : { transport };
  }

  get isClosed(): boolean {
    return this.#closed;
  }

  get packetsRead(): number {
    return this.#reader.packets;
  }

  get exchanging(): boolean {
    return this.#kex !== undefined;
  }

  get followsFirstKeys(): boolean {
    return this.#reader.packets === this.#packetsAtFirstKeys + 1;
  }

  /** A client that falsely claims the name gains nothing: it has logged in, and the replies that we hold are capped. */
  get peerTalksDuringRekey(): boolean {
    return this.peerVersion.startsWith('SSH-2.0-AsyncSSH_');
  }

  /** Starts a machine whose errors end this connection. */
  run<Running extends AnyActorRef>(actor: Running): Running {
    actor.subscribe({ error: (error) => this.fail(error) });
    actor.start();
    return actor;
  }

  /** Runs code whose errors end this connection. */
  guard(task: () => Awaitable<unknown>): void {
    try {
      const result = task();
      if (result instanceof Promise) result.catch((error) => this.fail(error));
    } catch (error) {
      this.fail(error);
    }
  }

  #receive(chunk: Buffer): void {
    if (this.#closed) return;
    this.#input.borrow(chunk);
    this.#pump();
    this.#input.release();
    if (this.#pauses > 0 && this.#input.length > MAX_WAITING_INPUT_BYTES) this.#stream.pause();
  }

  #streamEnded(cause: unknown): void {
    if (this.#closed) return;
    const why = cause instanceof Error ? `The connection failed: ${cause.message}` : 'The peer closed the connection';
    this.#streamEnd ??= new SshError('CONNECTION_LOST', 'peer', why, cause instanceof Error ? { cause } : undefined);
    this.#pump();
  }

  #pump(): void {
    if (this.#pumping) return;
    this.#pumping = true;
    try {
      while (this.#pauses === 0 && !this.#closed) {
        if (this.#step()) continue;
        if (!this.#streamEnd) break;
        this.#greeting?.end(this.#input);
        throw this.#streamEnd;
      }
    } catch (error) {
      this.fail(error);
    }
    this.#pumping = false;
  }

  /** Dispatches the version line or one packet, if a whole one is there. */
  #step(): boolean {
    if (this.#greeting) {
      this.peerVersion = this.#greeting.read(this.#input) ?? '';
      if (this.peerVersion === '') return false;
      this.#greeting = undefined;
      this.#actor.send({ type: 'greeted' });
      return true;
    }
    const payload = this.#reader.read(this.#input);
    if (!payload) return false;
    const number = payload[0]!;
    if (this.#direct && number >= FIRST_DIRECT_MESSAGE && number <= LAST_DIRECT_MESSAGE) {
      this.#client.connectionPacket(payload);
    } else {
      this.#actor.send({ type: classify(number), payload });
    }
    this.#rekeyIfWorn(this.#reader);
    return true;
  }

  /** Stops dispatch until the matching `resume`, so that order survives an await. */
  pause(): void {
    this.#pauses++;
  }

  resume(): void {
    // Not at once: the machine that calls this is in the middle of a transition.
    if (--this.#pauses > 0 || this.#pumping) return;
    queueMicrotask(() => {
      this.#pump();
      if (this.#pauses === 0) this.#stream.resume();
    });
  }

  /** Sends the payload `head` ‖ `tail`, after any key exchange in progress. Keeps neither buffer. */
  send(head: Buffer, tail?: Buffer): void {
    if (this.#closed) return;
    this.outlet.send(head, tail);
    this.#rekeyIfWorn(this.#writer);
  }

  #rekeyIfWorn(side: PacketReader | PacketWriter): void {
    if (this.#direct && (side.bytesWithKey >= this.#rekeyBytes || side.packetsWithKey >= MAX_PACKETS_PER_KEY)) {
      this.rekey();
    }
  }

  rekey(): void {
    if (!this.#kex && !this.#closed) this.#actor.send({ type: 'rekey' });
  }

  authenticated(): void {
    this.#actor.send({ type: 'authenticated' });
  }

  startFirstKex(): void {
    const exchange = new KeyExchange(this);
    this.#startKex(exchange);
    if (!exchange.wantsPeerOfferFirst) this.#kex!.send({ type: 'offer' });
  }

  startRekey(): void {
    this.#startKex(new KeyExchange(this));
    this.#kex!.send({ type: 'offer' });
  }

  countEarlyRekey(): void {
    if (++this.#rekeysBeforeLogin <= MAX_REKEYS_BEFORE_LOGIN) return;
    throw new ProtocolError('TOO_MANY_REKEYS', 'Too many key exchanges before authentication');
  }

  #startKex(exchange: KeyExchange): void {
    this.#kex = this.run(createActor(kexMachine, { input: exchange, clock: this.settings.clock }));
  }

  toKex(payload: Buffer): void {
    if (!this.#kex) this.#startKex(new KeyExchange(this));
    this.#kex!.send(kexEvent(payload));
  }

  kexStep(step: () => Awaitable<void>): void {
    const done = (): void => void (this.#closed || this.#kex?.send({ type: 'computed' }));
    this.guard(() => {
      const result = step();
      return result instanceof Promise ? result.then(done) : done();
    });
  }

  useOutgoingKeys({ sealer, compressionOut, maxBytesPerKey }: NewKeys): void {
    this.#writer.useKeys(sealer, compressionOut, this.strictKex);
    this.#writer.startCompression(this.#compressAll);
    const mustLast = this.settings.role === 'client' && hasBug(this.peerVersion, 'noRekey');
    this.#rekeyBytes = Math.min(mustLast ? MAX_BYTES_PER_KEY : this.settings.rekeyBytes, maxBytesPerKey);
  }

  useIncomingKeys({ opener, compressionIn }: NewKeys, report: KexReport): void {
    this.#reader.useKeys(opener, compressionIn, this.strictKex);
    this.#reader.startCompression(this.#compressAll);
    if (report.first) this.#packetsAtFirstKeys = this.#reader.packets;
    this.#kex = undefined;
    this.#actor.send({ type: 'keyed' });
    this.#client.keyed(report);
  }

  toAuth(payload: Buffer): void {
    this.#client.authPacket(payload);
  }

  toConnection(payload: Buffer): void {
    this.#client.connectionPacket(payload);
  }

  setDirect(on: boolean): void {
    this.#direct = on;
  }

  startCompression(): void {
    this.#compressAll = true;
    this.#reader.startCompression(true);
    this.#writer.startCompression(true);
  }

  takeDisconnect(payload: Buffer): void {
    const { reason, description } = Disconnect.decode(payload);
    throw new DisconnectError(reason, description);
  }

  takeDebug(payload: Buffer): void {
    const { text, alwaysDisplay } = Debug.decode(payload);
    this.#client.debug(text, alwaysDisplay);
  }

  takeExtensions(payload: Buffer): void {
    this.extensions = new Map(ExtInfo.decode(payload).extensions.map(({ name, value }) => [name, value]));
  }

  takePing(payload: Buffer): void {
    this.send(Pong.encode(Ping.decode(payload)));
  }

  takePong(payload: Buffer): void {
    this.#client.pong(Pong.decode(payload).data);
  }

  sendUnimplemented(): void {
    this.send(Unimplemented.encode({ sequence: (this.#reader.sequence - 1) >>> 0 }));
  }

  /** Ends the connection. The peer is told about its own faults, and nothing about ours. */
  fail(thrown: unknown): void {
    const error = asSshError(thrown, 'HANDLER_FAILED', 'caller');
    if (error instanceof ProtocolError) this.close(error.reason, error.message, error);
    else if (error instanceof DisconnectError || error === this.#streamEnd) this.close(undefined, '', error);
    // Why a host is not trusted names our files and the keys that we expected.
    else if (this.identity.role === 'client' && !this.session) this.close('host-key-not-verifiable', '', error);
    else this.close('by-application', error.fault === 'peer' ? error.message : 'Closing after an error', error);
  }

  close(reason: DisconnectReason | undefined, description: string, error?: SshError): void {
    if (this.#closed) return;
    this.#closed = true;
    if (reason && !this.#greeting) {
      const code = DISCONNECT_REASONS.indexOf(reason) + 1;
      this.outlet.sendNow(Disconnect.encode({ reason: code, description: description.slice(0, 4096), language: '' }));
    }
    this.outlet.flush();
    this.#reader.close();
    this.#writer.close();
    this.#kex?.stop();
    this.#kex = undefined;
    if (this.#actor.getSnapshot().status === 'active') this.#actor.send({ type: 'close' });
    endStream(this.#stream);
    this.#client.closed(error);
  }
}

/** Destroying a socket with unread input resets it, and the peer would never see why we left. */
function endStream(stream: Duplex): void {
  if (stream.destroyed) return;
  const timer = setTimeout(() => stream.destroy(), LINGER_MS).unref();
  stream.once('close', () => clearTimeout(timer));
  stream.resume().end();
}

/** A machine's state as a dotted path. */
export function stateName(actor: AnyActorRef): string {
  const snapshot = actor.getSnapshot();
  if (snapshot.status !== 'active') return 'closed';
  const value: string | Record<string, string> = snapshot.value;
  return typeof value === 'string' ? value : Object.entries(value)[0]!.join('.');
}

import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { releasePacket } from '../algorithms/release.ts';
import { SshError } from '../errors.ts';
import type { PacketWriter } from './packet-writer.ts';

/** Channels stop sending once this much is gathered for one write. */
const MAX_GATHERED_BYTES = 256 * 1024;
/** Up to this size, one copy costs less than a gathered write. */
const MAX_JOINED_BYTES = 4096;
/** Replies that a peer keeps asking for and never reads. Channel data stops long before. */
const MAX_BACKLOG_BYTES = 8 * 1024 * 1024;
/** Messages held back during a key exchange. Channel data waits in its channel instead. */
const MAX_HELD_BYTES = 2 * 1024 * 1024;
/** What one held message is taken to cost beyond its bytes. */
const HELD_OVERHEAD = 128;

/** Streams that, like a socket, keep nothing of a write once they have called back. */
export const socketLikeStreams: WeakSet<Duplex> = new WeakSet();

export interface OutletEvents {
  /** Channels may send again. */
  writable(): void;
  fail(error: SshError): void;
}

/** The sending side: gathers the packets of one turn into one write, and holds them back during a key exchange. */
export class Outlet {
  readonly #stream: Duplex;
  readonly #writer: PacketWriter;
  readonly #events: OutletEvents;
  #gathered: Buffer[] = [];
  #gatheredBytes = 0;
  #held: Buffer[] | undefined;
  #heldBytes = 0;

  constructor(stream: Duplex, writer: PacketWriter, events: OutletEvents) {
    this.#stream = stream;
    this.#writer = writer;
    this.#events = events;
    stream.on('drain', () => events.writable());
  }

  /** Whether channel data may be sent now. */
  get writable(): boolean {
    return !this.#held && this.#gatheredBytes < MAX_GATHERED_BYTES && !this.#stream.writableNeedDrain;
  }

  sendVersion(line: string): void {
    this.#scheduleFlush();
    this.#gathered.push(Buffer.from(`${line}\r\n`));
  }

  /** Sends even while messages are held: for the key exchange itself and for DISCONNECT. Keeps neither buffer. */
  sendNow(head: Buffer, tail?: Buffer): void {
    this.#scheduleFlush();
    this.#gatheredBytes += this.#writer.write(head, tail, this.#gathered);
  }

  send(head: Buffer, tail?: Buffer): void {
    if (!this.#held) return this.sendNow(head, tail);
    const payload = Buffer.concat(tail ? [head, tail] : [head]);
    this.#held.push(payload);
    this.#heldBytes += payload.length + HELD_OVERHEAD;
    if (this.#heldBytes > MAX_HELD_BYTES) {
      this.#events.fail(new SshError('BACKLOG', 'peer', 'The peer keeps sending and does not finish the key exchange'));
    }
  }

  hold(): void {
    this.#held ??= [];
  }

  release(): void {
    const held = this.#held ?? [];
    this.#held = undefined;
    this.#heldBytes = 0;
    for (const payload of held) this.sendNow(payload);
    this.#events.writable();
  }

  #scheduleFlush(): void {
    if (this.#gathered.length === 0) process.nextTick(Outlet.#flushAndContinue, this);
  }

  static #flushAndContinue(outlet: Outlet): void {
    const wasFull = outlet.#gatheredBytes >= MAX_GATHERED_BYTES;
    outlet.flush();
    if (outlet.#stream.writableLength > MAX_BACKLOG_BYTES) {
      outlet.#events.fail(new SshError('BACKLOG', 'peer', 'The peer keeps sending and does not read the replies'));
    } else if (wasFull && outlet.writable) {
      outlet.#events.writable();
    }
  }

  flush(): void {
    const parts = this.#gathered;
    const size = this.#gatheredBytes;
    const stream = this.#stream;
    this.#gathered = [];
    this.#gatheredBytes = 0;
    if (parts.length === 0 || !stream.writable) return;
    if (size <= MAX_JOINED_BYTES) {
      stream.write(parts.length === 1 ? parts[0] : Buffer.concat(parts));
      return;
    }
    // These are done with the memory when they call back. Another stream may have passed it on.
    const isDone = stream instanceof Socket || socketLikeStreams.has(stream);
    const written = isDone ? (error?: Error | null) => error || parts.forEach(releasePacket) : undefined;
    stream.cork();
    for (let at = 0; at < parts.length; at++) stream.write(parts[at], at === parts.length - 1 ? written : undefined);
    stream.uncork();
  }
}

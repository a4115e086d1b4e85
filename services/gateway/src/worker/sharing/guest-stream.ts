// What passes between the worker of a terminal's owner and that of a guest. They may be on nodes of two releases, so
// messages and fields may only be added. Each frame is a kind, a length, and payload or JSON.
import type { Duplex } from 'node:stream';
import type { Guest, GuestStatus } from '../../link/sharing.ts';

const HEADER_BYTES = 5;
const [PAYLOAD, JSON_TEXT] = [0, 1];
/** Longer payload is split. */
const MAX_PAYLOAD_BYTES = 32 * 1024;
/** A notice may have a whole command. */
const MAX_FRAME_BYTES = 2 * 1024 * 1024;
/** What a frame takes in memory beyond its data. */
export const FRAME_OVERHEAD_BYTES = 128;

export type TerminalStatus = Pick<GuestStatus, 'cols' | 'rows' | 'state' | 'guests'>;

/** These are shown in order with the output. */
export type Shown =
  | { readonly type: 'status'; readonly status: TerminalStatus }
  /** One that `isKept` is shown again with the help, since output can erase it. */
  | { readonly type: 'notice'; readonly text: string; readonly isKept?: boolean }
  /** The output that follows draws the whole screen. */
  | { readonly type: 'redraw' };

export type ToGuest =
  | Shown
  /** The guest is to forget what it has yet to show, and answer `ready` when its client has taken the rest. */
  | { readonly type: 'skip' }
  /** That much input has gone to the target, or was dropped. */
  | { readonly type: 'typed'; readonly bytes: number }
  | { readonly type: 'end'; readonly reason: string; readonly isPutOut: boolean };

export type ToHost =
  | { readonly type: 'hello'; readonly guest: Guest }
  /** The guest's client has taken frames of this weight. */
  | { readonly type: 'taken'; readonly weight: number }
  | { readonly type: 'ready' | 'redraw' | 'alive' | 'terminate' };

export interface Listener<Message> {
  /** `weight` is what the sender was given for this frame. */
  take(content: Buffer | Message, weight: number): void;
  closed(error: Error | undefined): void;
}

/** It reads all that comes at once, so each side bounds what it sends by the other's answers. */
export class GuestStream<Outgoing, Incoming> {
  readonly #stream: Duplex;
  readonly #listener: Listener<Incoming>;
  #unread: Buffer = Buffer.alloc(0);

  constructor(stream: Duplex, listener: Listener<Incoming>) {
    this.#stream = stream;
    this.#listener = listener;
    stream
      .on('data', (data: Buffer) => this.#read(data))
      .on('end', () => stream.destroy())
      .on('error', () => undefined)
      .on('close', () => listener.closed(stream.errored ?? undefined));
  }

  /** Gives its weight. */
  send(message: Outgoing): number {
    return this.#write(JSON_TEXT, Buffer.from(JSON.stringify(message)));
  }

  /** Gives its weight. `data` is not kept. */
  sendPayload(data: Uint8Array): number {
    let weight = 0;
    for (let at = 0; at < data.length; at += MAX_PAYLOAD_BYTES) {
      weight += this.#write(PAYLOAD, data.subarray(at, at + MAX_PAYLOAD_BYTES));
    }
    return weight;
  }

  close(): void {
    this.#stream.destroy();
  }

  #write(kind: number, data: Uint8Array): number {
    const frame = Buffer.allocUnsafe(HEADER_BYTES + data.length);
    frame.writeUInt32BE(data.length, frame.writeUInt8(kind));
    frame.set(data, HEADER_BYTES);
    if (this.#stream.writable) this.#stream.write(frame);
    return FRAME_OVERHEAD_BYTES + data.length;
  }

  #read(data: Buffer): void {
    let unread = this.#unread.length > 0 ? Buffer.concat([this.#unread, data]) : data;
    while (unread.length >= HEADER_BYTES && !this.#stream.destroyed) {
      const length = unread.readUInt32BE(1);
      if (length > MAX_FRAME_BYTES) return void this.#stream.destroy(new Error('a message was too long'));
      if (unread.length < HEADER_BYTES + length) break;
      const [kind, body] = [unread[0], unread.subarray(HEADER_BYTES, HEADER_BYTES + length)];
      unread = unread.subarray(HEADER_BYTES + length);
      try {
        const content = kind === PAYLOAD ? body : (JSON.parse(body.toString()) as Incoming);
        this.#listener.take(content, FRAME_OVERHEAD_BYTES + length);
      } catch (error) {
        // Nothing that the other side sends may take down this worker.
        this.#stream.destroy(error as Error);
      }
    }
    this.#unread = unread;
  }
}

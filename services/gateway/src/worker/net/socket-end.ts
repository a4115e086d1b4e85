import type { Socket } from 'node:net';
import { type ChannelReceiver, SshError, releasePacket } from '@sallyport/ssh';
import type { End } from '../activity/relay.ts';

/** How long a socket may take nothing of what is left for it, once its channel has closed. */
const LINGER_MS = 30_000;
/** Up to this size, one copy costs less than a gathered write, and than keeping each packet's memory. */
const MAX_JOINED_PIECE_BYTES = 1024;

/** A paused TCP socket as one end of a relay. What it is sent is given to it. */
export class SocketEnd implements End {
  readonly custody = 'lent';
  queuedBytes = 0;
  readonly #socket: Socket;
  #receiver: ChannelReceiver | undefined;
  #gathered: Buffer[] = [];
  #unreleased = 0;
  #writing = false;
  #ending: 'eof' | 'close' | undefined;
  #linger: NodeJS.Timeout | undefined;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  receive(receiver: ChannelReceiver): void {
    const socket = this.#socket;
    const closed = (): void => {
      clearTimeout(this.#linger);
      this.#gathered = [];
      this.queuedBytes = 0;
      receiver.close(socket.errored ? new SshError('CONNECTION_LOST', 'peer', socket.errored.message) : undefined);
    };
    this.#receiver = receiver;
    if (socket.closed) return closed();
    socket.on('data', (chunk: Buffer) => {
      this.#unreleased += chunk.length;
      receiver.data(chunk, false);
      if (this.#unreleased > 0) socket.pause();
    });
    socket.on('end', () => receiver.eof()).on('close', closed);
    socket.resume();
  }

  release(count: number): void {
    this.#unreleased -= count;
    if (this.#unreleased === 0 && this.#socket.isPaused()) this.#socket.resume();
  }

  /** The packets of one read, and all that come during a write, leave in one write. */
  send(data: Buffer): void {
    if (this.#ending || this.#socket.destroyed) return;
    const last = this.#gathered.at(-1);
    this.queuedBytes += data.length;
    if (last && last.length + data.length <= MAX_JOINED_PIECE_BYTES) {
      this.#gathered[this.#gathered.length - 1] = Buffer.concat([last, data]);
    } else if (this.#gathered.push(data) === 1 && !this.#writing) {
      process.nextTick(SocketEnd.#flush, this);
    }
  }

  static #flush(end: SocketEnd): void {
    const socket = end.#socket;
    const parts = end.#gathered;
    const size = end.queuedBytes;
    if (end.#writing || socket.destroyed) return;
    if (parts.length === 0) return end.#finishWriting();
    const written = (error?: Error | null): void => {
      if (error || socket.destroyed) return;
      parts.forEach(releasePacket);
      end.#writing = false;
      end.queuedBytes -= size;
      end.#linger?.refresh();
      end.#receiver!.sent!();
      SocketEnd.#flush(end);
    };
    end.#gathered = [];
    end.#writing = true;
    if (parts.length === 1) return void socket.write(parts[0]!, written);
    socket.cork();
    for (let at = 0; at < parts.length; at++) socket.write(parts[at]!, at === parts.length - 1 ? written : undefined);
    socket.uncork();
  }

  #finishWriting(): void {
    if (this.#ending === 'close') this.#socket.destroySoon();
    else if (this.#ending) this.#socket.end();
  }

  eof(): void {
    this.#ending ??= 'eof';
    SocketEnd.#flush(this);
  }

  close(): void {
    if (this.#socket.destroyed) return;
    this.#ending = 'close';
    this.#linger ??= setTimeout(() => this.abort(), LINGER_MS);
    SocketEnd.#flush(this);
  }

  abort(): void {
    this.#socket.destroy();
  }
}

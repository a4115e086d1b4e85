import { Duplex } from 'node:stream';
import { SshError } from '../errors.ts';
import { socketLikeStreams } from '../transport/outlet.ts';
import type { Channel } from './channel.ts';
import type { IncomingRequest } from './replies.ts';

export interface StreamOptions {
  /** Gets the peer's requests, and must reply to each. Without it, all are refused. */
  onRequest?(request: IncomingRequest): unknown;
  /** Called when the channel closes, even if data is still unread. There is an error when the connection ended under it. */
  onClose?(error: SshError | undefined, sawEof: boolean): void;
}

type Callback = (error?: Error | null) => void;

/** One of a channel's two byte streams. The peer gets credit only for what the reader has room for. */
class Lane extends Duplex {
  readonly #channel: Channel;
  readonly #isStderr: boolean;
  #withheld = 0;
  #writing: Callback | undefined;

  constructor(channel: Channel, isStderr: boolean, autoDestroy: boolean) {
    super({ autoDestroy });
    this.#channel = channel;
    this.#isStderr = isStderr;
  }

  static deliver(lane: Lane, data: Buffer): void {
    lane.#withheld += data.length;
    if (lane.destroyed || lane.push(data)) lane._read();
  }

  /** Completes the write in hand once the channel holds none of its bytes. */
  static progress(lane: Lane): void {
    const callback = lane.#writing;
    if (!callback || lane.#channel.queuedBytes > 0) return;
    lane.#writing = undefined;
    callback();
  }

  override _read(): void {
    const count = this.#withheld;
    this.#withheld = 0;
    this.#channel.release(count);
  }

  override _write(chunk: Buffer, _encoding: string, callback: Callback): void {
    this.#writing = callback;
    this.#channel.send(chunk, this.#isStderr);
    Lane.progress(this);
  }

  override _writev(chunks: { chunk: Buffer }[], callback: Callback): void {
    this.#writing = callback;
    this.#channel.send(Buffer.concat(chunks.map(({ chunk }) => chunk)), this.#isStderr, 'given');
    Lane.progress(this);
  }

  /** Node leaves the write in hand to us, and the writes behind it wait for that one. */
  override _destroy(error: Error | null, callback: Callback): void {
    const writing = this.#writing;
    this.#writing = undefined;
    // What will never be read must not keep the window from the other lane.
    this._read();
    callback(error);
    writing?.(error ?? new SshError('CHANNEL_CLOSED', 'caller', 'The channel closed before the data was sent'));
  }
}

/**
 * A channel as a duplex stream. `end()` sends EOF and `destroy()` closes the channel. Any channel but a session closes
 * by itself once both directions have ended; a session stays open for its exit status.
 */
export class ChannelStream extends (Lane as new (channel: Channel, isStderr: boolean, autoDestroy: boolean) => Duplex) {
  readonly channel: Channel;
  readonly #stderr: Lane;

  constructor(channel: Channel, { onRequest, onClose }: StreamOptions = {}) {
    super(channel, false, channel.type !== 'session');
    this.channel = channel;
    socketLikeStreams.add(this);
    const main = this as Duplex as Lane;
    const stderr = (this.#stderr = new Lane(channel, true, false));
    let ended = false;
    const eof = (): void => {
      if (ended) return;
      ended = true;
      main.push(null);
      stderr.push(null);
    };
    const sent = (): void => {
      Lane.progress(stderr);
      Lane.progress(main);
    };
    channel.receive({
      data: (data, isStderr) => Lane.deliver(isStderr ? stderr : main, data),
      eof,
      sent,
      request: (request) => (onRequest ? onRequest(request) : request.reply(false)),
      close: (error) => {
        onClose?.(error, ended);
        if (error && !ended) return this.#break(error);
        eof();
        sent();
        for (const lane of [main, stderr]) destroyOnceRead(lane);
      },
    });
  }

  /** The second stream. It shares the channel's window: read it, or a talkative peer will stall. */
  get stderr(): Duplex {
    return this.#stderr;
  }

  /** A cut stream must not look complete, and must not crash a program that listens for no errors either. */
  #break(error: SshError): void {
    for (const lane of [this, this.#stderr]) lane.destroy(lane.listenerCount('error') > 0 ? error : undefined);
  }

  override _final(callback: Callback): void {
    const finish = (): void => {
      this.channel.eof();
      callback();
    };
    if (this.#stderr.writableLength === 0) finish();
    else this.#stderr.end(finish);
  }

  override _destroy(error: Error | null, callback: Callback): void {
    if (this.writableFinished && !error) this.channel.close();
    else this.channel.abort();
    super._destroy(error, callback);
  }
}

function destroyOnceRead(lane: Duplex): void {
  if (lane.readableEnded) return void lane.destroy();
  lane.once('end', () => lane.destroy());
  if (lane.readableLength === 0) lane.resume();
}

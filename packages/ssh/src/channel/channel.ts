import type { SshError } from '../errors.ts';
import type { IncomingRequest } from './replies.ts';
import type { ChannelStream, StreamOptions } from './stream.ts';

/** Gets what the peer does on a channel, in the order that it did it. A method that throws ends the connection. */
export interface ChannelReceiver {
  /** The buffer is yours to keep. The peer may send more only as you call `release`. */
  data(data: Buffer, isStderr: boolean): void;
  eof(): void;
  /** Each must get its `reply`. */
  request(request: IncomingRequest): void;
  /** The last call. There is an error when the connection ended under the channel. */
  close(error?: SshError): void;
  /** Some of the data that waited for the peer's window has left. */
  sent?(): void;
}

/**
 * What `send` may do with a buffer. `shared`, the default: it must not change until it has left. `lent`: it may change
 * once `send` returns. `given`: nobody else has a view of its memory, which is freed as soon as it has left.
 */
export type Custody = 'shared' | 'lent' | 'given';

/** One open channel. Use `stream()`, or `receive` and `send` where you need to handle flow control yourself. */
export interface Channel {
  readonly type: string;
  /** The state of its machine. */
  readonly state: string;
  /** Data given to `send` that waits for the peer's window or for the connection. */
  readonly queuedBytes: number;
  /** The channel as a Node stream with flow control. Call this or `receive`, once; events wait until you do. */
  stream(options?: StreamOptions): ChannelStream;
  receive(receiver: ChannelReceiver): void;
  /** Lets the peer send `count` more bytes. */
  release(count: number): void;
  /** Holds this channel's events back until as many calls of `resume`. Other channels go on. */
  pause(): void;
  resume(): void;
  /** Sends or queues `data`. After `eof` or `close` it is dropped. */
  send(data: Buffer, isStderr?: boolean, custody?: Custody): void;
  /** Ends our direction, after the queued data. */
  eof(): void;
  /** Closes the channel, after the queued data. */
  close(): void;
  /** Closes the channel now, and drops what is queued either way. */
  abort(): void;
  /** Whether the peer granted the request. False too if the channel closes first. */
  request(type: string, data?: Buffer, options?: { readonly signal?: AbortSignal }): Promise<boolean>;
  /** A request that wants no reply. An exit status or signal stays behind the queued data; others go ahead of it. */
  notify(type: string, data?: Buffer): void;
}

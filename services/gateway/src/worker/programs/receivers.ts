import type { Channel, ChannelReceiver, IncomingRequest, SshError } from '@sallyport/ssh';

/** For the events of the user's channel and of the target's. */
export type Receivers = readonly [near: ChannelReceiver, far: ChannelReceiver];

/** A channel has one receiver for life. This one passes its events on to whichever the program's state has set. */
export class Switch implements ChannelReceiver {
  to: ChannelReceiver;
  readonly #onClose: (() => void) | undefined;

  constructor(to: ChannelReceiver, onClose: (() => void) | undefined) {
    this.to = to;
    this.#onClose = onClose;
  }

  data(data: Buffer, isStderr: boolean): void {
    this.to.data(data, isStderr);
  }

  eof(): void {
    this.to.eof();
  }

  sent(): void {
    this.to.sent?.();
  }

  request(request: IncomingRequest): void {
    this.to.request(request);
  }

  close(error?: SshError): void {
    this.to.close(error);
    this.#onClose?.();
  }
}

/** Drops a channel's data, and refuses its requests. */
export function dropping(channel: Channel): ChannelReceiver {
  return { data: (data) => channel.release(data.length), eof() {}, request: ({ reply }) => reply(false), close() {} };
}

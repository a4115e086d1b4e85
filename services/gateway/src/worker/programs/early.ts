import type { ChannelReceiver, IncomingRequest, SshError } from '@sallyport/ssh';

/** The window bounds the bytes. Beyond this many pieces, those of each stream are joined. */
const MAX_PIECES = 1024;

/** Keeps what one end of a session channel sends before the program runs. It gives no window, so it holds at most one. */
export class Early {
  /** It has sent EOF. */
  isComplete = false;
  #pieces: { readonly data: Buffer; readonly isStderr: boolean }[] = [];

  get isEmpty(): boolean {
    return this.#pieces.length === 0;
  }

  data(data: Buffer, isStderr = false): void {
    const pieces = this.#pieces;
    if (pieces.push({ data, isStderr }) <= MAX_PIECES) return;
    const joined = (stream: boolean): Buffer =>
      Buffer.concat(pieces.flatMap((one) => (one.isStderr === stream ? one.data : [])));
    this.#pieces = [false, true]
      .map((stream) => ({ data: joined(stream), isStderr: stream }))
      .filter((one) => one.data.length > 0);
  }

  eof(): void {
    this.isComplete = true;
  }

  /** Hands it all on, and starts empty again. */
  replay(to: ChannelReceiver): void {
    const { isComplete } = this;
    this.isComplete = false;
    for (const { data, isStderr } of this.#pieces.splice(0)) to.data(data, isStderr);
    if (isComplete) to.eof();
  }
}

/**
 * The same for the target's end. A device may print its prompt when it gives a terminal, or run a command and close the
 * channel without ever saying yes. Nothing of it reaches the user until a program is granted, and recorded.
 */
export class EarlyOutput extends Early implements ChannelReceiver {
  readonly #onLost: (error: SshError | undefined) => void;
  #exit: IncomingRequest | undefined;
  #end: { readonly error: SshError | undefined } | undefined;
  #isHeld = false;

  /** `onLost` is called if the channel closes, and leaves nothing to show. */
  constructor(onLost: (error: SshError | undefined) => void) {
    super();
    this.#onLost = onLost;
  }

  /** The target has closed the channel after it wrote or exited, so something has run there. */
  get hasRun(): boolean {
    return this.#end !== undefined && this.#end.error === undefined && (!this.isEmpty || this.#exit !== undefined);
  }

  request(request: IncomingRequest): void {
    request.reply(false);
    if (request.type.startsWith('exit-')) this.#exit ??= request;
  }

  close(error?: SshError): void {
    this.#end = { error };
    this.#check();
  }

  /** While a program is being started, a close waits for the outcome. */
  hold(isHeld: boolean): void {
    this.#isHeld = isHeld;
    this.#check();
  }

  #check(): void {
    if (this.#end && !this.#isHeld && !this.hasRun) this.#onLost(this.#end.error);
  }

  override replay(to: ChannelReceiver): void {
    const end = this.#end;
    this.#end = undefined;
    super.replay(to);
    if (this.#exit) to.request(this.#exit);
    if (end) to.close(end.error);
  }
}

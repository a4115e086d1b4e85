import type { ChannelReceiver, IncomingRequest, SshError } from '@sallyport/ssh';

/** The window bounds the bytes. This bounds the number of their pieces. */
const MAX_PIECES = 1024;

/** Keeps what one end of a session channel sends before the program runs. It gives no window, so it holds at most one. */
export class Early {
  /** It has sent EOF. */
  isComplete = false;
  readonly #stdout: Buffer[] = [];
  readonly #stderr: Buffer[] = [];

  get isEmpty(): boolean {
    return this.#stdout.length + this.#stderr.length === 0;
  }

  data(data: Buffer, isStderr = false): void {
    const pieces = isStderr ? this.#stderr : this.#stdout;
    if (pieces.push(data) > MAX_PIECES) pieces.push(Buffer.concat(pieces.splice(0)));
  }

  eof(): void {
    this.isComplete = true;
  }

  /** Hands it all on, and starts empty again. */
  replay(to: ChannelReceiver): void {
    const [stdout, stderr, isComplete] = [this.#stdout.splice(0), this.#stderr.splice(0), this.isComplete];
    this.isComplete = false;
    for (const data of stdout) to.data(data, false);
    for (const data of stderr) to.data(data, true);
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

import type { TerminalHost } from '../sharing/host.ts';
import type { Passage } from '../activity/relay.ts';
import { Early } from './early.ts';

/** Stops the payload of a moderated terminal while it is paused. The channels stay alive, and answer their peers. */
export class PauseGate {
  readonly #host: TerminalHost;
  /** It gets no window, so it holds at most one. */
  readonly #output = new Early();
  #fromTarget!: Passage;
  #endInput: (() => void) | undefined;

  constructor(host: TerminalHost) {
    this.#host = host;
  }

  get isShut(): boolean {
    return this.#host.state !== 'running';
  }

  /** Keys are dropped: played back later, they would act on a screen that their user had not seen. */
  fromUser(passage: Passage): Passage {
    return {
      ...passage,
      data: (data, isStderr) => void (this.isShut || passage.data(data, isStderr)),
      eof: () => (this.isShut ? (this.#endInput = passage.eof) : passage.eof()),
      request: (request) =>
        this.isShut && request.type !== 'window-change' ? request.reply(false) : passage.request(request),
    };
  }

  fromTarget(passage: Passage): Passage {
    this.#fromTarget = passage;
    return {
      ...passage,
      congested: () => this.isShut || passage.congested!(),
      data: (data, isStderr) => (this.isShut ? this.#output.data(data, isStderr) : passage.data(data, isStderr)),
      eof: () => (this.isShut ? this.#output.eof() : passage.eof()),
    };
  }

  open(): void {
    this.#output.replay(this.#fromTarget);
    this.#endInput?.();
    this.#endInput = undefined;
  }

  /** For a program that ends while it is paused. Gives whether there was any output. */
  drain(record: (data: Buffer, isStderr: boolean) => void): boolean {
    const { isEmpty } = this.#output;
    this.#output.replay({ data: record, eof() {}, request() {}, close() {} });
    return !isEmpty;
  }
}

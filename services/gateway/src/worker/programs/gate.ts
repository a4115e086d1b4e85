import type { IncomingRequest } from '@sallyport/ssh';
import type { TerminalHost } from '../sharing/host.ts';
import type { Passage } from '../activity/relay.ts';
import { Early } from './early.ts';
import { settingOf } from './settings.ts';

/** Stops the payload of a moderated terminal while it is paused. The channels stay alive, and answer their peers. */
export class PauseGate {
  readonly #host: TerminalHost;
  /** It gets no window, so it holds at most one. */
  readonly #output = new Early();
  #fromTarget!: Passage;
  #endInput: (() => void) | undefined;
  /** The last one. A program that waits for sizes could read them as keys. */
  #resize: (() => void) | undefined;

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
      request: (request) => (this.isShut ? this.#hold(request, passage) : passage.request(request)),
    };
  }

  #hold(request: IncomingRequest, passage: Passage): void {
    // This throws if it is malformed: now, and not in the midst of a resume.
    const isSize = request.type === 'window-change' && settingOf(request) !== undefined;
    if (isSize) this.#resize = () => passage.request({ ...request, wantReply: false, reply() {} });
    request.reply(isSize);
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
    this.#resize?.();
    this.#endInput?.();
    this.#resize = this.#endInput = undefined;
  }

  /** For a program that ends while it is paused. Gives whether there was any output. */
  drain(record: (data: Buffer, isStderr: boolean) => void): boolean {
    const { isEmpty } = this.#output;
    this.#output.replay({ data: record, eof() {}, request() {}, close() {} });
    return !isEmpty;
  }
}

import type { WebSocket } from '@fastify/websocket';
import { type Challenge, ChannelOpenError, DisconnectError, printable, SshError } from '@sallyport/ssh';
import { problemOf } from '../../problems.ts';
import type { SocketCall } from '../../route.ts';
import { FileService } from '../files/service.ts';
import type { TransferSlots } from '../files/slots.ts';
import { connectPerson } from './connect.ts';
import { TERMINAL_LIMITS } from './limits.ts';
import { type Ending, LANES, type Opening, type PageMessage } from '../../shapes/browser-terminal.ts';
import { PageError, PageSocket } from './page-socket.ts';
import { invite } from './sharing.ts';
import { TerminalChannel } from './terminal-channel.ts';

/** One page's terminal, from its WebSocket's first message to the end of its SSH session. */
export class BrowserTerminal {
  readonly page: PageSocket;
  readonly #call: SocketCall;
  readonly #slots: TransferSlots;
  readonly #impatience: NodeJS.Timeout;
  #opening: Opening | undefined;
  #size!: Pick<Opening, 'cols' | 'rows'>;
  #question: { readonly count: number; answer(answers: string[]): void } | undefined;
  #channel: TerminalChannel | undefined;
  /** Of the person's own terminal, once it is open. */
  #session: string | undefined;
  #isInviting = false;
  /** A guest has none. */
  #files: FileService | undefined;

  constructor(socket: WebSocket, call: SocketCall, slots: TransferSlots) {
    this.#call = call;
    this.#slots = slots;
    this.page = new PageSocket(socket, call, {
      message: (message) => this.#take(message),
      data: (lane, bytes) => this.#takeData(lane, bytes),
      failed: (error) => this.page.close({ reason: this.#explain(error) }),
    });
    const { firstMessageMs } = TERMINAL_LIMITS;
    const reason = `The page did not say what to open within ${firstMessageMs / 1000} s`;
    this.#impatience = setTimeout(() => this.page.close({ reason }), firstMessageMs).unref();
  }

  get #running(): TerminalChannel {
    if (!this.#channel) throw new PageError('The terminal is not open yet');
    return this.#channel;
  }

  #take(message: PageMessage): void {
    switch (message.type) {
      case 'open':
      case 'enter':
        return this.#open(message);
      case 'answers':
        return this.#answer(message.answers);
      case 'resize':
        this.#size = message;
        return this.#channel?.resize(message);
      case 'ack':
        return this.#running.drawn(message.bytes);
      case 'end':
        return this.#running.endForAll();
      case 'invite':
        return this.#invite(message);
      case 'pong':
        return undefined;
    }
  }

  #takeData(lane: number, bytes: Buffer): void {
    if (lane === LANES.terminal) this.#running.type(bytes);
    else if (lane !== LANES.files || !this.#files) throw new PageError(`The lane ${lane} is not open`);
    else if (!this.#files.receive(bytes)) throw new PageError('A call about files is malformed or beyond the limits');
  }

  #open(opening: Opening): void {
    if (this.#opening) throw new PageError('A WebSocket carries one terminal');
    clearTimeout(this.#impatience);
    this.#size = this.#opening = opening;
    void this.#run(opening)
      .catch((error: unknown) => ({ reason: this.#explain(error) }))
      .then((ending) => this.page.close(ending));
  }

  async #run(opening: Opening): Promise<Ending> {
    const { page } = this;
    // The session outlives the page by as long as it takes to remove unfinished uploads.
    const over = new AbortController();
    page.closed.addEventListener('abort', () => {
      if (this.#files) void this.#files.close().then(() => over.abort());
      else over.abort();
    });
    const { client, session } = await connectPerson(this.#call, {
      ...(opening.type === 'open' && { target: opening.target, login: opening.login }),
      ask: (challenge) => this.#ask(challenge),
      onBanner: (text) => page.send({ type: 'banner', text }),
      signal: over.signal,
    });
    if (opening.type === 'open') {
      this.#session = session;
      const send = (frame: Buffer): void => page.sendData(LANES.files, frame);
      this.#files = new FileService({ client, user: this.#call.person.name, slots: this.#slots, send });
    }
    const channel = (this.#channel = await TerminalChannel.open(client, page));
    page.send({ type: 'ready', session, inputBytes: TERMINAL_LIMITS.inputBytes });
    return channel.run(opening, this.#size);
  }

  /** The gateway's `limits.loginTime` bounds the wait. */
  async #ask(challenge: Required<Challenge>): Promise<string[]> {
    const { name, instruction, prompts } = challenge;
    if (prompts.length > 0) {
      this.page.send({ type: 'question', ...challenge });
      return new Promise((answer) => (this.#question = { count: prompts.length, answer }));
    }
    if (name || instruction) this.page.send({ type: 'banner', text: `${[name, instruction].join('\n').trim()}\n` });
    return [];
  }

  #answer(answers: string[]): void {
    const question = this.#question;
    if (question?.count !== answers.length) throw new PageError('These answers fit no question');
    this.#question = undefined;
    question.answer(answers);
  }

  #invite(order: Extract<PageMessage, { type: 'invite' }>): void {
    if (this.#session === undefined) throw new PageError('Only the owner of an open terminal can invite');
    if (this.#isInviting) return this.page.send({ type: 'invited', problem: 'Another invitation is under way' });
    this.#isInviting = true;
    void invite(this.#call, this.#session, order)
      .catch((error: unknown) => this.#explain(error))
      .then((problem) => {
        this.#isInviting = false;
        this.page.send({ type: 'invited', problem: problem ?? undefined });
      });
  }

  #explain(error: unknown): string {
    if (error instanceof DisconnectError || error instanceof ChannelOpenError) return printable(error.description);
    if (error instanceof SshError || error instanceof PageError) return printable(error.message);
    const { status, detail } = problemOf(error);
    if (status === 500 && !this.page.closed.aborted)
      this.#call.request.log.error({ err: error }, 'A browser terminal failed');
    return detail;
  }
}

import { END_TERMINAL, type GuestStatus, OWNER_STATUS, TERMINAL_STATUS } from '@sallyport/gateway';
import { type Channel, type Client, type IncomingRequest, payloads, type SshError } from '@sallyport/ssh';
import { TERMINAL_LIMITS } from './limits.ts';
import { type Ending, LANES, type Opening, type OwnerView } from '../../shapes/browser-terminal.ts';
import { PageError, type PageSocket } from './page-socket.ts';

const TERM = 'xterm-256color';
/** RFC 8160: the terminal's line editor then erases whole characters. */
const MODES = new Map([[42, 1]]);

/** How the gateway says why it refuses or ends a program. A target's text meets it too, so it must not backtrack. */
const OWN_WORDS = /^sallyport: (.{1,4096})$/;

type Size = Pick<Opening, 'cols' | 'rows'>;

const sizeFields = ({ cols, rows }: Size): Record<'columns' | 'rows' | 'width' | 'height', number> => ({
  columns: cols,
  rows,
  width: 0,
  height: 0,
});

/** Joins a session channel to a page. Each side gets window only for what the other has taken. */
export class TerminalChannel {
  readonly #ended: Promise<Ending>;
  readonly #channel: Channel;
  readonly #page: PageSocket;
  /** Only then does the gateway itself speak on the channel. On any other, a request may be the target's. */
  #isGuest = false;
  #exit: Ending = { reason: 'The gateway closed the terminal' };
  /** The gateway's words, if they are the last output. */
  #lastWords: string | undefined;
  /** The packets of one piece of the stream go to the page as one message. */
  readonly #output: Buffer[] = [];
  /** Output that the page has yet to draw. The channel's window bounds it. */
  #undrawn = 0;
  /** Input of which the page has yet to hear that it was taken. */
  #untaken = 0;

  private constructor(channel: Channel, page: PageSocket) {
    this.#channel = channel;
    this.#page = page;
    const { promise, resolve, reject } = Promise.withResolvers<Ending>();
    this.#ended = promise;
    // It may end before anyone waits for it.
    promise.catch(() => undefined);
    channel.receive({
      data: (data, isStderr) => {
        this.#lastWords = isStderr ? OWN_WORDS.exec(data.toString().trim())?.[1] : undefined;
        this.#undrawn += data.length;
        if (this.#output.push(data) === 1) queueMicrotask(() => this.#flush());
      },
      eof: () => undefined,
      sent: () => this.#reportTaken(),
      request: (request) => this.#take(request),
      close: (error?: SshError) => (error ? reject(error) : resolve({ ...this.#exit, ...this.#reason })),
    });
  }

  static async open(client: Client, page: PageSocket): Promise<TerminalChannel> {
    return new TerminalChannel(await client.openChannel('session'), page);
  }

  get #reason(): Ending | undefined {
    return this.#lastWords === undefined ? undefined : { reason: this.#lastWords };
  }

  /** Resolves after the last output. It rejects if the session ends under the channel. */
  async run(opening: Opening, size: Size): Promise<Ending> {
    const refused = await this.#start(opening, size);
    if (!refused || this.#channel.state === 'closed') return this.#ended;
    return this.#reason ?? { reason: `The gateway or the target refused ${refused}` };
  }

  /** Gives what was refused, if anything. */
  async #start(opening: Opening, size: Size): Promise<string | undefined> {
    const channel = this.#channel;
    this.#isGuest = opening.type === 'enter';
    const terminal = payloads['pty-req'].encode({ term: TERM, ...sizeFields(size), modes: MODES });
    if (!(await channel.request('pty-req', terminal))) return 'a terminal';
    if (opening.type === 'open') return (await channel.request('shell')) ? undefined : 'a shell';
    const command = Buffer.from(`${opening.mode} ${opening.id}`);
    return (await channel.request('exec', payloads.exec.encode({ command }))) ? undefined : `to ${opening.mode}`;
  }

  #take({ type, data, reply }: IncomingRequest): void {
    if (type === 'exit-status') this.#exit = { exitCode: payloads[type].decode(data).code };
    else if (type === 'exit-signal') this.#exit = { signal: payloads[type].decode(data).name };
    else if (type === TERMINAL_STATUS && this.#isGuest) this.#tellStatus(JSON.parse(data.toString()) as GuestStatus);
    else if (type === OWNER_STATUS)
      this.#page.send({ type: 'shared', status: JSON.parse(data.toString()) as OwnerView });
    reply(false);
  }

  #flush(): void {
    const pieces = this.#output.splice(0);
    if (pieces.length > 0)
      this.#page.sendData(LANES.terminal, pieces.length === 1 ? pieces[0]! : Buffer.concat(pieces));
  }

  #tellStatus(status: GuestStatus): void {
    this.#flush();
    if (status.isModerator) this.#page.unansweredPingLimit = TERMINAL_LIMITS.unansweredPingsOfModerator;
    this.#page.send({ type: 'status', status });
  }

  drawn(bytes: number): void {
    if (bytes > this.#undrawn) throw new PageError('The page acknowledged more output than it got');
    this.#undrawn -= bytes;
    this.#channel.release(bytes);
  }

  type(bytes: Buffer): void {
    this.#untaken += bytes.length;
    if (this.#untaken > TERMINAL_LIMITS.inputBytes) {
      throw new PageError(`The page sent more than ${TERMINAL_LIMITS.inputBytes} bytes that the target has not taken`);
    }
    this.#channel.send(bytes, false, 'lent');
    this.#reportTaken();
  }

  /** In parts of the limit, so that a key costs no message. */
  #reportTaken(): void {
    const bytes = this.#untaken - this.#channel.queuedBytes;
    if (bytes < TERMINAL_LIMITS.inputBytes / 4) return;
    this.#untaken -= bytes;
    this.#page.send({ type: 'taken', bytes });
  }

  resize(size: Size): void {
    this.#channel.notify('window-change', payloads['window-change'].encode(sizeFields(size)));
  }

  /** The gateway does it only for a moderator. */
  endForAll(): void {
    if (this.#isGuest) this.#channel.notify(END_TERMINAL);
  }
}

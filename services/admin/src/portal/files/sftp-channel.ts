import { type ChannelStream, type Client, payloads, Sftp, SftpError, SshError } from '@sallyport/ssh';
import { Refusal } from './failures.ts';

const MAX_STDERR_LENGTH = 2000;
const GATEWAY_LINE = /^sallyport: (.*)$/gm;

/** One SFTP channel. Unlike `client.sftp()`, it keeps the reason that the gateway gives on standard error. */
export class SftpChannel {
  readonly ready: Promise<Sftp>;
  readonly #aborted = new AbortController();
  #stream: ChannelStream | undefined;
  #stderr = '';
  #isOver = false;

  constructor(client: Client) {
    this.ready = this.#open(client).catch((error: unknown) => {
      const { message } = this.explain(error) as Error;
      this.abort(message);
      throw new Refusal(message, { cause: error });
    });
  }

  get isOver(): boolean {
    return this.#isOver || this.#stream?.readable === false;
  }

  async #open(client: Client): Promise<Sftp> {
    const { signal } = this.#aborted;
    const channel = await client.openChannel('session', undefined, { signal });
    const stream = (this.#stream = channel.stream());
    stream.stderr.setEncoding('utf8').on('data', (text: string) => {
      this.#stderr = (this.#stderr + text).slice(-MAX_STDERR_LENGTH);
    });
    if (await channel.request('subsystem', payloads.subsystem.encode({ name: 'sftp' }), { signal }))
      return Sftp.open(stream, { signal });
    throw new SshError('REQUEST_REFUSED', 'peer', 'The target has no SFTP server');
  }

  /** If the channel itself has failed, gives the best reason for that. */
  explain(error: unknown): unknown {
    const { aborted, reason } = this.#aborted.signal;
    if (error instanceof Refusal || error instanceof SftpError) return error;
    if (aborted) return reason;
    const said = [...this.#stderr.matchAll(GATEWAY_LINE)].at(-1)?.[1];
    return said === undefined ? error : new Error(said, { cause: error });
  }

  /** Fails all that waits for the channel. */
  abort(reason: string): void {
    this.#isOver = true;
    this.#aborted.abort(new Error(reason));
    this.#stream?.destroy();
  }

  /** Ends it as `sftp` does when it quits. */
  async end(): Promise<void> {
    this.#isOver = true;
    await (await this.ready).close();
  }
}

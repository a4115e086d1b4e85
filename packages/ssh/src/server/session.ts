import { isUtf8 } from 'node:buffer';
import { PassThrough, type Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { Awaitable } from '../awaitable.ts';
import type { Channel } from '../channel/channel.ts';
import { payloads } from '../channel/payloads.ts';
import type { IncomingRequest } from '../channel/replies.ts';
import type { IncomingChannel } from '../connection/multiplexer.ts';

/** What one session's variables may take together, counting 64 bytes for each beyond its text. */
const MAX_ENV_BYTES = 64 * 1024;
const VARIABLE_OVERHEAD = 64;

/** One session, as its program sees it. */
export interface ServerSession {
  readonly stdin: Readable;
  readonly stdout: Writable;
  readonly stderr: Writable;
  /** As the client sent them. Pass on only the names that you expect. */
  readonly env: ReadonlyMap<string, string>;
  /** The terminal that the client asked for, at its latest size. */
  readonly pty: ReturnType<(typeof payloads)['pty-req']['decode']> | undefined;
  /** Aborts when the channel closes. The outputs are destroyed then. */
  readonly signal: AbortSignal;
  /** Set these to hear of a new terminal size, and of a signal such as `INT`. */
  onResize?(): void;
  onSignal?(name: string): void;
}

/** An exit status, or the name of a signal. With neither, the client is told nothing. */
type Ending = number | { readonly signal: string } | undefined;

/** The programs that a session may start. What has no handler is refused. One that throws ends the connection. */
export interface SessionHandlers {
  exec?(command: string, session: ServerSession): Awaitable<Ending>;
  shell?(session: ServerSession): Awaitable<Ending>;
  readonly subsystems?: Readonly<Record<string, (session: ServerSession) => Awaitable<Ending>>>;
}

/** Ending it sends no EOF, since the other output may have more to say. */
function outputTo(lane: Writable): Writable {
  return new Writable({ write: (chunk, _encoding, done) => void lane.write(chunk, () => done()) });
}

class Session implements ServerSession {
  readonly stdin = new PassThrough();
  readonly stdout: Writable;
  readonly stderr: Writable;
  readonly env = new Map<string, string>();
  readonly signal: AbortSignal;
  pty: ServerSession['pty'];
  onResize: ServerSession['onResize'];
  onSignal: ServerSession['onSignal'];
  readonly #channel: Channel;
  /** Gone once the program has started. */
  #handlers: SessionHandlers | undefined;
  #envBytes = 0;

  constructor(channel: Channel, handlers: SessionHandlers) {
    const closing = new AbortController();
    this.signal = closing.signal;
    this.#channel = channel;
    this.#handlers = handlers;
    const stream = channel.stream({
      onRequest: (request) => this.#take(request),
      onClose: (error, sawEof) => {
        closing.abort(error);
        this.stdout.destroy();
        this.stderr.destroy();
        // Input that was cut must not look complete.
        if (!sawEof) this.stdin.destroy();
      },
    });
    this.stdout = outputTo(stream);
    this.stderr = outputTo(stream.stderr);
    stream.pipe(this.stdin);
    stream.stderr.resume();
  }

  #take({ type, data, reply }: IncomingRequest): Promise<void> | void {
    const program = this.#handlers && this.#programFor(this.#handlers, type, data);
    if (!program) return reply(this.#adjust(type, data));
    this.#handlers = undefined;
    reply(true);
    return this.#run(program);
  }

  #programFor({ exec, shell, subsystems = {} }: SessionHandlers, type: string, data: Buffer): SessionHandlers['shell'] {
    if (type === 'shell') return shell;
    if (type === 'exec' && exec) {
      const { command } = payloads.exec.decode(data);
      return isUtf8(command) ? (session) => exec(command.toString(), session) : undefined;
    }
    if (type !== 'subsystem') return undefined;
    const { name } = payloads.subsystem.decode(data);
    return Object.hasOwn(subsystems, name) ? subsystems[name] : undefined;
  }

  #adjust(type: string, data: Buffer): boolean {
    if (type === 'env' && this.#handlers) {
      const { name, value } = payloads.env.decode(data);
      this.#envBytes += data.length + VARIABLE_OVERHEAD;
      if (this.#envBytes > MAX_ENV_BYTES || !isUtf8(name) || !isUtf8(value)) return false;
      this.env.set(name.toString(), value.toString());
    } else if (type === 'pty-req' && this.#handlers) {
      this.pty = payloads[type].decode(data);
    } else if (type === 'window-change' && this.pty) {
      this.pty = { ...this.pty, ...payloads[type].decode(data) };
      this.onResize?.();
    } else if (type === 'signal' && this.onSignal) {
      this.onSignal(payloads.signal.decode(data).name);
    } else {
      return false;
    }
    return true;
  }

  async #run(program: NonNullable<SessionHandlers['shell']>): Promise<void> {
    let ending: Ending;
    try {
      ending = await program(this);
    } catch (error) {
      // Reading a cut input fails, and that is no reason to end the client's other sessions.
      if (!this.signal.aborted) throw error;
    }
    await Promise.allSettled([this.stdout, this.stderr].map((output) => finished(output.end())));
    const channel = this.#channel;
    if (typeof ending === 'number') {
      channel.notify('exit-status', payloads['exit-status'].encode({ code: ending }));
    } else if (ending) {
      const fields = { name: ending.signal.replace(/^SIG/, ''), coreDumped: false, message: '', language: '' };
      channel.notify('exit-signal', payloads['exit-signal'].encode(fields));
    }
    channel.eof();
    channel.close();
  }
}

/**
 * Accepts a session channel and runs the program that the client asks for; refuses any other kind of channel. When
 * the handler returns, its output is sent, then its exit status, and the channel closes.
 *
 * @example
 * serve(socket, { hostKeys, auth, onChannel: (open) => acceptSession(open, { exec: (command, { stdout }) => 0 }) });
 */
export function acceptSession(open: IncomingChannel, handlers: SessionHandlers): void {
  if (open.type === 'session') void new Session(open.accept(), handlers);
  else open.refuse('unknown-type', 'Only sessions are served here');
}

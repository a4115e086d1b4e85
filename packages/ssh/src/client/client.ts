import type { Duplex } from 'node:stream';
import type { ChannelStream } from '../channel/stream.ts';
import { type Abortable, Connection } from '../connection/connection.ts';
import { Sftp, type SftpOptions } from '../sftp/index.ts';
import { type Clock, systemClock } from '../transport/settings.ts';
import { type Endpoint, checkEndpoint } from './dial.ts';
import { type ExecOptions, type ExecResult, checkExecOptions, runToEnd } from './exec.ts';
import { type Forward, type ForwardOptions, type Origin, carryTo } from './forwards.ts';
import { listenHere, listenThere, openDirect } from './forwards.ts';
import { Invitations } from './invitations.ts';
import { RemoteProcess } from './process.ts';
import type { ClientRole, LoginOptions } from './role.ts';
import { type SessionOptions, type SessionRequest, execRequest, startSession, subsystemRequest } from './session.ts';
import { Shell } from './shell.ts';

/** A connection that has logged in. Its calls may overlap. */
export class Client extends Connection {
  readonly #clock: Clock;
  #invitations: Invitations | undefined;
  #localListeners: Set<() => void> | undefined;

  /** @internal */
  constructor(stream: Duplex, options: LoginOptions, role: ClientRole) {
    super(stream, options, role);
    this.#clock = options.clock ?? systemClock;
    role.channel = (open) => this.#invitations?.take(open) ?? false;
  }

  get #invited(): Invitations {
    return (this.#invitations ??= new Invitations());
  }

  #start(program: SessionRequest, options: SessionOptions): Promise<RemoteProcess> {
    return startSession(this, this.#invited, program, options, (channel) => new RemoteProcess(channel, options.signal));
  }

  /**
   * Runs a command to its end, through the account's shell: quote what you put into it. It resolves whatever the
   * exit status.
   *
   * @example
   * const { stdout, exitCode } = await client.exec('wc -l', { input: 'one\ntwo\n' });
   */
  exec(command: string | Uint8Array, options: ExecOptions & { encoding: 'buffer' }): Promise<ExecResult<Buffer>>;
  exec(command: string | Uint8Array, options?: ExecOptions): Promise<ExecResult>;
  async exec(command: string | Uint8Array, options: ExecOptions = {}): Promise<ExecResult<string | Buffer>> {
    checkExecOptions(options);
    return runToEnd(await this.spawn(command, options), options);
  }

  /** Starts a command, and gives its streams. */
  async spawn(command: string | Uint8Array, options: SessionOptions = {}): Promise<RemoteProcess> {
    return this.#start(execRequest(command), options);
  }

  /** Starts a subsystem, such as `netconf`. */
  async subsystem(name: string, options: SessionOptions = {}): Promise<RemoteProcess> {
    return this.#start(subsystemRequest(name), options);
  }

  /** Starts the account's shell, in a terminal unless `pty` is false. */
  async shell(options: SessionOptions = {}): Promise<Shell> {
    const settings = { ...options, pty: options.pty ?? true };
    const program = { type: 'shell', what: 'a shell' };
    return startSession(
      this,
      this.#invited,
      program,
      settings,
      (channel) => new Shell(channel, options.signal, this.#clock),
    );
  }

  /** Starts an SFTP session on a channel of its own. */
  async sftp(options: SftpOptions = {}): Promise<Sftp> {
    const program = subsystemRequest('sftp');
    const { signal } = options;
    const remote = await startSession(
      this,
      this.#invited,
      program,
      { signal },
      (channel) => new RemoteProcess(channel, undefined),
    );
    remote.stderr.resume();
    return Sftp.open(remote.stdout as Duplex, options).catch((error) => {
      remote.close();
      throw error;
    });
  }

  /** One connection from the server to `to`, as `ssh -W` makes. Rejects with a ChannelOpenError when refused. */
  dial(to: Endpoint, { signal }: Abortable = {}): Promise<ChannelStream> {
    return openDirect(this, to, { signal });
  }

  /** Has the server listen, and hands over each connection. `origin` is absent for a Unix socket. */
  listen<At extends Endpoint>(
    at: At,
    onConnection: (stream: ChannelStream, origin?: Origin) => void,
  ): Promise<Forward<At>> {
    const forward = listenThere(this, this.#invited, at, (open, origin) =>
      onConnection(open.accept().stream(), origin),
    );
    return forward as Promise<Forward<At>>;
  }

  /** As `ssh -L`: listens here, and connects from the server to `to`. */
  forwardLocal<At extends Endpoint>(at: At, to: Endpoint, options: ForwardOptions = {}): Promise<Forward<At>> {
    if (!this.#localListeners) {
      const stops = (this.#localListeners = new Set<() => void>());
      void this.closed.then(() => stops.forEach((stop) => stop()));
    }
    return listenHere(this, this.#localListeners, { at, to }, options) as Promise<Forward<At>>;
  }

  /** As `ssh -R`: has the server listen, and connects from here to `to`. */
  async forwardRemote<At extends Endpoint>(at: At, to: Endpoint, options: ForwardOptions = {}): Promise<Forward<At>> {
    const target = checkEndpoint(to, 'dial');
    return listenThere(this, this.#invited, at, (open) => carryTo(target, open, options)) as Promise<Forward<At>>;
  }
}

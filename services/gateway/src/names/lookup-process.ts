// Looks up host names as the system does, in a process of its own. A lookup holds a thread until it ends and cannot be
// cancelled, and a node has only two threads for them, which its database and its audit deliveries need.
import { type ChildProcess, fork } from 'node:child_process';
import { lookup } from 'node:dns/promises';
import { type Message, Rpc } from '../link/rpc.ts';

export const LOOKUPS_PER_PROCESS = 64;
const IDLE_MS = 10 * 60_000;

/** `code` is that of getaddrinfo, or says what became of the process. */
export type Answer = { readonly addresses: string[] } | { readonly code: string };

interface LookupApi {
  /** `name/4` and `name/6` ask for one family of addresses. */
  lookUp(host: string): Promise<Answer>;
}

export class LookupProcess {
  #rpc = this.#connect();
  #child: ChildProcess | undefined;
  #idle: NodeJS.Timeout | undefined;

  get isFull(): boolean {
    return this.#rpc.pending >= LOOKUPS_PER_PROCESS;
  }

  lookUp(host: string): Promise<Answer> {
    const failed = ({ message }: Error): Answer => ({ code: `the process for lookups failed: ${message}` });
    return this.#rpc.call('lookUp', host).catch(failed);
  }

  #connect(): Rpc<object, LookupApi> {
    return new Rpc((message) => {
      try {
        // Without descriptors to spare, a child has no `send`, and its `error` follows.
        (this.#child ??= this.#start()).send?.(message);
      } catch (error) {
        this.close((error as NodeJS.ErrnoException).code);
      }
    }, {});
  }

  #start(): ChildProcess {
    const inherited = Object.entries(process.env).filter(([name]) => !/^(SALLYPORT_|PG)/.test(name));
    // libuv gives lookups half of its threads.
    const env = { ...Object.fromEntries(inherited), UV_THREADPOOL_SIZE: String(2 * LOOKUPS_PER_PROCESS) };
    const child = fork(import.meta.filename, { env, execArgv: [], stdio: ['ignore', 'ignore', 'ignore', 'ipc'] });
    const lost = (cause?: string): void => void (this.#child === child && this.close(cause));
    child.on('error', (error: NodeJS.ErrnoException) => lost(error.code)).on('exit', () => lost());
    child.on('message', (message: Message) => {
      if (this.#child !== child) return;
      this.#rpc.receive(message);
      this.#idle?.refresh();
    });
    this.#idle = setTimeout(() => this.#rpc.pending === 0 && this.close(), IDLE_MS).unref();
    return child;
  }

  /** The next lookup starts it again. */
  close(cause = 'it ended'): void {
    if (this.#child?.pid !== undefined) this.#child.kill('SIGKILL');
    this.#child = undefined;
    clearTimeout(this.#idle);
    this.#rpc.close(cause);
    this.#rpc = this.#connect();
  }
}

function lookUp(host: string): Promise<Answer> {
  const [name = '', family = 0] = host.split('/');
  return lookup(name, { all: true, family: Number(family), order: 'ipv4first' }).then(
    (found) => ({ addresses: found.map(({ address }) => address) }),
    ({ code = 'unknown' }: NodeJS.ErrnoException) => ({ code }),
  );
}

function serve(): void {
  process.title = 'sallyport-lookups';
  // A signal to the node's whole group begins a drain, and sessions need lookups until its end.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);
  // An orderly exit would wait for the lookups that are under way.
  process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
  const rpc = new Rpc<LookupApi, object>((message) => void process.send!(message), { lookUp });
  process.on('message', (message: Message) => rpc.receive(message));
}

if (import.meta.main) serve();

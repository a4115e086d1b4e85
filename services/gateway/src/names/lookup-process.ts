// Looks up host names as the system does, in a process of its own. A lookup holds a thread until it ends and cannot be
// cancelled, and a node has only two threads for them, which its database and its audit deliveries need.
import { type ChildProcess, fork } from 'node:child_process';
import { lookup } from 'node:dns/promises';

export const LOOKUPS_PER_PROCESS = 64;
const IDLE_MS = 10 * 60_000;

/** `code` is that of getaddrinfo, or says what became of the process. */
export type Answer = { readonly addresses: string[] } | { readonly code: string };

export class LookupProcess {
  readonly #waiting = new Map<string, (answer: Answer) => void>();
  #child: ChildProcess | undefined;
  #idle: NodeJS.Timeout | undefined;

  get isFull(): boolean {
    return this.#waiting.size >= LOOKUPS_PER_PROCESS;
  }

  /** One at a time for each host. `name/4` and `name/6` ask for one family of addresses. */
  lookUp(host: string): Promise<Answer> {
    return new Promise((resolve) => {
      this.#waiting.set(host, resolve);
      try {
        // Without descriptors to spare, a child has no `send`, and its `error` follows.
        (this.#child ??= this.#start()).send?.(host);
      } catch (error) {
        this.close((error as NodeJS.ErrnoException).code);
      }
    });
  }

  #start(): ChildProcess {
    const inherited = Object.entries(process.env).filter(([name]) => !/^(SALLYPORT_|PG)/.test(name));
    // libuv gives lookups half of its threads.
    const env = { ...Object.fromEntries(inherited), UV_THREADPOOL_SIZE: String(2 * LOOKUPS_PER_PROCESS) };
    const child = fork(import.meta.filename, { env, execArgv: [], stdio: ['ignore', 'ignore', 'ignore', 'ipc'] });
    const lost = (cause?: string): void => void (this.#child === child && this.close(cause));
    child.on('error', (error: NodeJS.ErrnoException) => lost(error.code)).on('exit', () => lost());
    child.on('message', ({ host, answer }: { host: string; answer: Answer }) => {
      if (this.#child !== child) return;
      this.#waiting.get(host)?.(answer);
      this.#waiting.delete(host);
      this.#idle?.refresh();
    });
    this.#idle = setTimeout(() => this.#waiting.size === 0 && this.close(), IDLE_MS).unref();
    return child;
  }

  /** The next lookup starts it again. */
  close(cause = 'it ended'): void {
    if (this.#child?.pid !== undefined) this.#child.kill('SIGKILL');
    this.#child = undefined;
    clearTimeout(this.#idle);
    for (const resolve of this.#waiting.values()) resolve({ code: `the process for lookups failed: ${cause}` });
    this.#waiting.clear();
  }
}

function serve(): void {
  process.title = 'sallyport-lookups';
  // A signal to the node's whole group begins a drain, and sessions need lookups until its end.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);
  // An orderly exit would wait for the lookups that are under way.
  process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
  process.on('message', async (host: string) => {
    const [name = '', family = 0] = host.split('/');
    const answer = await lookup(name, { all: true, family: Number(family), order: 'ipv4first' }).then(
      (found): Answer => ({ addresses: found.map(({ address }) => address) }),
      ({ code = 'unknown' }: NodeJS.ErrnoException): Answer => ({ code }),
    );
    process.send!({ host, answer });
  });
}

if (import.meta.main) serve();

import type { CommandStep } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import type { GuestRoute } from '../../link/sharing.ts';

/** A long list keeps its policy in memory, hosts and all, so a slow reader must not hold one for each sync. */
const MAX_OUTPUT_MINUTES = 5;

/** What a command of the gateway has of its user. Its text is safe for a terminal. */
export interface Terminal {
  readonly isTty: boolean;
  readonly json: boolean;
  /** Aborts when the user has gone. */
  readonly left: AbortSignal;
  /** Prints the text, or with `--json` the data on one line. */
  show(data: object, text: string): void;
  /**
   * Prints a piece of a long output. It resolves when the user has taken the earlier ones, or has left.
   * @throws Refusal if the whole takes too long.
   */
  write(text: string): Promise<void>;
  /** On standard error. */
  note(text: string): void;
  /** Undefined at the end of the input. */
  readLine(prompt: string): Promise<string | undefined>;
  /** Ends the command, and makes its channel a guest. `open` is called when the worker is ready for that activity. */
  enter(open: () => Promise<GuestRoute>): void;
}

/** JSON leaves DEL and the C1 controls as they are, and a terminal acts on them. */
export function inertJson(data: unknown): string {
  const escaped = (sign: string): string => `\\u${sign.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(data).replace(/[\x7f-\x9f]/g, escaped);
}

/** One running command. The worker fetches its steps one by one, and brings the lines that it asks for. */
export class Dialogue implements Terminal {
  readonly isTty: boolean;
  readonly json: boolean;
  readonly #left = new AbortController();
  readonly #steps: CommandStep[] = [];
  #wake: (() => void) | undefined;
  #wanted: (() => void) | undefined;
  #openGuest: (() => Promise<GuestRoute>) | undefined;
  #outputDue: number | undefined;
  #answer: ((line: string | undefined) => void) | undefined;

  constructor(isTty: boolean, json: boolean) {
    this.isTty = isTty;
    this.json = json;
  }

  get left(): AbortSignal {
    return this.#left.signal;
  }

  #add(step: CommandStep): void {
    this.#steps.push(step);
    this.#wake?.();
  }

  show(data: object, text: string): void {
    this.#add({ kind: 'output', text: this.json ? `${inertJson(data)}\n` : text, isStderr: false });
  }

  async write(text: string): Promise<void> {
    if (this.left.aborted) return;
    this.#add({ kind: 'output', text, isStderr: false });
    const due = (this.#outputDue ??= performance.now() + MAX_OUTPUT_MINUTES * 60_000);
    let timer: NodeJS.Timeout | undefined;
    const isTaken = await new Promise<boolean>((resolve) => {
      this.#wanted = () => resolve(true);
      timer = setTimeout(resolve, Math.max(0, due - performance.now()), false).unref();
    });
    clearTimeout(timer);
    if (isTaken && performance.now() < due) return;
    throw new Refusal(`the list was not read within ${MAX_OUTPUT_MINUTES} minutes: save it in a file, or narrow it`);
  }

  note(text: string): void {
    this.#add({ kind: 'output', text, isStderr: true });
  }

  readLine(prompt: string): Promise<string | undefined> {
    if (this.left.aborted) return Promise.resolve(undefined);
    this.#add({ kind: 'read', prompt: this.json ? '' : prompt });
    return new Promise((resolve) => (this.#answer = resolve));
  }

  exit(status: number): void {
    this.#add({ kind: 'exit', status });
  }

  enter(open: () => Promise<GuestRoute>): void {
    this.#openGuest = open;
    this.#add({ kind: 'enter' });
  }

  routeGuest(): Promise<GuestRoute> {
    const open = this.#openGuest;
    this.#openGuest = undefined;
    if (!open) throw new Refusal('the command has found no terminal');
    return open();
  }

  proceed(commandGrant: string | undefined): void {
    this.#add({ kind: 'granted', commandGrant });
  }

  async next(): Promise<CommandStep> {
    while (this.#steps.length === 0) {
      if (this.left.aborted) throw new Refusal('the command has ended');
      this.#wanted?.();
      await new Promise<void>((resolve) => (this.#wake = resolve));
    }
    return this.#steps.shift()!;
  }

  input(line: string | undefined): void {
    const answer = this.#answer;
    this.#answer = undefined;
    answer?.(line);
  }

  close(): void {
    this.#left.abort();
    this.input(undefined);
    this.#wanted?.();
    this.#wake?.();
  }
}

import type { TerminalFrame } from '../../link/reports.ts';
import type { WorkerContext } from '../context.ts';

/** Frames that the supervisor has not yet passed on to one watcher. Beyond this, the watcher is dropped. */
const MAX_UNSEEN_BYTES = 2 * 1024 * 1024;
const FRAME_OVERHEAD_BYTES = 128;

interface Watcher {
  unseen: number;
  forget(): void;
}

/** A running terminal, as operators can watch it. The user never waits for a watcher. */
export class LiveTerminal {
  size: { readonly cols: number; readonly rows: number };
  readonly #context: WorkerContext;
  readonly #screen: () => Promise<TerminalFrame[]>;
  #watchers: Map<number, Watcher> | undefined;
  #hasEnded = false;

  constructor(context: WorkerContext, size: LiveTerminal['size'], screen: () => Promise<TerminalFrame[]>) {
    this.size = size;
    this.#context = context;
    this.#screen = screen;
  }

  /** Its recording may still be on its way to the store. */
  get hasEnded(): boolean {
    return this.#hasEnded;
  }

  /** Gives the screen as it is at this call. The watcher gets all that comes after it. */
  watch(number: number, forget: () => void): Promise<TerminalFrame[]> {
    (this.#watchers ??= new Map()).set(number, { unseen: 0, forget });
    return this.#screen();
  }

  unwatch(number: number, reason?: string): void {
    this.#watchers?.get(number)?.forget();
    this.#watchers?.delete(number);
    if (reason !== undefined) this.#context.supervisor.tell('watchEnded', number, reason);
  }

  output(data: Buffer): void {
    // A view would be cloned with all the memory behind it.
    if (this.#watchers?.size) this.#showAll({ type: 'output', data: new Uint8Array(data) });
  }

  resize(cols: number, rows: number): void {
    this.size = { cols, rows };
    this.#showAll({ type: 'resize', cols, rows });
  }

  end(reason: string): void {
    this.#hasEnded = true;
    for (const number of this.#watchers?.keys() ?? []) this.unwatch(number, reason);
  }

  #showAll(frame: TerminalFrame): void {
    for (const [number, watcher] of this.#watchers ?? []) this.#show(number, watcher, frame);
  }

  #show(number: number, watcher: Watcher, frame: TerminalFrame): void {
    const weight = FRAME_OVERHEAD_BYTES + (frame.type === 'output' ? frame.data.length : 0);
    if (watcher.unseen > MAX_UNSEEN_BYTES) return this.unwatch(number, 'the watcher fell behind');
    const seen = (): void => void (watcher.unseen -= weight);
    watcher.unseen += weight;
    this.#context.supervisor.call('terminalFrame', number, frame).then(seen, seen);
  }
}

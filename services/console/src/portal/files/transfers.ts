// The transfers of one panel: their queue, and what is shown of each.
import type { FileLink } from './link.ts';
import { download, type Job, nameOf, upload } from './moving.ts';
import { Pacer } from './pacer.ts';

const MAX_RUNNING = 2;
/** Those that have ended make room for new ones. */
export const MAX_TRANSFERS = 200;
const PROGRESS_EVERY_MS = 100;

export interface Transfer {
  readonly id: number;
  readonly direction: 'download' | 'upload';
  readonly name: string;
  readonly state: 'waiting' | 'asking' | 'running' | 'cancelling' | 'done' | 'failed' | 'cancelled';
  readonly moved: number;
  readonly size: number;
  readonly notes: readonly string[];
  readonly question?: { text: string; button: string; press(): void } | undefined;
  cancel(): void;
}

export const hasEnded = ({ state }: Transfer): boolean => ['done', 'failed', 'cancelled'].includes(state);

export class Transfers {
  readonly #link: FileLink;
  readonly #pacer = new Pacer();
  readonly #listeners = new Set<() => void>();
  /** Those that want a turn, in order. The first few have it. */
  readonly #turns = new Map<number, () => void>();
  #all: readonly Transfer[] = [];
  #lastId = 0;

  constructor(link: FileLink) {
    this.#link = link;
  }

  readonly snapshot = (): readonly Transfer[] => this.#all;

  readonly subscribe = (listener: () => void): (() => void) => {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  };

  /** Throws if so many more would not fit. */
  checkRoom(count: number): void {
    if (this.#all.filter((each) => !hasEnded(each)).length + count <= MAX_TRANSFERS) return;
    throw new Error(`At most ${MAX_TRANSFERS} files can wait at once. Send fewer, or send an archive.`);
  }

  download(path: string, size: number): Promise<void> {
    return this.#run('download', path, size, (job) => download(job, path, size));
  }

  upload(path: string, file: File): Promise<void> {
    return this.#run('upload', path, file.size, (job) => upload(job, path, file));
  }

  clearEnded(): void {
    this.#show(this.#all.filter((each) => !hasEnded(each)));
  }

  #show(all: readonly Transfer[]): void {
    this.#all = all;
    for (const listener of this.#listeners) listener();
  }

  #passTurns(): void {
    for (const start of [...this.#turns.values()].slice(0, MAX_RUNNING)) start();
  }

  #endTurn(id: number): void {
    this.#turns.delete(id);
    this.#passTurns();
  }

  async #run(
    direction: Transfer['direction'],
    path: string,
    size: number,
    work: (job: Job) => Promise<void>,
  ): Promise<void> {
    const id = ++this.#lastId;
    const cancelled = new AbortController();
    const { signal } = cancelled;
    const notes: string[] = [];
    let progress = { moved: 0, size };
    let shownAt = 0;
    const change = (fields: Partial<Transfer>): void =>
      this.#show(this.#all.map((each) => (each.id === id ? { ...each, ...progress, ...fields } : each)));
    const unlessCancelled = <Result>(begin: (resolve: (result: Result) => void) => void): Promise<Result> =>
      new Promise((resolve, reject) => {
        signal.throwIfAborted();
        signal.addEventListener('abort', () => reject(signal.reason));
        begin(resolve);
      });

    const job: Job = {
      link: this.#link,
      pacer: this.#pacer,
      signal,
      ask: async (text, button, onPress) => {
        this.#endTurn(id);
        await unlessCancelled<void>((press) => change({ state: 'asking', question: { text, button, press } }));
        change({ state: 'waiting', question: undefined });
        return onPress();
      },
      takeTurn: async () => {
        await unlessCancelled<void>((start) => {
          this.#turns.set(id, start);
          this.#passTurns();
        });
        change({ state: 'running' });
      },
      progress: (moved, total) => {
        progress = { moved, size: total };
        if (performance.now() - shownAt < PROGRESS_EVERY_MS) return;
        shownAt = performance.now();
        change({});
      },
      note: (text) => void (text && notes.push(text)),
    };

    const oldest = this.#all.length >= MAX_TRANSFERS ? this.#all.find(hasEnded) : undefined;
    const cancel = (): void => {
      change({ state: 'cancelling', question: undefined });
      cancelled.abort();
    };
    const added: Transfer = { id, direction, name: nameOf(path), state: 'waiting', notes: [], cancel, ...progress };
    this.#show([...this.#all.filter((each) => each !== oldest), added]);
    try {
      await work(job);
      change({ state: 'done', notes });
    } catch (error) {
      // The dialog for saving gives an AbortError too.
      const { name, message } = error as Error;
      const isCancelled = name === 'AbortError';
      const state = isCancelled ? 'cancelled' : 'failed';
      change({ state, question: undefined, notes: isCancelled ? notes : [message, ...notes] });
    } finally {
      this.#endTurn(id);
    }
  }
}

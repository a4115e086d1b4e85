// Watching a terminal on another node. Its output comes in batches, each sent once the one before was taken.
import { randomUUID } from 'node:crypto';
import { setTimeout as pause } from 'node:timers/promises';
import type { Store } from '@sallyport/store';
import type { TerminalFrame } from '../../link/reports.ts';
import type { Supervisor, TerminalWatcher } from '../../supervisor/types.ts';
import { NodeCalls } from './node-calls.ts';

/** As base64 in JSON, this fits a message between nodes. */
const MAX_BATCH_BYTES = 128 * 1024;
const MAX_FRAME_BYTES = 32 * 1024;
/** What the JSON around a frame counts for. */
const FRAME_OVERHEAD_BYTES = 48;
const MAX_BACKLOG_BYTES = 4 * 1024 * 1024;
/** Each batch is a write to the store. */
const BATCH_MS = 50;
/** An empty batch shows each side that the other is still there. */
const KEEPALIVE_MS = 5000;
const ANSWER_MS = 10_000;

type WatchOrder = Parameters<Supervisor['watch']>[1];
type SentFrame = Extract<TerminalFrame, { type: 'resize' }> | { readonly type: 'output'; readonly data: string };

interface Batch {
  readonly watch: string;
  readonly frames: readonly SentFrame[];
  readonly end?: string | undefined;
}

interface TerminalCalls {
  watch(request: { watch: string; id: string; order: WatchOrder }, from: string): Promise<boolean>;
  /** False when nobody watches any more. */
  show(batch: Batch): boolean;
}

/** The frames of one terminal that have yet to be sent. */
class Backlog implements TerminalWatcher {
  readonly #frames: { readonly frame: SentFrame; readonly bytes: number }[] = [];
  #bytes = 0;
  #reason: string | undefined;

  frame(frame: TerminalFrame): void {
    if (frame.type === 'resize') return this.#add(frame, 0);
    for (let start = 0; start < frame.data.length; start += MAX_FRAME_BYTES) {
      const piece = Buffer.from(frame.data.subarray(start, start + MAX_FRAME_BYTES));
      this.#add({ type: 'output', data: piece.toString('base64') }, piece.length);
    }
  }

  #add(frame: SentFrame, length: number): void {
    if (this.#bytes > MAX_BACKLOG_BYTES) this.end('the watcher fell behind');
    if (this.#reason !== undefined) return;
    const bytes = length + FRAME_OVERHEAD_BYTES;
    this.#frames.push({ frame, bytes });
    this.#bytes += bytes;
  }

  end(reason: string): void {
    this.#reason ??= reason;
  }

  take(): Omit<Batch, 'watch'> {
    let count = 0;
    for (const rest = this.#bytes - MAX_BATCH_BYTES; count < this.#frames.length && this.#bytes > rest; count++) {
      this.#bytes -= this.#frames[count]!.bytes;
    }
    const frames = this.#frames.splice(0, count).map(({ frame }) => frame);
    return { frames, end: this.#frames.length === 0 ? this.#reason : undefined };
  }
}

export class RemoteTerminals {
  readonly #calls: NodeCalls<TerminalCalls>;
  readonly #watchers = new Map<string, { readonly watcher: TerminalWatcher; readonly silence: NodeJS.Timeout }>();

  constructor(store: Store, supervisor: Pick<Supervisor, 'watch'>) {
    this.#calls = new NodeCalls<TerminalCalls>(store, 'terminals', {
      watch: async ({ watch, id, order }, from) => {
        const backlog = new Backlog();
        const stop = await supervisor.watch(id, order, backlog);
        if (stop) void this.#send(from, watch, backlog).finally(stop);
        return stop !== undefined;
      },
      show: (batch) => this.#show(batch),
    });
  }

  async watch(
    node: string,
    id: string,
    order: WatchOrder,
    watcher: TerminalWatcher,
  ): Promise<(() => void) | undefined> {
    const watch = randomUUID();
    const lost = (): unknown => this.#show({ watch, frames: [], end: `the node ${node} does not answer` });
    this.#watchers.set(watch, { watcher, silence: setTimeout(lost, KEEPALIVE_MS + ANSWER_MS).unref() });
    let found = false;
    try {
      found = await this.#calls.call(node, 'watch', { watch, id, order }, ANSWER_MS);
    } finally {
      if (!found) this.#forget(watch);
    }
    return found ? () => this.#forget(watch) : undefined;
  }

  #forget(watch: string): void {
    clearTimeout(this.#watchers.get(watch)?.silence);
    this.#watchers.delete(watch);
  }

  #show({ watch, frames, end }: Batch): boolean {
    const { watcher, silence } = this.#watchers.get(watch) ?? {};
    if (!watcher) return false;
    silence!.refresh();
    for (const frame of frames) {
      watcher.frame(frame.type === 'resize' ? frame : { type: 'output', data: Buffer.from(frame.data, 'base64') });
    }
    if (end === undefined) return true;
    this.#forget(watch);
    watcher.end(end);
    return false;
  }

  async #send(node: string, watch: string, backlog: Backlog): Promise<void> {
    for (let quietMs = 0; ; quietMs += BATCH_MS) {
      await pause(BATCH_MS, undefined, { ref: false });
      const batch = backlog.take();
      if (batch.frames.length === 0 && batch.end === undefined && quietMs < KEEPALIVE_MS) continue;
      if (!(await this.#calls.call(node, 'show', { watch, ...batch }, ANSWER_MS).catch(() => false))) return;
      quietMs = 0;
    }
  }
}

// Watching a terminal on another node. Its output comes in batches, each sent once the one before was taken.
import { randomUUID } from 'node:crypto';
import { setTimeout as pause } from 'node:timers/promises';
import type { RecordingCipher } from '@sallyport/audit';
import type { Store } from '@sallyport/store';
import type { TerminalFrame } from '../../link/reports.ts';
import type { Supervisor, TerminalWatcher } from '../../supervisor/types.ts';
import { NodeCalls } from './node-calls.ts';
import { WatchKey } from './watch-key.ts';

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
  /** With the sender's share of the key, output is encrypted. Nodes of older releases neither ask for that nor do it. */
  readonly share?: string | undefined;
}

interface Watching {
  readonly watcher: TerminalWatcher;
  readonly silence: NodeJS.Timeout;
  readonly key: WatchKey;
  cipher?: RecordingCipher;
  /** How many pieces of output have come. */
  count: number;
}

interface TerminalCalls {
  watch(request: { watch: string; id: string; order: WatchOrder; share?: string }, from: string): Promise<boolean>;
  /** False when nobody watches any more. */
  show(batch: Batch): boolean;
}

/** The frames of one terminal that have yet to be sent. */
class Backlog implements TerminalWatcher {
  readonly #frames: { readonly frame: SentFrame; readonly bytes: number }[] = [];
  readonly #cipher: RecordingCipher | undefined;
  #bytes = 0;
  #reason: string | undefined;
  #count = 0;

  constructor(cipher: RecordingCipher | undefined) {
    this.#cipher = cipher;
  }

  frame(frame: TerminalFrame): void {
    if (frame.type === 'resize') return this.#add(frame, 0);
    for (let start = 0; start < frame.data.length; start += MAX_FRAME_BYTES) {
      const plain = frame.data.subarray(start, start + MAX_FRAME_BYTES);
      const piece = this.#cipher?.encrypt(this.#count++, plain) ?? Buffer.from(plain);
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

  take(): Pick<Batch, 'frames' | 'end'> {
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
  readonly #watchers = new Map<string, Watching>();

  constructor(store: Store, supervisor: Pick<Supervisor, 'watch'>) {
    this.#calls = new NodeCalls<TerminalCalls>(store, 'terminals', {
      watch: async ({ watch, id, order, share }, from) => {
        const key = share === undefined ? undefined : new WatchKey();
        const backlog = new Backlog(key?.cipherWith(share!, watch));
        const stop = await supervisor.watch(id, order, backlog);
        if (stop) void this.#send(from, { watch, share: key?.share }, backlog).finally(stop);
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
    const key = new WatchKey();
    this.#watchers.set(watch, { watcher, key, count: 0, silence: setTimeout(lost, KEEPALIVE_MS + ANSWER_MS).unref() });
    let found = false;
    try {
      found = await this.#calls.call(node, 'watch', { watch, id, order, share: key.share }, ANSWER_MS);
    } finally {
      if (!found) this.#forget(watch);
    }
    return found ? () => this.#forget(watch) : undefined;
  }

  #forget(watch: string): void {
    clearTimeout(this.#watchers.get(watch)?.silence);
    this.#watchers.delete(watch);
  }

  #show({ watch, frames, end, share }: Batch): boolean {
    const watching = this.#watchers.get(watch);
    if (!watching) return false;
    const { watcher, silence, key } = watching;
    silence.refresh();
    if (share !== undefined) watching.cipher ??= key.cipherWith(share, watch);
    const opened = (data: Buffer): Buffer => watching.cipher?.decrypt(watching.count++, data) ?? data;
    for (const frame of frames) {
      watcher.frame(
        frame.type === 'resize' ? frame : { type: 'output', data: opened(Buffer.from(frame.data, 'base64')) },
      );
    }
    if (end === undefined) return true;
    this.#forget(watch);
    watcher.end(end);
    return false;
  }

  async #send(node: string, heading: Pick<Batch, 'watch' | 'share'>, backlog: Backlog): Promise<void> {
    for (let quietMs = 0; ; quietMs += BATCH_MS) {
      await pause(BATCH_MS, undefined, { ref: false });
      const batch = backlog.take();
      if (batch.frames.length === 0 && batch.end === undefined && quietMs < KEEPALIVE_MS) continue;
      if (!(await this.#calls.call(node, 'show', { ...heading, ...batch }, ANSWER_MS).catch(() => false))) return;
      quietMs = 0;
    }
  }
}

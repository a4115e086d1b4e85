// Session workers load this file, so it imports nothing of the emulator.
import type { MessagePort } from 'node:worker_threads';
import { type Step, type TextLine, weightOfStep } from '@sallyport/audit';
import type { ScreenBatch, ScreenReader } from '../evidence/index.ts';
import { ScreenPort } from './port.ts';

/** Of one user, from one worker. While more than this waits for the thread, their further output is skipped. */
const MAX_SENT_BYTES = 8 * 1024 * 1024;
/** A worker that has had no terminal for this long lets the thread go. */
const UNUSED_MS = 60_000;

/** A view would be cloned with all the memory behind it. So all the data moves into one buffer of its own. */
function packed(steps: readonly Step[], bytes: number): { steps: Step[]; buffer: ArrayBuffer } {
  const all = new Uint8Array(bytes);
  let end = 0;
  const copies = steps.map((step) => {
    if (step.kind !== 'output') return step;
    all.set(step.data, end);
    return { ...step, data: all.subarray(end, (end += step.data.length)) };
  });
  return { steps: copies, buffer: all.buffer };
}

/** A worker's way to the screen thread. It connects when a terminal needs it, and again after the thread has died. */
export class ScreenClient {
  readonly #join: (port: MessagePort) => void;
  readonly #sentBytes = new Map<string, number>();
  readonly #recordings = new Set<string>();
  #port: ScreenPort | undefined;
  #unused: NodeJS.Timeout | undefined;

  constructor(join: (port: MessagePort) => void) {
    this.#join = join;
  }

  readerFor(user: string): ScreenReader {
    return {
      read: (batch) => this.#read(batch, user),
      picture: async (recording) => this.#port!.rpc.call('picture', recording, user),
    };
  }

  close(): void {
    clearTimeout(this.#unused);
    this.#port?.close();
  }

  async #read(batch: ScreenBatch, user: string): Promise<TextLine[]> {
    const sent = this.#sentBytes.get(user) ?? 0;
    if (sent > MAX_SENT_BYTES && !batch.isLast) throw new Error('The screen thread is behind');
    const bytes = batch.steps.reduce((sum, step) => sum + weightOfStep(step), 0);
    const weight = batch.known.reduce((sum, line) => sum + line.length, bytes + 1);
    const { steps, buffer } = packed(batch.steps, bytes);
    if (!this.#port || this.#port.isClosed) this.#port = new ScreenPort(this.#join);
    clearTimeout(this.#unused);
    this.#recordings.add(batch.recording);
    this.#sentBytes.set(user, sent + weight);
    try {
      return await this.#port.rpc.callWith({ transfer: [buffer] }, 'read', { ...batch, steps }, user);
    } finally {
      const left = this.#sentBytes.get(user)! - weight;
      if (left > 0) this.#sentBytes.set(user, left);
      else this.#sentBytes.delete(user);
      if (batch.isLast && this.#recordings.delete(batch.recording) && this.#recordings.size === 0) {
        this.#unused = setTimeout(() => this.close(), UNUSED_MS).unref();
      }
    }
  }
}

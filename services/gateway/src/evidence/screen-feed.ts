import {
  type Frame,
  SCREEN_GAP_NOTICE,
  SkipAhead,
  type Step,
  type TextLine,
  skipped,
  splitTail,
  stepOf,
} from '@sallyport/audit';
import type { ScreenBatch, ScreenReader, TerminalFrame } from './types.ts';

/** How long a chunk waits for its lines. Later ones go with the next chunk. */
const LINES_MS = 50;
/** How long the end of a recording waits for the last lines. Its chunks are stored by then. */
const END_MS = 10_000;
/** After this, a watch opens without what only the screen thread has. */
const PICTURE_MS = 5000;
/** Of output that the screen has yet to get, a watch opens with this much. */
const UNREAD_BYTES = 256 * 1024;
/** A flood is over when no chunk has followed for this long. */
const FLOOD_END_MS = 1000;
const MAX_KNOWN_LINES = 1024;

function orAfter<Value>(milliseconds: number, promise: Promise<Value>): Promise<Value | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, milliseconds, undefined);
    void promise.then(resolve, () => resolve(undefined)).then(() => clearTimeout(timer));
  });
}

/**
 * Sends the frames of one terminal to its screen, a chunk at a time, and gathers the lines that come back. Whatever
 * becomes of the screen, nothing here rejects or waits for long.
 */
export class ScreenFeed {
  readonly #reader: ScreenReader;
  readonly #terminal: Pick<ScreenBatch, 'recording' | 'findsLines'>;
  readonly #onLines: () => void;
  readonly #skipAhead = new SkipAhead();
  /** After the steps that were sent. */
  #size: ScreenBatch['size'];
  #isFirst = true;
  #lastMs = 0;
  /** What stands for steps that could not be sent. */
  #missed: Step[] = [];
  /** The stream's latest lines, until they are sent. */
  #known: readonly TextLine[] = [];
  #lines: TextLine[] = [];
  #hasGap = false;
  #floodTimer: NodeJS.Timeout | undefined;

  /** `onLines` is called when there are lines to `take`. */
  constructor(
    reader: ScreenReader,
    terminal: Pick<ScreenBatch, 'recording' | 'findsLines' | 'size'>,
    onLines: () => void,
  ) {
    this.#reader = reader;
    this.#terminal = { recording: terminal.recording, findsLines: terminal.findsLines };
    this.#size = { cols: terminal.size.cols, rows: terminal.size.rows };
    this.#onLines = onLines;
  }

  get hasLines(): boolean {
    return this.#lines.length > 0;
  }

  /** `known` are the lines that the stream gave for these frames. It gives a short wait for the screen's, if any. */
  write(frames: readonly Frame[], known: readonly TextLine[]): (() => Promise<unknown>) | undefined {
    for (const frame of frames) this.#skipAhead.add(frame);
    clearTimeout(this.#floodTimer);
    this.#floodTimer = this.#skipAhead.isFlooded ? setTimeout(() => this.#endFlood(), FLOOD_END_MS) : undefined;
    this.#known = this.#terminal.findsLines ? known.slice(-MAX_KNOWN_LINES) : [];
    const answered = this.#send(false);
    return answered && this.#terminal.findsLines ? () => orAfter(LINES_MS, answered) : undefined;
  }

  take(): TextLine[] {
    return this.#lines.splice(0);
  }

  /** The screen, and then `unread`, which are the frames that have yet to be written here. */
  async show(unread: readonly Frame[]): Promise<TerminalFrame[]> {
    this.#endFlood();
    const size = this.#size;
    const [head, tail] = splitTail(
      unread.flatMap((frame) => stepOf(frame) ?? []),
      UNREAD_BYTES,
    );
    const after = [...skipped(head), ...tail].flatMap((step): TerminalFrame[] => {
      if (step.kind === 'resize') return [{ type: 'resize', cols: step.cols, rows: step.rows }];
      // A view would be cloned with all the memory behind it.
      return step.kind === 'output' ? [{ type: 'output', data: new Uint8Array(step.data) }] : [];
    });
    const data = this.#isFirst ? undefined : await orAfter(PICTURE_MS, this.#reader.picture(this.#terminal.recording));
    return [{ type: 'resize', ...size }, ...(data?.length ? [{ type: 'output', data } as const] : []), ...after];
  }

  /** Resolves when the last lines can be taken. */
  async end(): Promise<void> {
    clearTimeout(this.#floodTimer);
    this.#skipAhead.endFlood();
    const answered = this.#send(true);
    if (answered && this.#terminal.findsLines && !(await orAfter(END_MS, answered))) this.#noteGap(this.#lastMs);
  }

  #endFlood(): void {
    this.#skipAhead.endFlood();
    void this.#send(false);
  }

  #send(isLast: boolean): Promise<true> | undefined {
    const taken = this.#skipAhead.take();
    if (taken.length === 0 && (!isLast || this.#isFirst)) return undefined;
    const steps = [...this.#missed.splice(0), ...taken];
    const known = this.#known.map(({ text }) => text);
    this.#known = [];
    const batch = { ...this.#terminal, size: this.#size, steps, known, isFirst: this.#isFirst, isLast };
    const { cols, rows } = steps.findLast((step) => step.kind === 'resize') ?? this.#size;
    const firstMs = steps[0]?.atMs ?? this.#lastMs;
    this.#size = { cols, rows };
    this.#isFirst = false;
    this.#lastMs = steps.at(-1)?.atMs ?? firstMs;
    return this.#reader.read(batch).then(
      (found) => {
        for (const line of found) {
          if (line.text === SCREEN_GAP_NOTICE) this.#noteGap(line.atMs);
          else this.#lines.push(line);
        }
        if (this.hasLines) this.#onLines();
        return true;
      },
      () => {
        this.#missed = [
          { kind: 'gap', atMs: firstMs },
          { kind: 'resize', atMs: this.#lastMs, ...this.#size },
        ];
        this.#noteGap(firstMs);
        if (this.hasLines) this.#onLines();
        return true;
      },
    );
  }

  #noteGap(atMs: number): void {
    if (!this.#hasGap && this.#terminal.findsLines) this.#lines.push({ atMs, text: SCREEN_GAP_NOTICE });
    this.#hasGap = true;
  }
}

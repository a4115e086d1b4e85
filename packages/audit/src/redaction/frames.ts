import type { Frame, StreamKind, TextLine } from '../recording/index.ts';
import type { Redactor } from './redactor.ts';
import { markerOf } from './scan.ts';
import { type Patience, SecretStream } from './stream.ts';

type DataFrame = Extract<Frame, { data: Uint8Array }>;

/** Frames are read together once this much is new, or when they are due. So an echo costs nothing. */
const BATCH_BYTES = 64 * 1024;
/** What a frame counts for beyond its data. */
const FRAME_BYTES = 128;
/** Backspace, escape and delete. */
const EDITING_BYTES = [0x08, 0x1b, 0x7f];
const MAX_HELD_FRAMES = 4096;
/** The longest that the start of a secret waits for the rest: enough to type one. */
export const MAX_HOLD_MS = 30_000;

const asBuffer = (data: Uint8Array): Buffer => Buffer.from(data.buffer, data.byteOffset, data.length);

/** Redacts the frames of one recording. It has no timer: its owner calls `release` while frames are `held`. */
export class FrameRedactor {
  readonly #redactor: Redactor;
  readonly #emit: (frame: Frame) => void;
  readonly #streams: Partial<Record<StreamKind, SecretStream>> = {};
  #cols: number;
  #held: DataFrame[] = [];
  #newBytes = 0;
  #lastMs = 0;
  #hasEdits = false;

  /** `cols` is the width of the terminal, if there is one. */
  constructor(redactor: Redactor, cols: number | undefined, emit: (frame: Frame) => void) {
    this.#redactor = redactor;
    this.#emit = emit;
    this.#cols = cols === undefined ? 0 : cols || 80;
  }

  /** The frames that have not left, as they came. */
  get held(): readonly Frame[] {
    return this.#held;
  }

  /** The frame's bytes are never changed. */
  write(frame: Frame): void {
    if ('data' in frame) {
      this.#hasEdits ||= this.#cols > 0 || EDITING_BYTES.some((byte) => asBuffer(frame.data).includes(byte));
      this.#held.push(frame);
      this.#newBytes += FRAME_BYTES + frame.data.length;
      if (this.#newBytes >= BATCH_BYTES) this.#judge('line', frame.atMs);
      return;
    }
    this.release(frame.atMs);
    if (frame.kind === 'resize') this.#cols = frame.cols || this.#cols;
    this.#give(frame);
  }

  /** Lets everything go but what may be the start of a secret, and that too once it has waited `MAX_HOLD_MS`. */
  release(nowMs: number): void {
    if (this.#newBytes > 0 || this.#held.some(({ atMs }) => nowMs - atMs >= MAX_HOLD_MS)) this.#judge('secret', nowMs);
  }

  /** The rest of this stream is not recorded. */
  cut(kind: StreamKind, nowMs: number): void {
    this.#judge('secret', nowMs, kind);
  }

  end(): void {
    this.#judge('end', 0);
  }

  /** Redacts lines for the index again, unless they can only be as the streams had them. */
  lines(lines: TextLine[]): TextLine[] {
    return this.#cols > 0 || this.#hasEdits ? this.#redactor.lines(lines) : lines;
  }

  #stream(kind: StreamKind): SecretStream {
    const reading = kind !== 'input' ? 'screen' : this.#cols > 0 ? 'keys' : 'plain';
    const stream = (this.#streams[kind] ??= new SecretStream(this.#redactor, reading, 0));
    if (reading === 'screen') stream.cols = this.#cols;
    return stream;
  }

  #judge(patience: Patience, nowMs: number, cut?: StreamKind): void {
    const frames = this.#held;
    const leaving: Frame[][] = frames.map(() => []);
    const staying: DataFrame[][] = frames.map(() => []);
    for (const kind of new Set(frames.map((frame) => frame.kind))) {
      const own = frames.filter((frame) => frame.kind === kind);
      const isOverdue = kind === cut || own.length > MAX_HELD_FRAMES || nowMs - own[0]!.atMs >= MAX_HOLD_MS;
      const parts = own.map(({ data }) => data);
      const { start, end, mask } = this.#stream(kind).judge(parts, isOverdue ? 'overdue' : patience);
      let at = start;
      for (const [index, frame] of frames.entries()) {
        if (frame.kind !== kind) continue;
        const { atMs, data } = frame;
        const count = Math.max(0, Math.min(data.length, end - at));
        const shown = mask ? mask.apply(at, at + count) : data.subarray(0, count);
        // Markers can make a frame many times as long.
        const most = Math.max(count, BATCH_BYTES);
        for (let from = 0; from < shown.length; from += most) {
          leaving[index]!.push({ kind, atMs, data: shown.subarray(from, from + most) });
        }
        for (const [secret, offset] of mask?.unmarked ?? []) {
          if (offset >= at && offset < at + count)
            leaving[index]!.push({ kind: 'marker', atMs, label: markerOf(secret) });
        }
        if (count < data.length) staying[index]!.push({ kind, atMs, data: data.subarray(count) });
        at += data.length;
      }
    }
    this.#held = staying.flat();
    this.#newBytes = 0;
    for (const frame of leaving.flat()) this.#give(frame);
  }

  /** What was held leaves after later frames of other streams, and time must not run backwards. */
  #give(frame: Frame): void {
    this.#emit(frame.atMs < this.#lastMs ? { ...frame, atMs: this.#lastMs } : frame);
    this.#lastMs = Math.max(this.#lastMs, frame.atMs);
  }
}

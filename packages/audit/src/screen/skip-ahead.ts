import type { Frame } from '../recording/chunk.ts';

/** What a screen is given. At a `gap`, output was left out. */
export type Step =
  | { readonly kind: 'output'; readonly atMs: number; readonly data: Uint8Array }
  | Extract<Frame, { kind: 'resize' }>
  | { readonly kind: 'gap'; readonly atMs: number };

/** A terminal may put this many bytes through the emulator at once, and earns them back at the rate below. */
const BURST_BYTES = 1024 * 1024;
const REFILL_BYTES_PER_MS = 64;
/** What a step costs beyond its bytes. */
const STEP_BYTES = 32;
/** The end of a flood is kept, since it is what stays on the screen. */
const TAIL_BYTES = 16 * 1024;
/** A flood has ended when the terminal is quiet for this long. */
const PAUSE_MS = 100;

const CARRIAGE_RETURN = 0x0d;
const ESCAPE = 0x1b;

/** A screen gets what the user was shown, and never what they typed. */
export function stepOf(frame: Frame): Step | undefined {
  if (frame.kind === 'input' || frame.kind === 'marker') return undefined;
  return frame.kind === 'resize' ? frame : { kind: 'output', atMs: frame.atMs, data: frame.data };
}

export const weightOfStep = (step: Step): number => STEP_BYTES + (step.kind === 'output' ? step.data.length : 0);

/** Output that was cut must not begin inside a character or a control sequence. */
function fromCleanStart(data: Uint8Array): Uint8Array {
  const start = Math.min(...[ESCAPE, CARRIAGE_RETURN].map((byte) => data.indexOf(byte)).filter((index) => index >= 0));
  if (start < Infinity) return data.subarray(start);
  const character = data.subarray(0, 4).findIndex((byte) => (byte & 0xc0) !== 0x80);
  return data.subarray(Math.max(0, character));
}

/** Splits steps where about `bytes` of them are left. */
export function splitTail(steps: readonly Step[], bytes = TAIL_BYTES): [head: Step[], tail: Step[]] {
  let index = steps.length;
  while (index > 0 && bytes >= weightOfStep(steps[index - 1]!)) bytes -= weightOfStep(steps[--index]!);
  const cut = steps[index - 1];
  if (cut?.kind !== 'output' || bytes <= STEP_BYTES) return [steps.slice(0, index), steps.slice(index)];
  const end = fromCleanStart(cut.data.subarray(STEP_BYTES - bytes));
  return [
    [...steps.slice(0, index - 1), { ...cut, data: cut.data.subarray(0, cut.data.length - end.length) }],
    [{ ...cut, data: end }, ...steps.slice(index)],
  ];
}

/** What stands for steps that are left out: a gap, and the size that they ended with. */
export function skipped(steps: readonly Step[]): Step[] {
  if (steps.length === 0) return [];
  const resize = steps.findLast(({ kind }) => kind === 'resize');
  return [{ kind: 'gap', atMs: steps[0]!.atMs }, ...(resize ? [resize] : [])];
}

/** Passes on what a terminal shows, and of a flood only the start and the end. It copies nothing. */
export class SkipAhead {
  #steps: Step[] = [];
  /** The latest of a flood that goes on. */
  #flood: Step[] | undefined;
  #floodBytes = 0;
  #allowance = BURST_BYTES;
  #lastMs = 0;

  get isFlooded(): boolean {
    return this.#flood !== undefined;
  }

  add(frame: Frame): void {
    const step = stepOf(frame);
    if (!step) return;
    const elapsedMs = Math.max(0, step.atMs - this.#lastMs);
    this.#lastMs += elapsedMs;
    this.#allowance = Math.min(BURST_BYTES, this.#allowance + elapsedMs * REFILL_BYTES_PER_MS);
    if (elapsedMs >= PAUSE_MS) this.endFlood();
    if (!this.#flood && this.#allowance >= weightOfStep(step)) {
      this.#allowance -= weightOfStep(step);
      this.#steps.push(step);
      return;
    }
    (this.#flood ??= []).push(step);
    this.#floodBytes += weightOfStep(step);
    if (this.#floodBytes > 8 * TAIL_BYTES) this.#trim();
  }

  /** Lets the end of a flood through, as a pause would. */
  endFlood(): void {
    if (!this.#flood) return;
    this.#trim();
    this.#steps.push(...this.#flood);
    this.#flood = undefined;
    this.#floodBytes = 0;
  }

  take(): Step[] {
    return this.#steps.splice(0);
  }

  #trim(): void {
    const [head, tail] = splitTail(this.#flood!);
    this.#flood = [...skipped(head), ...tail];
    this.#floodBytes = TAIL_BYTES;
  }
}

import {
  type Screen,
  type ScreenText,
  type Step,
  type TextLine,
  type loadScreens,
  splitTail,
  weightOfStep,
} from '@sallyport/audit';
import type { ScreenBatch } from '../evidence/index.ts';
import type { ScreenStatus } from './protocol.ts';
import { Allowance, Stopwatch, TimeBudget } from './time-budget.ts';

/** A terminal that is quiet for this long keeps only a snapshot. */
export const IDLE_MS = 3000;
/** Beyond either, the terminal that has been quiet longest does so sooner. A cell takes 12 bytes. */
const MAX_EMULATORS = 256;
const MAX_CELLS = 4 * 1024 * 1024;
/** A command stands just before its output, and the next one just after it. So much at each end of a batch goes first. */
const END_BYTES = 2048;
/** Of the reserve, this much is for those ends alone. */
const ENDS_MS = 50;

/** The parts of a batch in their order, each with the time by which it must be played. */
function parts(
  steps: readonly Step[],
  { bulkMs, totalMs }: ReturnType<TimeBudget['grant']>,
): [readonly Step[], number][] {
  const bytes = steps.reduce((sum, step) => sum + weightOfStep(step), 0);
  if (bytes <= 2 * END_BYTES) return [[steps, totalMs]];
  const [start, rest] = splitTail(steps, bytes - END_BYTES);
  const [middle, end] = splitTail(rest, END_BYTES);
  const [bulk, tail] = splitTail(middle);
  return [
    [start, totalMs],
    [bulk, bulkMs],
    [tail, totalMs - ENDS_MS],
    [end, totalMs],
  ];
}

interface Terminal {
  readonly screen: Screen;
  readonly text: ScreenText | undefined;
  readonly user: string;
  readonly allowance: Allowance;
  /** From its first picture on. */
  forPictures?: Allowance;
  usedAtMs: number;
}

/** The screens of all running terminals, each known by its recording. */
export class LiveScreens {
  readonly #screens: Awaited<ReturnType<typeof loadScreens>>;
  readonly #now: () => number;
  readonly #budget = new TimeBudget();
  /** Guests decide how many are made, so they must not take the time in which the owner's lines are read. */
  readonly #pictureBudget = new TimeBudget();
  readonly #terminals = new Map<string, Terminal>();
  /** Those that have an emulator, the least recently used first. */
  readonly #awake = new Set<Terminal>();
  #skips = 0;

  constructor(screens: Awaited<ReturnType<typeof loadScreens>>, now: () => number = () => performance.now()) {
    this.#screens = screens;
    this.#now = now;
  }

  read(batch: ScreenBatch, user: string): TextLine[] {
    const { recording, steps } = batch;
    const terminal = this.#terminals.get(recording) ?? this.#open(batch, user);
    const { screen, text } = terminal;
    this.#touch(terminal);
    const stopwatch = new Stopwatch();
    const granted = this.#budget.grant(terminal.allowance, user, this.#now());
    text?.expect(batch.known);
    const played = parts(steps, granted).map(([part, limitMs]) => screen.play(part, stopwatch.within(limitMs)));
    if (played.includes(false)) this.#skips++;
    if (batch.isLast) this.drop(recording);
    const lines = text?.take() ?? [];
    this.#budget.use(terminal.allowance, user, this.#now(), stopwatch.elapsedMs);
    return lines;
  }

  picture(recording: string): Uint8Array {
    const terminal = this.#terminals.get(recording);
    if (!terminal) return new Uint8Array();
    const allowance = (terminal.forPictures ??= new Allowance());
    const stopwatch = new Stopwatch();
    const { totalMs } = this.#pictureBudget.grant(allowance, terminal.user, this.#now());
    const picture = terminal.screen.picture(totalMs <= 0);
    if (totalMs > 0) this.#pictureBudget.use(allowance, terminal.user, this.#now(), stopwatch.elapsedMs);
    this.#touch(terminal);
    return picture;
  }

  drop(recording: string): void {
    const terminal = this.#terminals.get(recording);
    if (!terminal) return;
    this.#terminals.delete(recording);
    this.#awake.delete(terminal);
    terminal.screen.end();
  }

  /** Parks the terminals that have gone quiet. */
  sweep(): ScreenStatus {
    for (const terminal of this.#awake) if (this.#now() - terminal.usedAtMs >= IDLE_MS) this.#park(terminal);
    for (const budget of [this.#budget, this.#pictureBudget]) budget.sweep(this.#now());
    const status = { terminals: this.#terminals.size, emulators: this.#awake.size, skips: this.#skips };
    this.#skips = 0;
    return status;
  }

  #open({ recording, size, isFirst, findsLines, steps }: ScreenBatch, user: string): Terminal {
    const text = findsLines ? new this.#screens.ScreenText() : undefined;
    const screen = new this.#screens.Screen(size.cols, size.rows, text);
    const terminal = { screen, text, user, allowance: new Allowance(), usedAtMs: 0 };
    // What came before went to a thread that is gone.
    if (!isFirst) text?.skipped(steps[0]?.atMs ?? 0);
    this.#terminals.set(recording, terminal);
    return terminal;
  }

  #touch(terminal: Terminal): void {
    terminal.usedAtMs = this.#now();
    this.#awake.delete(terminal);
    let cells = 0;
    for (const { screen } of this.#awake) cells += screen.cells;
    for (const oldest of this.#awake) {
      if (this.#awake.size < MAX_EMULATORS && cells <= MAX_CELLS) break;
      cells -= oldest.screen.cells;
      this.#park(oldest);
    }
    this.#awake.add(terminal);
  }

  #park(terminal: Terminal): void {
    const stopwatch = new Stopwatch();
    this.#awake.delete(terminal);
    terminal.screen.park();
    terminal.text?.forget();
    this.#budget.use(terminal.allowance, terminal.user, this.#now(), stopwatch.elapsedMs);
  }
}

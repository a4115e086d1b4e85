import { Emulator, SCROLLBACK_ROWS, type Size, boundedSize, cellsOf } from './emulator.ts';
import { ErasedAtWrap } from './erased-at-wrap.ts';
import { KnownPrompts } from './prompts.ts';
import { ScreenLine, endLineAt } from './screen-line.ts';
import { type Step, skipped } from './skip-ahead.ts';
import { type Token, Tokenizer } from './tokens.ts';

/** What reads a screen. It is told when a line is complete, and must take what it needs before it returns. */
export interface ScreenObserver {
  /** A line feed ends a line that was printed from left to right, so the stream has it just as the screen does. */
  printed?(screen: Emulator, atMs: number): void;
  /**
   * The cursor leaves any other line, or the screen is wiped under it. `isEntered` if it is no redraw: a line
   * feed outside a full-screen program, or a line that scrolls out of reach.
   */
  left(line: ScreenLine, atMs: number, isEntered: boolean, screen: Emulator): void;
  /** Text is printed in a full-screen program, and the cursor is not hidden as it is for a redraw. */
  echoed?(): void;
  /** A frame has ended, with the cursor on this line. */
  rested(line: ScreenLine, screen: Emulator, atMs: number): void;
  /** Bracketed paste is turned on or off. Shells have it on while a command is being typed. */
  editing?(isOn: boolean, screen: Emulator, atMs: number): void;
  /** Output was skipped. */
  skipped(atMs: number): void;
}

const LINE_FEEDS = new Set(['\n', '\v', '\f', 'ESCD', 'ESCE']);
const csi = (finals: string): string[] => [...finals].map((final) => `CSI${final}`);
/** These may take the cursor to another line. Those after them may take it to another pane. */
const JUMPS = new Set(['ESC8', 'ESCM', ...csi('ABEFHdefru')]);
const STEPS = new Set(['\r', ...csi('CDG`a')]);
const WIPES = new Set(['ESCc', ...csi('LMST')]);
/** Modes that change the screen, or hide the cursor for a redraw. */
const WIPING_MODES = /(^|;)(25|47|1047|1049)(;|$)/;
const BRACKETED_PASTE = /(^|;)2004(;|$)/;
/** These leave a line as its stream has it. */
const HARMLESS = new Set(['\t', '\x07', 'CSIm', 'CSI?h', 'CSI?l', 'ESC(B', 'ESC\\', 'ESC=', 'ESC>']);
/** Only a huge screen of noise is larger. It resumes blank, as after a gap. */
const MAX_SNAPSHOT_BYTES = 256 * 1024;
/** The clock is read after this many tokens of text, and after each sequence that is not harmless. */
const TOKENS_PER_CHECK = 16;

/** One terminal's screen. It has an emulator only from its first use until `park`. */
export class Screen {
  readonly #observer: ScreenObserver | undefined;
  #size: Size;
  #tokenizer = new Tokenizer();
  #emulator: Emulator | undefined;
  #snapshot: Uint8Array | undefined;
  #atMs = 0;
  /** How the cursor's line came about: `printed` from left to right, then `returned` to its start, or else `edited`. */
  #history: 'printed' | 'returned' | 'edited' = 'printed';
  /** A frame has ended on that line, as one does after each key. */
  #hasRested = false;
  #printedChars = 0;
  readonly #tmuxFault = new ErasedAtWrap();
  readonly #prompts = new KnownPrompts();

  constructor(cols: number | null, rows: number | null, observer?: ScreenObserver) {
    this.#size = boundedSize(cols, rows);
    this.#observer = observer;
  }

  /** How many cells its emulator has. */
  get cells(): number {
    return this.#emulator ? cellsOf(this.#size) : 0;
  }

  get snapshotBytes(): number {
    return this.#snapshot?.length ?? 0;
  }

  get #screen(): Emulator {
    this.#emulator ??= new Emulator(this.#size, this.#snapshot, this.#prompts);
    this.#snapshot = undefined;
    return this.#emulator;
  }

  /** Once `hasTime` says no, the rest is skipped but for its last size. Gives whether all was played. */
  play(steps: readonly Step[], hasTime: () => boolean = () => true): boolean {
    const stop = steps.findIndex((step) => !hasTime() || !this.#step(step, hasTime));
    if (stop >= 0) for (const step of skipped(steps.slice(stop))) this.#step(step, hasTime);
    return stop < 0;
  }

  /** The terminal has closed, so the line at the cursor is as complete as it will be. */
  end(): void {
    if (this.#history === 'edited' && (this.#emulator ?? this.#snapshot)) this.#leave();
    this.#discard();
  }

  /** Trades the emulator for a snapshot, from which the next use goes on as if nothing had happened. */
  park(): void {
    if (!this.#emulator) return;
    const snapshot = this.#emulator.snapshot();
    this.#discard();
    if (snapshot.length <= MAX_SNAPSHOT_BYTES) this.#snapshot = snapshot;
    else this.#observer?.skipped(this.#atMs);
  }

  /**
   * Output that brings a new terminal of this size to this state, so that the next frame can follow it. One that
   * `isPlain` has no colours, and takes far less time.
   */
  picture(isPlain = false): Uint8Array {
    return new Uint8Array(Buffer.concat([Buffer.from(this.#screen.picture(isPlain)), this.#tokenizer.unfinished]));
  }

  #step(step: Step, hasTime: () => boolean): boolean {
    this.#atMs = step.atMs;
    if (step.kind === 'output') return this.#write(step.data, hasTime);
    if (step.kind === 'gap') {
      this.#tokenizer = new Tokenizer();
      this.#observer?.skipped(this.#atMs);
      return true;
    }
    const size = boundedSize(step.cols, step.rows);
    if (size.cols === this.#size.cols && size.rows === this.#size.rows) return true;
    if (this.#emulator ?? this.#snapshot) this.#resize(size, hasTime);
    this.#size = size;
    return true;
  }

  #resize(size: Size, hasTime: () => boolean): void {
    // Without time the screen starts blank, since resizes alone could keep the thread busy.
    if (!hasTime()) {
      this.#discard();
      return this.#observer?.skipped(this.#atMs);
    }
    // The cursor's line may be cut, and a shell that has already accepted it does not draw it again.
    if (this.#history === 'edited' && (size.cols < this.#size.cols || size.rows < this.#size.rows)) this.#leave();
    this.#screen.resize(size);
  }

  #discard(): void {
    this.#emulator?.dispose();
    this.#emulator = this.#snapshot = undefined;
  }

  #write(data: Uint8Array, hasTime: () => boolean): boolean {
    const screen = this.#screen;
    const observer = this.#observer;
    let count = 0;
    for (const token of this.#tokenizer.read(data)) {
      const isCheap = token.code.length <= 1 || token.code === 'CSIm';
      if ((!isCheap || ++count % TOKENS_PER_CHECK === 0) && !hasTime()) return false;
      if (observer) this.#observe(token, screen, observer);
      else screen.write(token);
      if (!screen.hasTooManyMarks()) continue;
      this.#discard();
      return false;
    }
    if (!observer) return true;
    const line = new ScreenLine(screen);
    this.#hasRested ||= line.text !== '';
    if (screen.showsCursor) this.#prompts.learn(line.text);
    observer.rested(line, screen, this.#atMs);
    return true;
  }

  #observe(token: Token, screen: Emulator, observer: ScreenObserver): void {
    const { code, parameters } = token;
    this.#tmuxFault.before(token, screen);
    if (code === '') return this.#print(token, screen);
    if (LINE_FEEDS.has(code)) return this.#feed(token, screen, observer);
    const isMode = code === 'CSI?h' || code === 'CSI?l';
    if (isMode && BRACKETED_PASTE.test(parameters)) {
      observer.editing?.(code === 'CSI?h', screen, this.#atMs);
      if (code === 'CSI?l' && !screen.isAlternate) this.#endCommand(screen);
    }
    const wipes = isMode
      ? WIPING_MODES.test(parameters)
      : WIPES.has(code) || (code === 'CSIJ' && Number(parameters) > 0);
    if (wipes) this.#leave();
    // What has scrolled off does not go on in what is drawn on a cleared screen.
    if (code === 'CSIJ' && (parameters === '2' || screen.x + screen.y === 0)) endLineAt(screen, -1);
    const mayLeave = JUMPS.has(code) || (screen.isAlternate && STEPS.has(code));
    const line = mayLeave ? new ScreenLine(screen) : undefined;
    screen.write(token);
    if (line && !line.has(screen.x, screen.y)) observer.left(line, this.#atMs, false, screen);
    if (code === '\r') {
      if (this.#history === 'printed' && screen.row(screen.y)!.getTrimmedLength() > 0) this.#history = 'returned';
    } else if (
      wipes ||
      !(HARMLESS.has(code) || (code === 'CSIK' && parameters === '' && this.#history === 'printed'))
    ) {
      this.#history = 'edited';
    }
  }

  #print(token: Token, screen: Emulator): void {
    if (this.#history === 'returned') this.#history = 'edited';
    screen.write(token);
    if (screen.isAlternate && screen.showsCursor) this.#observer?.echoed?.();
    if (this.#history !== 'edited' || screen.isAlternate) return;
    // A line that outgrows the screen is read in overlapping parts, before its start is lost.
    this.#printedChars += token.text.length;
    if (this.#printedChars * 2 > screen.cols * (screen.rows + SCROLLBACK_ROWS)) this.#leave(true);
  }

  #feed(token: Token, screen: Emulator, observer: ScreenObserver): void {
    // The next row may yet turn out to go on from an edited one that is all but full.
    const mayGoOn = this.#history === 'edited' && screen.row(screen.y)!.getTrimmedLength() >= screen.cols - 1;
    if (this.#history !== 'edited' && !(screen.row(screen.y)!.isWrapped && new ScreenLine(screen).mayBePadded)) {
      observer.printed?.(screen, this.#atMs);
      // Some line editors wrap with a line feed, so a row that was typed may go on.
      if (!this.#hasRested && !screen.isAlternate) endLineAt(screen, screen.y);
    } else {
      observer.left(new ScreenLine(screen), this.#atMs, !screen.isAlternate, screen);
    }
    screen.write(token);
    const isNew = !mayGoOn && screen.x === 0 && screen.row(screen.y)!.getTrimmedLength() === 0;
    this.#history = isNew && new ScreenLine(screen).first === screen.y ? 'printed' : 'edited';
    this.#hasRested = false;
    this.#printedChars = 0;
  }

  /** A shell has accepted the line at the cursor, or the one above it. What it prints next is no part of that. */
  #endCommand(screen: Emulator): void {
    // bash prints a space to wrap a command that fills its row.
    const isBlank = screen.row(screen.y)!.translateToString(true, 0, screen.cols).trim() === '';
    if (!isBlank) return endLineAt(screen, new ScreenLine(screen).last);
    this.#leave();
    endLineAt(screen, screen.y - 1);
  }

  #leave(isFinal = false): void {
    this.#printedChars = 0;
    this.#observer?.left(new ScreenLine(this.#screen), this.#atMs, isFinal, this.#screen);
  }
}

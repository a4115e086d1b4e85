// oxlint-disable-next-line import/default -- Node loads the CommonJS build, which has only a default export.
import unicode from '@xterm/addon-unicode11';
import xterm, { type IMarker, type Terminal } from '@xterm/headless';
import { pictureOf } from './picture.ts';
import { KnownPrompts } from './prompts.ts';
import { restoreSnapshot, takeSnapshot } from './snapshot.ts';
import type { Token } from './tokens.ts';
import { type Core, type Row, coreOf } from './xterm-core.ts';

export interface Size {
  readonly cols: number;
  readonly rows: number;
}

/** Enough to read a command whole after its start has scrolled off the screen. */
export const SCROLLBACK_ROWS = 32;
const MAX_COLS = 1000;
const MAX_ROWS = 300;
/** xterm.js repeats these as often as it is told, though more than a row or a screen of them shows nothing new. */
const COUNTED: Readonly<Record<string, keyof Size>> = {
  CSIb: 'cols',
  CSII: 'cols',
  CSIZ: 'cols',
  CSIL: 'rows',
  CSIM: 'rows',
  CSIS: 'rows',
  CSIT: 'rows',
};
/** Each mode of a list may fill a screen. */
const MAX_MODES = 16;
/** Combining marks all go into one cell. Unicode's stream-safe format allows 30 of them. */
const MAX_CELL_CHARS = 32;
const MARK = '[\\p{Mn}\\p{Me}\\p{Cf}\\u1160-\\u11ff]';
const TOO_MANY_MARKS = new RegExp(`(${MARK}{${MAX_CELL_CHARS}})${MARK}+`, 'gu');
const NOT_LATIN = /[^\x00-\xff]/;
const MARKS = new RegExp(MARK, 'gu');
/** A mark takes several times the memory of a cell. A screen may hold one for every other cell, or this many. */
const MIN_MARKS = 2048;
/** Wrapping lines anew first makes all their rows, even those that there is no room for. */
const MAX_REFLOWED_ROWS = 8192;

/** A client may ask for any size, and gives 0 when it knows none. */
export function boundedSize(cols: number | null, rows: number | null): Size {
  return { cols: Math.max(2, Math.min(cols || 80, MAX_COLS)), rows: Math.min(rows || 24, MAX_ROWS) };
}

/** How many cells an emulator of this size has, on both of its screens. */
export const cellsOf = ({ cols, rows }: Size): number => cols * (2 * rows + SCROLLBACK_ROWS);

/** A terminal in which no token takes long. Nothing listens for its answers to queries. */
export class Emulator {
  readonly prompts: KnownPrompts;
  readonly #terminal: Terminal;
  readonly #core: Core;
  /** After this many more marks, those on the screen are counted. */
  #marksUntilCount = 0;

  constructor(size: Size, snapshot?: Uint8Array, prompts = new KnownPrompts()) {
    this.prompts = prompts;
    const options = { scrollback: SCROLLBACK_ROWS, allowProposedApi: true, disableStdin: true };
    this.#terminal = new xterm.Terminal({ ...size, ...options, logLevel: 'off' });
    this.#terminal.loadAddon(new unicode.Unicode11Addon());
    this.#terminal.unicode.activeVersion = '11';
    this.#core = coreOf(this.#terminal);
    if (snapshot) restoreSnapshot(this.#core, snapshot);
  }

  get cols(): number {
    return this.#terminal.cols;
  }

  get rows(): number {
    return this.#terminal.rows;
  }

  /** The cursor's column, which is `cols` when the next character will wrap. */
  get x(): number {
    return this.#core.buffers.active.x;
  }

  get y(): number {
    return this.#core.buffers.active.y;
  }

  /** Whether a full-screen program, such as tmux or vim, has the screen. */
  get isAlternate(): boolean {
    return this.#core.buffers.active === this.#core.buffers.alt;
  }

  get showsCursor(): boolean {
    return !this.#core.coreService.isCursorHidden;
  }

  /** Rows that have scrolled off the top have negative numbers. */
  row(y: number): Row | undefined {
    const { lines, ybase } = this.#core.buffers.active;
    return ybase + y >= 0 && y < this.rows ? lines.get(ybase + y) : undefined;
  }

  /** Gives a function that tells, once, where the cursor's row has moved to: -Infinity if it is gone. */
  followRow(): () => number {
    const marker: IMarker | undefined = this.#terminal.registerMarker();
    return () => {
      const y = !marker || marker.isDisposed ? -Infinity : marker.line - this.#core.buffers.normal.ybase;
      marker?.dispose();
      return y;
    };
  }

  /** Whether it holds more combining marks than any script needs. It must then be given up. */
  hasTooManyMarks(): boolean {
    if (this.#marksUntilCount >= 0) return false;
    const most = Math.max(MIN_MARKS, cellsOf(this) / 2);
    let marks = 0;
    for (const { lines } of [this.#core.buffers.normal, this.#core.buffers.alt]) {
      for (let index = 0; index < lines.length; index++) {
        const row = lines.get(index)!;
        for (const x of Object.keys(row._combined).map(Number)) {
          // xterm.js keeps the marks of a cell that was overwritten.
          if (row.isCombined(x)) marks += row._combined[x]!.length - 1;
          else delete row._combined[x];
        }
      }
    }
    this.#marksUntilCount = most / 4;
    return marks > most;
  }

  write({ code, text, parameters }: Token): void {
    const bound = COUNTED[code];
    if (code === 'CSIb' && !this.#repeatsOneCharacter()) return;
    if (code === '') text = NOT_LATIN.test(text) ? this.#withBoundedMarks(text) : text;
    else if (bound) text = `\x1b[${Math.min(Number.parseInt(parameters, 10) || 1, this[bound])}${code.at(-1)}`;
    else if (this.#erasesUpToLastCell(code, parameters)) text = `\x1b[${code === 'CSIJ' ? '' : '?'}2J`;
    else if (code.startsWith('CSI?') && parameters.split(';').length > MAX_MODES) return;
    this.#core._inputHandler.parse(text);
  }

  /** xterm.js then throws, as it looks for the row below. */
  #erasesUpToLastCell(code: string, parameters: string): boolean {
    if (code !== 'CSIJ' && code !== 'CSI?J') return false;
    return Number.parseInt(parameters, 10) === 1 && this.x >= this.cols - 1 && this.y === this.rows - 1;
  }

  /** xterm.js repeats a whole cell with its marks, and may add them all to that same cell. */
  #repeatsOneCharacter(): boolean {
    const x = this.x - ((this.#core._inputHandler._parser.precedingJoinState >> 1) & 3);
    const row = this.row(this.y)!;
    return !row.isCombined(x) && this.#core.unicodeService.wcwidth(row.getCodePoint(x)) > 0;
  }

  /** Terminals add a mark to the cell before the cursor. xterm.js does so only if it has just printed that cell. */
  #withBoundedMarks(text: string): string {
    const bounded = text.replace(TOO_MANY_MARKS, '$1');
    this.#marksUntilCount -= bounded.length - bounded.replace(MARKS, '').length;
    if (this.x === 0 || this.#core.unicodeService.wcwidth(bounded.codePointAt(0)!) > 0) return bounded;
    const row = this.row(this.y)!;
    const width = row.getWidth(this.x - 1) === 0 && this.x > 1 ? 2 : 1;
    this.#core._inputHandler._parser.precedingJoinState = width << 1;
    if (row.getString(this.x - width).length < MAX_CELL_CHARS) return bounded;
    const characters = [...bounded];
    const first = characters.findIndex((one) => this.#core.unicodeService.wcwidth(one.codePointAt(0)!) > 0);
    return first < 0 ? '' : characters.slice(first).join('');
  }

  resize({ cols, rows }: Size): void {
    const { normal, alt } = this.#core.buffers;
    if ((normal.lines.length * this.cols) / cols > MAX_REFLOWED_ROWS) {
      for (let index = 0; index < normal.lines.length; index++) {
        const row = normal.lines.get(index)!;
        row.isWrapped = false;
        row.resize(cols, normal.getNullCell());
      }
    }
    this.#terminal.resize(cols, rows);
    // That work runs on a timer, and writes to the console when it is slow. Parking frees the same memory.
    for (const buffer of [normal, alt]) buffer._memoryCleanupQueue.clear();
    // xterm.js lets the alternate screen keep its old width, and while it is unused its old height too.
    for (let index = 0; index < alt.lines.length; index++) alt.lines.get(index)!.resize(cols, alt.getNullCell());
    if (!this.isAlternate) alt.lines.maxLength = rows;
  }

  snapshot(): Uint8Array {
    return takeSnapshot(this.#core);
  }

  picture(isPlain = false): string {
    return pictureOf(this.#terminal, isPlain);
  }

  dispose(): void {
    this.#terminal.dispose();
  }
}

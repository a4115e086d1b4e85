// The text in which secrets are looked for: a stream's bytes without control sequences, and with its edits applied.
import { work } from './work.ts';

/** `plain` takes every byte as it is, `keys` is what was typed at a terminal, and `screen` is any output. */
export type Reading = 'plain' | 'keys' | 'screen';

export interface View {
  readonly bytes: Buffer;
  /** The offset in the stream of each byte, or -1 for one that is not there. Undefined if they are the stream's own. */
  readonly offsets: readonly number[] | undefined;
  /** Pairs of offsets: a byte that was drawn again, and its first drawing. */
  readonly repeats: readonly number[];
  /** The bytes before which the cursor jumped. That may be a wrap, or the end of a word. */
  readonly jumps: ReadonlySet<number>;
  /** Where the next byte would go. */
  readonly cursor: number;
  /** Whether the cursor moved as it does when a shell redraws a line. */
  readonly isRedrawn: boolean;
}

const [BEL, BS, TAB, LF, CR, ESC, SPACE, DEL] = [0x07, 0x08, 0x09, 0x0a, 0x0d, 0x1b, 0x20, 0x7f];
const [NUL, SHIFT_IN] = [0x00, 0x0f];
const NOWHERE = -1;
const LINE_END = -2;
const MAX_SEQUENCE_BYTES = 64;
/** A move this soon after a byte of binary data is taken for more of it. */
const BINARY_REACH = 32;
const MAX_COUNT = 1024;
/** The cells that a line's edits may touch, for each of its bytes. After that, an edit ends the line. */
const EDIT_ALLOWANCE = 12;
/** No terminal that people type in is narrower. */
const MIN_COLUMNS = 16;
const NO_JUMPS: ReadonlySet<number> = new Set();
const CONTROLS = { keys: /[\x08\r\x7f]/, screen: /[\x08\x1b]|\r(?!\n)| $/ };

export const continuesCharacter = (byte: number): boolean => (byte & 0xc0) === 0x80;

/** Whether a UTF-8 character that begins with this byte is likely to take two cells: CJK and emoji. */
export const isWide = (lead = 0): boolean => (lead >= 0xe3 && lead <= 0xed) || lead === 0xf0;

/** Follows one line and its cursor. Text that an edit destroys is given as a line of its own, since it was shown. */
class LineEditor {
  readonly #raw: Buffer;
  readonly #cols: number;
  readonly #offsets: number[] = [];
  readonly #repeats: number[] = [];
  readonly #afterJump = new Set<number>();
  #cells: number[] = [];
  #cursor = 0;
  /** The cell at the left margin of the last row that is known to begin there. */
  #margin = 0;
  #lineStart = 0;
  #spent = 0;
  /** Nothing was written since the line was last given. */
  #isGiven = true;
  /** Since the cursor last moved, other text has been written over the old. */
  #isReplacing = false;
  #hasJumped = false;
  /** The line began at an unknown column. */
  #isAdrift = false;
  /** Of the present line, and of any before it. */
  #isRedrawn = false;
  #wasRedrawn = false;
  #binaryUntil = 0;
  /** The last cell whose column on the screen is known. */
  #anchor = { cell: 0, column: 0 };
  /** Where the line ended when the cursor last jumped away. */
  #departure: { cell: number; column: number } | undefined;
  #at = 0;

  constructor(raw: Buffer, cols: number) {
    this.#raw = raw;
    this.#cols = cols;
  }

  readKeys(): View {
    for (const raw = this.#raw; this.#at < raw.length; this.#at++) {
      const byte = raw[this.#at]!;
      if (byte === CR || byte === LF) this.#endLine();
      else if (byte !== BS && byte !== DEL) this.#put(byte);
      else {
        this.#left(1);
        this.#erase();
      }
    }
    return this.#view();
  }

  readScreen(): View {
    for (const raw = this.#raw; this.#at < raw.length; this.#at++) {
      const byte = raw[this.#at]!;
      if (byte >= SPACE || byte === TAB) this.#put(byte);
      else if (byte === ESC) this.#escape();
      else if (byte === LF) this.#endLine();
      else if (byte === BS) this.#left(1);
      else if (byte === CR && this.#at + 1 < raw.length) this.#carriageReturn();
      else if (byte === CR) this.#dropMarginSpace(this.#at - 1);
      else if (byte !== BEL) this.#otherControl(byte);
    }
    if (this.#cols > 0 && this.#cells.length % this.#cols === 1) this.#dropMarginSpace(this.#at - 1);
    return this.#view();
  }

  #otherControl(byte: number): void {
    this.#jump();
    if (byte === NUL || byte === SHIFT_IN) return;
    this.#isRedrawn = false;
    this.#binaryUntil = this.#at + BINARY_REACH;
  }

  #noteRedraw(): void {
    this.#isRedrawn ||= this.#at >= this.#binaryUntil;
  }

  #byteOf(offset: number): number {
    return offset >= 0 ? this.#raw[offset]! : offset === NOWHERE ? SPACE : LF;
  }

  #put(byte: number): void {
    if (this.#cursor < this.#cells.length) {
      const old = this.#cells[this.#cursor]!;
      if (!this.#isReplacing && old >= 0 && this.#raw[old] === byte) {
        this.#repeats.push(this.#at, old);
        this.#cursor++;
        return;
      }
      if (!this.#isReplacing && this.#byteOf(old) !== SPACE) {
        this.#giveBeforeEdit();
        this.#isReplacing = true;
      }
    }
    if (this.#hasJumped) this.#afterJump.add(this.#at);
    this.#hasJumped = this.#isGiven = false;
    this.#cells[this.#cursor++] = this.#at;
  }

  /** If the line cannot afford the work, a new one begins. */
  #spend(cells: number): boolean {
    this.#spent += cells;
    if (this.#spent <= EDIT_ALLOWANCE * (this.#at - this.#lineStart)) return true;
    this.#endLine();
    return false;
  }

  #give(): void {
    for (const cell of this.#cells) this.#offsets.push(cell);
    this.#offsets.push(LINE_END);
    this.#isGiven = true;
  }

  #giveBeforeEdit(): void {
    if (!this.#isGiven && this.#spend(this.#cells.length)) this.#give();
  }

  #endLine(): void {
    this.#give();
    this.#wasRedrawn ||= this.#isRedrawn;
    this.#cells = [];
    this.#cursor = this.#margin = this.#spent = 0;
    this.#lineStart = this.#at;
    this.#isReplacing = this.#hasJumped = this.#isAdrift = false;
    this.#anchor = { cell: 0, column: 0 };
    this.#departure = undefined;
  }

  #moveTo(cell: number): void {
    const missing = cell - this.#cells.length;
    if (missing > 0 && !this.#spend(missing)) return;
    while (this.#cells.length < cell) this.#cells.push(NOWHERE);
    this.#cursor = cell;
    this.#isReplacing = false;
  }

  #left(count: number): void {
    this.#noteRedraw();
    let at = this.#cursor;
    while (count > 0 && at > 0) if (!continuesCharacter(this.#byteOf(this.#cells[--at]!))) count--;
    work.steps += this.#cursor - at;
    if (count > 0 && this.#isAdrift) this.#drift();
    else if (this.#spend(this.#cursor - at)) this.#moveTo(at);
  }

  #rowStart(): number {
    const beyond = this.#cursor - 1 - this.#margin;
    if (beyond < 0) return this.#cursor === this.#margin ? this.#margin : 0;
    return this.#margin + (this.#cols > 0 ? beyond - (beyond % this.#cols) : 0);
  }

  /** Shells make a terminal wrap by writing a space beyond the margin, and going back over it. */
  #dropMarginSpace(offset: number): boolean {
    const isLast = this.#cursor > MIN_COLUMNS && this.#cursor === this.#cells.length && this.#cells.at(-1) === offset;
    if (!isLast || this.#raw[offset] !== SPACE) return false;
    this.#cells.pop();
    this.#margin = --this.#cursor;
    return true;
  }

  #carriageReturn(): void {
    if (this.#raw[this.#at + 1] === LF || this.#dropMarginSpace(this.#at - 1)) return;
    if (this.#isAdrift) this.#endLine();
    else this.#moveTo(this.#rowStart());
  }

  #erase(): void {
    if (this.#cursor === this.#cells.length) return;
    this.#giveBeforeEdit();
    this.#cells.length = this.#cursor;
  }

  /** The cursor has left the cells that are known. A guess would join texts that never stood together. `Grid` follows it. */
  #drift(): void {
    this.#endLine();
    this.#isAdrift = true;
  }

  #jump(): void {
    this.#moveTo((this.#margin = this.#cells.length));
    this.#hasJumped = true;
  }

  /** tmux jumps to wrap within a pane, and to draw its status line and come back. Neither ends a word. */
  #jumpTo(column: number): void {
    const cells = this.#cells;
    let end = this.#anchor.column;
    for (let at = this.#anchor.cell; at < cells.length; at++)
      end += Number(!continuesCharacter(this.#byteOf(cells[at]!)));
    const departure = this.#departure;
    this.#jump();
    this.#departure = undefined;
    if (column > 0 && departure?.column === column && departure.cell <= cells.length) {
      this.#cells = cells.splice(departure.cell);
      this.#give();
      this.#cells = cells;
      this.#cursor = this.#margin = cells.length;
      this.#isGiven = this.#hasJumped = false;
    } else if (column > 0 && end === this.#cols) {
      this.#hasJumped = false;
    } else {
      this.#departure = { cell: cells.length, column: end % this.#cols };
    }
    this.#anchor = { cell: cells.length, column };
  }

  #escape(): void {
    const raw = this.#raw;
    const isSequence = raw[this.#at + 1] === 0x5b;
    const limit = Math.min(raw.length, this.#at + MAX_SEQUENCE_BYTES);
    let at = this.#at + (isSequence ? 2 : 1);
    let [parameter, hasList] = [0, false];
    for (; at < limit && raw[at]! >= SPACE && raw[at]! < (isSequence ? 0x40 : 0x30); at++) {
      hasList ||= raw[at] === 0x3b;
      parameter = raw[at] === 0x3b ? 0 : Math.min(parameter * 10 + (raw[at]! & 0x0f), MAX_COUNT);
    }
    const isWhole = at < limit && raw[at]! >= SPACE;
    const hasIntermediate = at > this.#at + 1;
    this.#at = isWhole ? at : at - 1;
    if (isWhole && isSequence) this.#sequence(String.fromCharCode(raw[at]!), parameter, hasList);
    // What follows in a control string is read as text: shells put the command in the window's title.
    else if (isWhole && !hasIntermediate) this.#jump();
  }

  /** ECMA-48 control sequences, by their final character and their last parameter. */
  #sequence(final: string, parameter: number, hasList: boolean): void {
    if (final === 'm') return;
    const count = parameter || 1;
    if ('ABCP@'.includes(final)) this.#noteRedraw();
    if (final === 'D') this.#left(count);
    else if (final === 'C') this.#moveTo(this.#cursor + count);
    else if (final === 'G') this.#moveTo(this.#rowStart() + count - 1);
    else if (final === 'K' || final === 'J') this.#erase();
    else if (final === 'P' || final === '@') this.#shift(final === '@' ? count : -count);
    else if ((final === 'A' || final === 'B') && this.#cols > 0) this.#drift();
    else if (final === 'H') this.#jumpTo(hasList ? count - 1 : 0);
    else if ('ABEFdf'.includes(final)) this.#jump();
  }

  #shift(by: number): void {
    this.#giveBeforeEdit();
    if (!this.#spend(this.#cells.length - this.#cursor + Math.max(0, by))) return;
    work.steps += this.#cells.length - this.#cursor;
    this.#cells.splice(this.#cursor, Math.max(0, -by), ...Array<number>(Math.max(0, by)).fill(NOWHERE));
  }

  #view(): View {
    const offsets = this.#offsets;
    const cursor = offsets.length + this.#cursor;
    for (const cell of this.#cells) offsets.push(cell);
    while (offsets.length > cursor && this.#byteOf(offsets.at(-1)!) === SPACE) offsets.pop();
    work.steps += this.#raw.length + offsets.length;
    const bytes = Buffer.allocUnsafe(offsets.length);
    const jumps = new Set<number>();
    for (let at = 0; at < offsets.length; at++) bytes[at] = this.#byteOf(offsets[at]!);
    for (let at = 0; this.#afterJump.size > 0 && at < offsets.length; at++) {
      if (this.#afterJump.has(offsets[at]!)) jumps.add(at);
    }
    return { bytes, offsets, repeats: this.#repeats, jumps, cursor, isRedrawn: this.#isRedrawn || this.#wasRedrawn };
  }
}

export function plainView(bytes: Buffer): View {
  return { bytes, offsets: undefined, repeats: [], jumps: NO_JUMPS, cursor: bytes.length, isRedrawn: false };
}

/** `cols` is the terminal's width, or 0 if there is none. */
export function viewOf(raw: Buffer, reading: Reading, cols: number): View {
  if (reading === 'plain' || !CONTROLS[reading].test(raw.toString('latin1'))) return plainView(raw);
  const editor = new LineEditor(raw, cols);
  return reading === 'keys' ? editor.readKeys() : editor.readScreen();
}

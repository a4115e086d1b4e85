// The rows around a terminal's cursor. Shells draw only what changes, so a stream alone does not say how a line reads.
import { type View, continuesCharacter, isWide, plainView } from './view.ts';
import { work } from './work.ts';

/** A character for each byte, and the offset of the first in the stream. A wide character's second cell has no text. */
interface Cell {
  text: string;
  readonly at: number;
}

interface Row {
  readonly cells: (Cell | undefined)[];
  wraps: boolean;
}

export interface GridListener {
  /** The cursor's line was changed, and the next edit may destroy that. `line` can be asked for it now. */
  changed(): void;
  /** The cursor went on to a row that it has not been on. */
  left(): void;
}

const [BEL, BS, TAB, LF, CR, ESC, SPACE] = [0x07, 0x08, 0x09, 0x0a, 0x0d, 0x1b, 0x20];
const MAX_ROWS = 64;
const MAX_COLUMNS = 1024;
/** A row that wrapped still does if it is this close to the margin: shells erase spaces rather than draw them. */
const BLANKS_AT_MARGIN = 8;
const emptyRow = (): Row => ({ cells: [], wraps: false });
const isCombining = (lead: number): boolean => lead === 0xcc || lead === 0xcd;

/** Follows the relative moves that line editors use. After any other, it begins anew. */
export class Grid {
  /** Whether the cursor was moved about since it came to a new row. */
  isEdited = false;
  readonly #cols: number;
  readonly #listener: GridListener;
  #rows: Row[] = [emptyRow()];
  #row = 0;
  /** It equals the width while a wrap is pending. */
  #column = 0;
  #last: Cell | undefined;
  /** The column at which the last change ended, in a row. */
  #change: { row: Row; column: number } | undefined;
  #state: 'text' | 'escape' | 'sequence' | 'string' = 'text';
  #parameter = 0;

  constructor(cols: number, listener: GridListener) {
    this.#cols = Math.min(cols, MAX_COLUMNS);
    this.#listener = listener;
  }

  /** `offset` is that of the first byte in the stream. */
  write(bytes: Buffer, offset: number): void {
    work.steps += bytes.length;
    for (let at = 0; at < bytes.length; at++) {
      const byte = bytes[at]!;
      if (byte === ESC) this.#state = 'escape';
      else if (this.#state === 'string') this.#state = byte === BEL || byte === LF ? 'text' : 'string';
      else if (byte < SPACE) this.#control(byte);
      else if (this.#state === 'text') this.#put(byte, offset + at);
      else if (this.#state === 'escape') this.#escape(byte);
      else if (byte >= 0x40) this.#sequence(String.fromCharCode(byte));
      else this.#parameter = byte > 0x39 ? 0 : Math.min(this.#parameter * 10 + (byte & 0x0f), MAX_COLUMNS);
    }
  }

  /** The cursor's line with all its rows. Offsets are the stream's. What stands from `changeEnd` on may be stale. */
  line(): { view: View; changeEnd: number } {
    const offsets: number[] = [];
    let [text, cursor, changeEnd] = ['', 0, 0];
    for (let index = this.#firstRowOf(this.#row), goesOn = true; goesOn; index++) {
      const row = this.#rows[index]!;
      goesOn = this.#wraps(index);
      const width = goesOn ? this.#cols : Math.max(row.cells.length, index === this.#row ? this.#column : 0);
      for (let column = 0; column <= width; column++) {
        if (index === this.#row && column === this.#column) cursor = text.length;
        if (row === this.#change?.row && column <= this.#change.column) changeEnd = text.length;
        if (column === width) break;
        const cell = row.cells[column];
        text += cell?.text ?? ' ';
        for (let at = 0; offsets.length < text.length; at++) offsets.push(cell ? cell.at + at : -1);
      }
    }
    work.steps += offsets.length;
    offsets.length = Math.max(cursor, text.trimEnd().length);
    return { view: { ...plainView(Buffer.from(text.slice(0, offsets.length), 'latin1')), offsets, cursor }, changeEnd };
  }

  /** Forgets all above the line before the cursor's. zsh shows a search below the line that it changes. */
  trim(): void {
    const first = this.#firstRowOf(Math.max(0, this.#firstRowOf(this.#row) - 1));
    this.#rows.splice(0, first);
    this.#row -= first;
  }

  #wraps(index: number): boolean {
    const { cells, wraps } = this.#rows[index]!;
    return wraps && index + 1 < this.#rows.length && cells.length >= this.#cols - BLANKS_AT_MARGIN;
  }

  #firstRowOf(index: number): number {
    while (index > 0 && this.#wraps(index - 1)) index--;
    return index;
  }

  #put(byte: number, at: number): void {
    const text = String.fromCharCode(byte);
    if (continuesCharacter(byte) || isCombining(byte)) {
      const last = this.#last;
      if (last && last.at + last.text.length === at && last.text.length < 16) last.text += text;
      return;
    }
    if (this.#column + Number(isWide(byte)) >= this.#cols) {
      const row = this.#rows[this.#row]!;
      if (this.#column < this.#cols) row.cells[this.#column] = { text: '', at };
      row.wraps = true;
      this.#goDown(1);
      this.#column = 0;
    }
    const { cells } = this.#rows[this.#row]!;
    cells[this.#column++] = this.#last = { text, at };
    if (isWide(byte)) cells[this.#column++] = { text: '', at };
    this.#touch();
  }

  #touch(): void {
    const row = this.#rows[this.#row]!;
    if (this.#change?.row === row) this.#change.column = this.#column;
    else this.#change = { row, column: this.#column };
  }

  #report(): void {
    if (this.#change && this.isEdited) this.#listener.changed();
    if (this.isEdited) this.#change = undefined;
  }

  #goDown(count: number): void {
    for (this.#row += count; this.#rows.length <= this.#row;) this.#rows.push(emptyRow());
    while (this.#rows.length > MAX_ROWS) {
      this.#rows.shift();
      this.#row--;
    }
  }

  #move(rows: number, columns: number): void {
    this.isEdited = true;
    if (rows !== 0 || columns < 0) this.#report();
    const row = this.#rows[this.#row]!;
    if (rows === 1 && row.cells.length === this.#cols) row.wraps = true;
    if (rows > 0) this.#goDown(Math.min(rows, MAX_ROWS));
    else this.#row += Math.max(rows, -MAX_ROWS);
    for (; this.#row < 0; this.#row++) this.#rows.unshift(emptyRow());
    this.#rows.length = Math.min(this.#rows.length, MAX_ROWS);
    this.#column = Math.max(0, Math.min(Math.min(this.#column, this.#cols - 1) + columns, this.#cols - 1));
  }

  #control(byte: number): void {
    if (byte === BS) this.#move(0, -1);
    else if (byte === TAB) this.#column = Math.min((this.#column | 7) + 1, this.#cols - 1);
    else if (byte === CR || byte === LF) {
      this.#report();
      if (byte === CR) this.#column = 0;
      else if (this.#row + 1 < this.#rows.length) this.#row++;
      else {
        this.#goDown(1);
        this.isEdited = false;
        this.#listener.left();
      }
    }
  }

  #escape(byte: number): void {
    const character = String.fromCharCode(byte);
    this.#parameter = 0;
    if (character === '[') this.#state = 'sequence';
    else if (']P_^k'.includes(character)) this.#state = 'string';
    else if (byte >= 0x30) this.#state = 'text';
    if (character === 'M') this.#move(-1, 0);
    else if (character === '8' || character === 'c') this.#restart(0);
  }

  #restart(column: number): void {
    this.#report();
    this.#rows = [emptyRow()];
    this.#row = 0;
    this.#column = Math.min(column, this.#cols - 1);
    this.isEdited = false;
  }

  /** ECMA-48 control sequences, by their final character and their last parameter. */
  #sequence(final: string): void {
    this.#state = 'text';
    const count = this.#parameter || 1;
    if (final === 'A' || final === 'B') this.#move(final === 'A' ? -count : count, 0);
    else if (final === 'C' || final === 'D') this.#move(0, final === 'D' ? -count : count);
    else if (final === 'G') this.#move(0, count - 1 - Math.min(this.#column, this.#cols - 1));
    else if ('KJP@X'.includes(final)) this.#edit(final, count);
    else if (final === 'L' || final === 'M') this.#shiftRows(final === 'L', Math.min(count, MAX_ROWS));
    else if ('HfdEFSTru'.includes(final)) this.#restart(final === 'H' ? count - 1 : 0);
  }

  #shiftRows(inserts: boolean, count: number): void {
    this.#report();
    this.#column = 0;
    if (inserts) this.#rows.splice(this.#row, 0, ...Array.from({ length: count }, emptyRow));
    else this.#rows.push(...this.#rows.splice(this.#row, count).map(emptyRow));
    this.#rows.length = Math.min(this.#rows.length, MAX_ROWS);
  }

  #edit(final: string, count: number): void {
    const { cells } = this.#rows[this.#row]!;
    if (final === 'J') this.#rows.length = this.#row + 1;
    if (this.#column >= cells.length) return;
    work.steps += (cells.length - this.#column) >> 3;
    if (final === 'P') cells.splice(this.#column, count);
    else if (final === '@') cells.splice(this.#column, 0, ...Array<undefined>(Math.min(count, this.#cols)));
    else if (final === 'X') cells.fill(undefined, this.#column, this.#column + count);
    else cells.length = this.#column;
    cells.length = Math.min(cells.length, this.#cols);
    this.isEdited ||= final === 'P' || final === '@';
    this.#touch();
  }
}

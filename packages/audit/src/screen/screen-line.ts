// Which rows form one line. The emulator's own record of where it wrapped does not tell: shells and tmux wrap a line
// themselves, and erase and redraw its rows in any order. So a row goes on in the next one if it looks full.
import type { Emulator } from './emulator.ts';
import { type Pane, paneAtCursor } from './panes.ts';
import type { Row } from './xterm-core.ts';

const SPACE = 0x20;
/** A row that ends in more spaces than this was padded, as a status line is. */
const MAX_SPACES_AT_MARGIN = 8;
const GAP = ' '.repeat(4);
/** Each doubles the readings of a line. */
const MAX_DOUBTS = 4;
/** A longer line has only its likeliest reading. */
const MAX_DOUBTED_CHARS = 8192;
/**
 * The attribute "protected", on the last cell of a row that is full and yet ends its line. There it scrolls with the
 * row, is part of a snapshot, and goes away when the cell is written again.
 */
const ENDS_LINE = 0x20000000;
/** zsh shows the blank before a wide character that did not fit in reverse video. */
const INVERSE = 0x4000000;
const COLOUR = 0x3ffffff;

const background = (row: Row, x: number): number => row._data[x * 3 + 2]! & COLOUR;
const isWide = (row: Row, x: number): boolean => row.getWidth(x) === 2;
const isEmpty = (row: Row, x: number): boolean => row.getCodePoint(x) === 0 && row.getWidth(x) === 1;
const isBlank = (row: Row, x: number): boolean => isEmpty(row, x) || row.getCodePoint(x) === SPACE;

/** Records that a row does not go on in the next, however full it is. */
export function endLineAt(screen: Emulator, y: number): void {
  const row = screen.row(y);
  if (row) row._data[screen.cols * 3 - 1]! |= ENDS_LINE;
}

function looksFull(screen: Emulator, { left, right, top, bottom }: Pane, y: number): boolean {
  const row = screen.row(y);
  const next = screen.row(y + 1);
  if (!row || !next || y < top || y + 1 >= bottom || row._data[right * 3 - 1]! & ENDS_LINE) return false;
  // A status line has a colour of its own.
  if (screen.isAlternate && y + 2 === screen.rows && background(row, right - 1) !== background(next, left))
    return false;
  let blanks = 0;
  while (blanks <= MAX_SPACES_AT_MARGIN && blanks < right - left && isBlank(row, right - 1 - blanks)) blanks++;
  if (blanks === 0 || (blanks === 1 && isWide(next, left))) return true;
  // zsh does not draw a space in the last column. Its prompt at the right ends there too, but after a gap.
  if (blanks === 1 && !isBlank(next, left) && !row.translateToString(false, left, right).includes(GAP)) return true;
  if (isEmpty(row, right - 1)) return blanks <= MAX_SPACES_AT_MARGIN && next.isWrapped && !screen.isAlternate;
  return blanks <= MAX_SPACES_AT_MARGIN || (next.isWrapped && !screen.isAlternate);
}

/** Whether a prompt follows this row. It may itself wrap. */
function endsAtPrompt(screen: Emulator, { left, right, bottom }: Pane, y: number): boolean {
  if (screen.row(y + 1)!.isWrapped && !screen.isAlternate) return false;
  const textAt = (at: number): string => (at < bottom ? screen.row(at)!.translateToString(false, left, right) : '');
  return screen.prompts.divide(() => textAt(y), textAt(y + 1) + textAt(y + 2));
}

const goesOn = (screen: Emulator, pane: Pane, y: number): boolean =>
  looksFull(screen, pane, y) && !endsAtPrompt(screen, pane, y);

/** A line as it stands on the screen at one moment, with all the rows that it wraps over. */
export class ScreenLine {
  readonly pane: Pane;
  readonly first: number;
  readonly last: number;
  /** The likeliest reading. */
  readonly text: string;
  /** The line above, if only this one's prompt tells them apart. The cursor may have come from it without leaving it. */
  readonly above: ScreenLine | undefined;
  /** It is full, and only the prompt below ends it. In the middle of a redraw, that prompt may be an old one. */
  readonly mayBeCut: boolean;
  /** Its text up to the cursor, if the cursor is on it. */
  readonly beforeCursor: string = '';
  /** A space was printed in the last column before a wide character, perhaps only to fill the row. */
  readonly mayBePadded: boolean = false;
  /**
   * A wide character that does not fit into the last column leaves a blank there, and nothing tells that from a space.
   * These are the places in `text` of such blanks, and whether `text` has a space there.
   */
  readonly #doubts: [index: number, isSpace: boolean][] = [];

  constructor(screen: Emulator, y = screen.y, pane = paneAtCursor(screen)) {
    const { left, right } = (this.pane = pane);
    this.first = this.last = y;
    while (goesOn(screen, pane, this.first - 1)) this.first--;
    while (goesOn(screen, pane, this.last)) this.last++;
    if (looksFull(screen, pane, this.first - 1)) this.above = new ScreenLine(screen, this.first - 1, pane);
    this.mayBeCut = looksFull(screen, pane, this.last);
    let text = '';
    for (let at = this.first; at <= this.last; at++) {
      const row = screen.row(at)!;
      if (at === screen.y) this.beforeCursor = text + row.translateToString(false, left, Math.min(screen.x, right));
      const isDoubtful = at < this.last && isBlank(row, right - 1) && isWide(screen.row(at + 1)!, left);
      text += row.translateToString(at === this.last, left, isDoubtful ? right - 1 : right);
      if (!isDoubtful) continue;
      this.mayBePadded ||= !isEmpty(row, right - 1);
      if (row._data[right * 3 - 2]! & INVERSE) continue;
      // A space is the likelier only after a word of ASCII.
      const isSpace = /\w/.test(row.getString(right - 2));
      this.#doubts.push([text.length, isSpace]);
      if (isSpace) text += ' ';
    }
    this.text = text.trimEnd();
  }

  has(x: number, y: number): boolean {
    return y >= this.first && y <= this.last && x >= this.pane.left && x <= this.pane.right;
  }

  /** Each text that the line may stand for, the likeliest first. With many doubts, only the two extremes are added. */
  readings(): string[] {
    const count = this.#doubts.length;
    if (count === 0 || this.text.length > MAX_DOUBTED_CHARS) return [this.text];
    const choices: ((doubt: number, isSpace: boolean) => boolean)[] =
      count > MAX_DOUBTS
        ? [(_, isSpace) => isSpace, () => false, () => true]
        : Array.from({ length: 2 ** count }, (_, bits) => (doubt, isSpace) => isSpace !== Boolean((bits >> doubt) & 1));
    return choices.map((choose) =>
      this.#doubts.reduceRight(
        (text, [index, isSpace], doubt) =>
          text.slice(0, index) + (choose(doubt, isSpace) ? ' ' : '') + text.slice(index + Number(isSpace)),
        this.text,
      ),
    );
  }
}

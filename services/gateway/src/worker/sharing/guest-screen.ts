import { ScreenFilter } from '@sallyport/audit';
import { printable } from '@sallyport/ssh';

const ESC = '\x1b';
const CLEAR = `${ESC}[H${ESC}[2J`;
const INVERSE = `${ESC}[0;7m${ESC}(B\x0f`;
const DEFAULT_SIZE = { cols: 80, rows: 24 };
/** The size is the client's to choose. */
const MAX_ROWS = 1000;
const MIN_COLS = 20;

const inserted = (lines: readonly string[]): string =>
  lines.map((line) => `${ESC}D${ESC}M${ESC}7${ESC}[L\r${INVERSE}${line}${ESC}8${ESC}D`).join('');

/** Makes the bytes for a guest's terminal: the owner's output, made safe, and the gateway's notices. */
export class GuestScreen {
  size: { readonly cols: number; readonly rows: number };
  readonly #filter: ScreenFilter;
  #isDrawn = false;
  /** Notices were too long for a full-screen program, and took its place. */
  #hasLeftProgram = false;
  #hasCovered = false;
  /** The lines of the notices at the top of a full-screen program, since its last output. */
  #covering: string[] = [];

  constructor(size: GuestScreen['size'], mayType: boolean) {
    this.size = size;
    this.#filter = new ScreenFilter({ forTyping: mayType });
  }

  /** Whether notices hide some of a full-screen program, which may never draw there again. */
  get isCovered(): boolean {
    return this.#hasLeftProgram || (this.#hasCovered && this.#filter.isOnAlternateScreen);
  }

  get #rows(): number {
    return Math.min(this.size.rows || DEFAULT_SIZE.rows, MAX_ROWS);
  }

  output(data: Buffer): Buffer {
    this.#covering.length = 0;
    return this.#filter.bytes(data);
  }

  /** What was on the guest's own screen goes to its scrollback. */
  clear(): Buffer {
    const scroll = this.#isDrawn && !this.#hasLeftProgram ? '' : '\n'.repeat(this.#rows);
    const reset = this.reset();
    this.#isDrawn = true;
    this.#hasLeftProgram = this.#hasCovered = false;
    this.#covering = [];
    return Buffer.concat([reset, Buffer.from(scroll + CLEAR)]);
  }

  /** Leaves the terminal as a shell expects it. */
  reset(): Buffer {
    this.#filter.restart();
    return Buffer.from(this.#isDrawn ? this.#filter.reset() : '');
  }

  /**
   * In a shell, it is put in above the cursor's line. A full-screen program counts on its rows staying where they are,
   * so there it covers the top, below the notices before it.
   */
  notice(text: string): Buffer {
    const width = Math.max(this.size.cols || DEFAULT_SIZE.cols, MIN_COLS) - 1;
    // A character beyond ASCII may take two cells.
    const cells = [...`sallyport: ${printable(text, Infinity)}`].flatMap((sign) => (sign > '~' ? [sign, ''] : [sign]));
    const lines = Array.from({ length: Math.ceil(cells.length / width) }, (_, row) =>
      cells.slice(row * width, (row + 1) * width).join(''),
    );
    if (!this.#filter.isOnAlternateScreen) return Buffer.from(inserted(lines));
    this.#covering = this.#covering.concat(lines);
    if (this.#covering.length > this.#rows) {
      // Only the normal screen has a scrollback.
      this.#hasLeftProgram = true;
      return Buffer.from(this.#filter.reset() + CLEAR + inserted(this.#covering));
    }
    this.#hasCovered = true;
    const rows = this.#covering.map((line, row) => `${ESC}[${row + 1}H${ESC}[m${ESC}[K${INVERSE}${line}`);
    return Buffer.from(`${ESC}7${rows.join('')}${ESC}8`);
  }
}

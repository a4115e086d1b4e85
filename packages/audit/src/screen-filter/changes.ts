// What output may leave switched on in a terminal, and the sequences that switch it off again.

const CSI = '\x1b[';
export const MAX_COLS = 1000;
const TAB_WIDTH = 8;
/** Setting the tab stops anew takes 750 bytes, so output can ask for it only so often. */
const MAX_TAB_RESETS = 16;

export const CHARSETS = 1 << 0;
export const INSERT = 1 << 1;
export const WRAP = 1 << 2;
export const REVERSE_WRAP = 1 << 3;
export const CURSOR_VISIBILITY = 1 << 4;
export const CURSOR_STYLE = 1 << 5;
export const KEYS = 1 << 6;
export const MARGINS = 1 << 7;
export const ORIGIN = 1 << 8;
export const REGION = 1 << 9;
export const TABS = 1 << 10;

/** In this order, since restoring the cursor also restores what was on when it was saved. */
const UNDO: readonly (readonly [change: number, sequence: string])[] = [
  [CHARSETS, '\x1b(B\x1b)B\x0f'],
  [INSERT, `${CSI}4l`],
  [WRAP, `${CSI}?7h`],
  [REVERSE_WRAP, `${CSI}?45l`],
  [CURSOR_VISIBILITY, `${CSI}?25h`],
  [CURSOR_STYLE, `${CSI}0 q`],
  [KEYS, `${CSI}?1l${CSI}?2004l\x1b>`],
  [MARGINS, `${CSI}?69l`],
  // This moves the cursor to the top. At the bottom, what follows overwrites less.
  [ORIGIN, `${CSI}?6l${CSI}r${CSI}9999H`],
  [REGION, `\x1b7${CSI}r\x1b8`],
  [TABS, `\x1b7${CSI}3g\r${`${CSI}${TAB_WIDTH}C\x1bH`.repeat(MAX_COLS / TAB_WIDTH)}\x1b8`],
];
/** These are the same in every shell. The others may be the viewer's own choice, and are undone only if they changed. */
const ALWAYS = CHARSETS | INSERT | WRAP | CURSOR_VISIBILITY | REGION;

function undo(changes: number): string {
  let sequences = `${CSI}0m`;
  if (changes !== 0) for (const [change, sequence] of UNDO) if (changes & change) sequences += sequence;
  return sequences;
}

export class Changes {
  /** The mode by which the alternate screen was entered, or 0. */
  alternateScreen = 0;
  /** What has changed since output last asked for a reset. */
  #recent = 0;
  #all = 0;
  #tabResets = 0;

  note(change: number): void {
    this.#recent |= change;
    this.#all |= change;
  }

  /** Stands in for DECSTR, which on some terminals also resets the palette or turns wrapping off. */
  softReset(): string {
    const changes = this.#recent & ~TABS;
    this.#recent &= TABS;
    return undo(changes);
  }

  /** Stands in for RIS, which also erases the scrollback and the viewer's own settings. */
  fullReset(): string {
    const kept = this.#recent & TABS && ++this.#tabResets > MAX_TAB_RESETS ? TABS : 0;
    const changes = this.#recent & ~kept;
    this.#recent = kept;
    return `${this.#leaveAlternateScreen()}${undo(changes)}${CSI}H${CSI}2J\x1b7`;
  }

  undoAll(): string {
    const changes = this.#all | ALWAYS;
    this.#all = this.#recent = 0;
    return this.#leaveAlternateScreen() + undo(changes);
  }

  #leaveAlternateScreen(): string {
    const mode = this.alternateScreen;
    this.alternateScreen = 0;
    return mode === 0 ? '' : `${CSI}?${mode}l`;
  }
}

import type { Emulator } from './emulator.ts';
import type { Token } from './tokens.ts';

const ERASES = new Set(['CSIK', 'CSIX']);
const MOVES = new Set(['CSIC', 'CSIG', 'CSIH', 'CSIr']);

/**
 * When a character beyond ASCII wraps at the bottom of a pane, tmux 3.3 prints it, erases it, and moves the cursor behind
 * it as if it were still there. It is, for the program in the pane, so it is printed again.
 */
export class ErasedAtWrap {
  #erased: { readonly y: number; readonly width: number; readonly text: string } | undefined;

  before({ code }: Token, screen: Emulator): void {
    if (this.#erased?.width === screen.x && this.#erased.y === screen.y) {
      screen.write({ code: '\r', text: '\r', parameters: '' });
      screen.write({ code: '', text: this.#erased.text, parameters: '' });
      this.#erased = undefined;
    }
    if (!MOVES.has(code)) this.#erased = undefined;
    if (!ERASES.has(code) || !screen.isAlternate || screen.x > 1) return;
    const row = screen.row(screen.y)!;
    const width = row.getWidth(0);
    if (screen.x < width && row.getCodePoint(0) > 0x7f && row.getTrimmedLength() === width) {
      this.#erased = { y: screen.y, width, text: row.getString(0) };
    }
  }
}

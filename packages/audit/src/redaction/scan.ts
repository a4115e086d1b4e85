import type { View } from './view.ts';
import { work } from './work.ts';

export interface Span {
  readonly kind: string;
  readonly start: number;
  readonly end: number;
}

/** What may be a secret, and reaches the end of the text. */
export interface Unfinished {
  readonly kind: string;
  /** Where the text that announces it begins. */
  readonly from: number;
  readonly start: number;
  /** Whether to hide it if the rest does not come in time. */
  readonly isLikely: boolean;
}

/** One form of secret. */
export interface Form {
  /** It is looked for only where one of these stands. Each has three bytes or more. */
  readonly cues: readonly string[];
  /** For cues that are common words: whether the bytes after one are worth reading its line for. */
  readonly mayFollow?: (bytes: Buffer, cueEnd: number) => boolean;
  /** Reports what it finds at a cue to `scan`. Gives the place up to which its cues need no second look. */
  read(scan: Scan, cueStart: number, cueEnd: number): number;
}

export const markerOf = (kind: string): string => `[redacted:${kind}]`;

/** A table of the bytes that a character class matches. */
export function alphabetOf(characters: RegExp): Uint8Array {
  return Uint8Array.from({ length: 256 }, (_, byte) => Number(characters.test(String.fromCharCode(byte))));
}

/** One search through a view. Its text has a character for each byte. */
export class Scan {
  readonly view: View;
  readonly text: string;
  /** The text is a whole command or line, and not a part of a stream. */
  readonly isWhole: boolean;
  readonly spans: Span[] = [];
  readonly unfinished: Unfinished[] = [];
  readonly #cols: number;

  constructor(view: View, cols: number, isWhole: boolean) {
    this.view = view;
    this.text = view.bytes.toString('latin1');
    this.isWhole = isWhole;
    this.#cols = cols;
    work.steps += this.text.length;
  }

  get isTerminal(): boolean {
    return this.#cols > 0;
  }

  /** Where a sticky pattern's match at `at` ends, or -1. */
  after(pattern: RegExp, at: number): number {
    pattern.lastIndex = at;
    return pattern.test(this.text) ? pattern.lastIndex : -1;
  }

  /** Reads at most `max` bytes of an alphabet. Until it has `min`, it reads on across what may be a wrap. */
  run(start: number, alphabet: Uint8Array, min: number, max: number): { end: number; value: string } {
    const { bytes, jumps } = this.view;
    let [end, length] = [start, 0];
    while (end < bytes.length && length < max) {
      if (alphabet[bytes[end]!]) {
        if (length >= min && jumps.size > 0 && jumps.has(end)) break;
        end++;
        length++;
      } else {
        const wrap = length > 0 && length < min ? this.#wrapAt(end) : 0;
        if (wrap === 0) break;
        end += wrap;
      }
    }
    work.steps += end - start;
    const value = this.text.slice(start, end);
    return { end, value: value.length === length ? value : value.replace(/[\r\n]/g, '') };
  }

  /** The length of a line break at the right margin or at the middle, which is how some shells and tmux's left pane wrap. */
  #wrapAt(at: number): number {
    const length = this.text.startsWith('\r\n', at) ? 2 : Number(this.text[at] === '\n');
    if (length === 0 || this.#cols === 0) return 0;
    const column = at - this.text.lastIndexOf('\n', at - 1) - 1;
    return column === this.#cols || column === this.#cols >> 1 ? length : 0;
  }

  /** Whether more of the stream could continue what ends here. */
  isOpenAt(end: number): boolean {
    return end >= this.text.length - Number(this.text.endsWith('\r'));
  }
}

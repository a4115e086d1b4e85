// The list of controls and sequences that pass. Each is written anew from its numbers, and none is copied.
import * as change from './changes.ts';
import type { Output } from './output.ts';
import type { Parameters } from './parameters.ts';
import { writeStyles } from './styles.ts';

const CSI = '\x1b[';
const MAX_ROWS = 300;
const ANY = Infinity;

/** By final byte, the largest count of a sequence that has one. Terminals do some of these as often as they are told. */
const MAX_COUNTS = new Float64Array(0x80);
for (const [finals, most] of [
  ['ABCDEFG`ade', ANY], // move
  ['@PXIZb', change.MAX_COLS], // insert, delete, erase, tab and repeat
  ['LMST', MAX_ROWS], // insert, delete and scroll rows
] as const) {
  for (const final of finals) MAX_COUNTS[final.charCodeAt(0)] = most;
}

const ALTERNATE_SCREENS = new Set([47, 1047, 1049]);
const LEFT_AND_RIGHT_MARGINS = 69;
/** The private modes that pass, and what each changes. */
const PRIVATE_MODES = new Map([
  [1, change.KEYS], // application cursor keys
  [6, change.ORIGIN],
  [7, change.WRAP],
  [25, change.CURSOR_VISIBILITY],
  [45, change.REVERSE_WRAP],
  [47, 0],
  [66, change.KEYS], // application keypad
  [LEFT_AND_RIGHT_MARGINS, change.MARGINS],
  [1047, 0],
  [1048, 0], // save and restore the cursor
  [1049, 0],
  [2004, change.KEYS], // bracketed paste
]);
const INSERT_MODE = 4;
const NEW_LINE_MODE = 20;
const MAX_CURSOR_STYLE = 6;
const SPACE = 0x20;
/** Erases up to the cursor. xterm.js 6 throws, and shows nothing more, if `CSI 1 J` comes in a screen's last cell. */
const ERASE_ABOVE = `\x1b7\r${CSI}1J\x1b8${CSI}1K`;

export class Sequences {
  readonly #output: Output;
  readonly #forTyping: boolean;
  readonly #changes = new change.Changes();
  /** A line feed also returns the cursor. The mode itself must not pass, since it changes what Enter sends. */
  #isNewLineMode = false;

  constructor(output: Output, forTyping: boolean) {
    this.#output = output;
    this.#forTyping = forTyping;
  }

  get isOnAlternateScreen(): boolean {
    return this.#changes.alternateScreen !== 0;
  }

  /** Backspace, tab, the line feeds, carriage return, and the shifts to and from line drawing. */
  control(byte: number): void {
    if (byte < 0x08 || byte > 0x0f) return;
    if (this.#isNewLineMode && byte >= 0x0a && byte <= 0x0c) this.#output.byte(0x0d);
    if (byte === 0x0e) this.#changes.note(change.CHARSETS);
    this.#output.byte(byte);
  }

  escape(final: number, { intermediate }: Parameters): void {
    const name = String.fromCharCode(final);
    if (intermediate === 0x28 || intermediate === 0x29) {
      // Of the character sets, only line drawing and ASCII are still in use.
      this.#changes.note(change.CHARSETS);
      this.#output.byte(0x1b);
      this.#output.byte(intermediate);
      return this.#output.ascii(name === '0' ? '0' : 'B');
    }
    if (intermediate !== 0) return;
    switch (name) {
      case 'c':
        this.#isNewLineMode = false;
        return this.#output.ascii(this.#changes.fullReset());
      case '=':
      case '>':
        if (!this.#forTyping) return;
        this.#changes.note(change.KEYS);
        break;
      case 'H':
        this.#changes.note(change.TABS);
        break;
      // Save and restore the cursor, index, next line, and reverse index.
      case '7':
      case '8':
      case 'D':
      case 'E':
      case 'M':
        break;
      default:
        return;
    }
    this.#output.byte(0x1b);
    this.#output.byte(final);
  }

  controlSequence(final: number, parameters: Parameters): void {
    const { marker, intermediate, count, values } = parameters;
    if (final === 0x6d && marker === 0 && intermediate === 0) return writeStyles(parameters, this.#output);
    if (parameters.colons !== 0) return;
    const name = String.fromCharCode(final);
    if (intermediate !== 0) return marker === 0 ? this.#withIntermediate(name, parameters) : undefined;
    if (marker === 0x3f && (name === 'h' || name === 'l')) return this.#privateModes(name, parameters);
    // No cell is protected, so a selective erase is a plain one.
    if (marker !== 0 && !(marker === 0x3f && (name === 'J' || name === 'K'))) return;
    const most = MAX_COUNTS[final]!;
    if (most === 0) return this.#plain(name, parameters);
    // With more parameters, `T` starts a kind of mouse tracking.
    if (count > 1) return;
    values[0] = Math.min(values[0]!, most);
    this.#write(parameters, name);
  }

  undoAll(): string {
    this.#isNewLineMode = false;
    if (this.#forTyping) this.#changes.note(change.KEYS);
    return this.#changes.undoAll();
  }

  #plain(name: string, parameters: Parameters): void {
    const { count, values, isEmpty } = parameters;
    const first = values[0]!;
    if (name === 'h' || name === 'l') return this.#modes(name, parameters);
    if (count > 2) return;
    switch (name) {
      case 'H':
      case 'f':
        return this.#write(parameters, name);
      case 'r':
        return this.#write(parameters, name, change.REGION);
      case 'J':
      case 'K':
        // 3 erases the scrollback.
        if (count > 1 || first > 2) return;
        return name === 'J' && first === 1 ? this.#output.ascii(ERASE_ABOVE) : this.#write(parameters, name);
      case 'g':
        return count === 1 && (first <= 0 || first === 3) ? this.#write(parameters, name, change.TABS) : undefined;
      case 's':
        if (isEmpty) return this.#write(parameters, name);
        if (count === 1) return;
        // These are margins. tmux allows them once, when it starts, which a viewer may have missed.
        this.#output.ascii(`${CSI}?${LEFT_AND_RIGHT_MARGINS}h`);
        return this.#write(parameters, name, change.MARGINS);
      case 'u':
        if (isEmpty) this.#write(parameters, name);
    }
  }

  #withIntermediate(name: string, parameters: Parameters): void {
    const { count, values, intermediate } = parameters;
    if (intermediate === 0x21 && name === 'p') this.#output.ascii(this.#changes.softReset());
    else if (intermediate === SPACE && name === 'q' && count === 1 && values[0]! <= MAX_CURSOR_STYLE) {
      this.#write(parameters, ' q', change.CURSOR_STYLE);
    } else if (intermediate === 0x24 && name === 'x' && count === 5 && values[0] === SPACE) {
      // tmux clears a pane by filling its rectangle with spaces.
      this.#write(parameters, '$x');
    }
  }

  #modes(action: 'h' | 'l', { count, values }: Parameters): void {
    for (let index = 0; index < count; index++) {
      if (values[index] === NEW_LINE_MODE) this.#isNewLineMode = action === 'h';
      if (values[index] !== INSERT_MODE) continue;
      this.#changes.note(change.INSERT);
      this.#output.ascii(action === 'h' ? `${CSI}4h` : `${CSI}4l`);
    }
  }

  #privateModes(action: 'h' | 'l', { count, values }: Parameters): void {
    const output = this.#output;
    const start = output.length;
    for (let index = 0; index < count; index++) {
      const mode = values[index]!;
      const changed = PRIVATE_MODES.get(mode);
      if (changed === undefined || (changed === change.KEYS && !this.#forTyping)) continue;
      this.#changes.note(changed);
      if (ALTERNATE_SCREENS.has(mode)) this.#changes.alternateScreen = action === 'h' ? mode : 0;
      output.ascii(output.length === start ? `${CSI}?` : ';');
      output.number(mode);
    }
    if (output.length > start) output.ascii(action);
  }

  #write({ count, values }: Parameters, end: string, changed = 0): void {
    const output = this.#output;
    this.#changes.note(changed);
    output.ascii(CSI);
    for (let index = 0; index < count; index++) {
      if (index > 0) output.byte(0x3b);
      output.number(values[index]!);
    }
    output.ascii(end);
  }
}

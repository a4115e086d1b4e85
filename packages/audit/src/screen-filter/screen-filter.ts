// Lets a user's terminal output draw on the operator's screen and do nothing else. Sequences are parsed as in ECMA-48
// and written anew only when they are on a list, so nothing passes that sets a title, reads or fills the clipboard,
// makes the terminal answer, or changes what its keys send.

const ESC = '\x1b';
const MAX_SEQUENCE_LENGTH = 128;
/** A control string also ends at a line feed or at this length, so one that is never closed cannot hide the rest. */
const MAX_STRING_LENGTH = 65_536;

/** Backspace, tab, the line feeds, carriage return, and the shifts to and from line drawing. */
const SAFE_CONTROL = /[\b\t\n\v\f\r\x0e\x0f]/;
const PLAIN_TEXT = /[^\p{Cc}\p{Bidi_Control}]+/uy;
/** After ESC: OSC, DCS, SOS, PM, APC, and the title of screen and tmux. */
const STRING_OPENERS = ']PX^_k';
/** After ESC: save and restore the cursor, index, next line, reverse index, and ASCII or line drawing. */
const SAFE_ESCAPE = /^(?:[78DEM]|[()][0B])$/;
/** After CSI. */
const SAFE_CSI = [
  /^[\d;:]*m$/, // colour and style
  /^\d{0,4}[@A-GILMPSTXZ`abde]$/, // move, insert, delete, scroll and repeat
  /^\d{0,4}(?:;\d{0,4})?[Hfr]$/, // position and scrolling region
  /^[012]?[JK]$/, // erase, but not the scrollback
  /^(?:[su]|4[hl])$/, // save and restore the cursor; insert mode
];
/** Origin, wrapping, cursor visibility, and the alternate screen. */
const ALTERNATE_SCREENS = ['47', '1047', '1049'];
const SAFE_MODES = new Set(['6', '7', '25', '1048', ...ALTERNATE_SCREENS]);
/** Colours, character sets, modes and the scrolling region as a shell expects them, with the cursor left in place. */
const RESET = `${ESC}7${ESC}[r${ESC}[?6l${ESC}8${ESC}[0m${ESC}(B${ESC})B\x0f${ESC}[4l${ESC}[?7h${ESC}[?25h`;

export class ScreenFilter {
  #state: 'text' | 'escape' | 'csi' | 'string' = 'text';
  #sequence = '';
  #stringLength = 0;
  #alternateScreen: string | undefined;
  #decoder = new TextDecoder();
  readonly #forTyping: boolean;

  constructor({ forTyping = false }: { forTyping?: boolean } = {}) {
    this.#forTyping = forTyping;
  }

  /** As `write`, for UTF-8. A character may be split between calls. */
  bytes(data: Uint8Array): Buffer {
    return Buffer.from(this.write(this.#decoder.decode(data, { stream: true })));
  }

  /** The stream has a gap: forgets any half sequence. */
  restart(): void {
    this.#decoder = new TextDecoder();
    this.#enter('text');
  }

  /** Gives what may be shown. A sequence may be split over any number of calls. */
  write(text: string): string {
    let shown = '';
    for (let at = 0; at < text.length;) {
      PLAIN_TEXT.lastIndex = at;
      const plain = this.#state === 'text' ? PLAIN_TEXT.exec(text)?.[0] : undefined;
      shown += plain ?? this.#take(text[at]!);
      at += plain?.length ?? 1;
    }
    return shown;
  }

  /** Undoes whatever the sequences that passed may have left on. */
  reset(): string {
    return `${this.#alternateScreen ? `${ESC}[?${this.#alternateScreen}l` : ''}${RESET}${this.#forTyping ? `${ESC}[?1;2004l${ESC}>` : ''}`;
  }

  #take(character: string): string {
    const code = character.charCodeAt(0);
    // An 8-bit control stands for ESC and a letter.
    if (code >= 0x80 && code <= 0x9f) return this.#take(ESC) + this.#take(String.fromCharCode(code - 0x40));
    if (character === ESC) return this.#enter('escape');
    if (character === '\x18' || character === '\x1a') return this.#enter('text');
    if (this.#state === 'string') {
      const ends = character === '\x07' || character === '\n' || ++this.#stringLength >= MAX_STRING_LENGTH;
      if (ends) this.#enter('text');
      return character === '\n' ? character : '';
    }
    if (code < 0x20 || code === 0x7f) return SAFE_CONTROL.test(character) ? character : '';
    if (this.#state === 'text' || code > 0x7f) return this.#enter('text');

    const sequence = this.#sequence + character;
    if (this.#state === 'escape' && sequence === '[') return this.#enter('csi');
    if (this.#state === 'escape' && sequence.length === 1 && STRING_OPENERS.includes(sequence)) {
      return this.#enter('string');
    }
    const isCsi = this.#state === 'csi';
    if (code < (isCsi ? 0x40 : 0x30)) {
      this.#sequence = sequence.slice(0, MAX_SEQUENCE_LENGTH);
      return '';
    }
    this.#enter('text');
    if (sequence.length > MAX_SEQUENCE_LENGTH) return '';
    if (isCsi) return this.#controlSequence(sequence);
    return SAFE_ESCAPE.test(sequence) || (this.#forTyping && /^[=>]$/.test(sequence)) ? ESC + sequence : '';
  }

  #enter(state: 'text' | 'escape' | 'csi' | 'string'): '' {
    this.#state = state;
    this.#sequence = '';
    this.#stringLength = 0;
    return '';
  }

  #controlSequence(sequence: string): string {
    if (SAFE_CSI.some((pattern) => pattern.test(sequence))) return `${ESC}[${sequence}`;
    const [, list = '', action] = /^\?([\d;]+)([hl])$/.exec(sequence) ?? [];
    const modes = list
      .split(';')
      .filter((mode) => SAFE_MODES.has(mode) || (this.#forTyping && /^(?:1|2004)$/.test(mode)));
    const screen = modes.find((mode) => ALTERNATE_SCREENS.includes(mode));
    if (screen) this.#alternateScreen = action === 'h' ? screen : undefined;
    return modes.length > 0 ? `${ESC}[?${modes.join(';')}${action}` : '';
  }
}

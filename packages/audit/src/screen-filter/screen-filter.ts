// Lets one person's terminal output draw on another's screen and do nothing else. Sequences are parsed as in ECMA-48
// and written anew only when they are on a list, so nothing passes that sets a title, reads or fills the clipboard,
// or makes the terminal answer. Each byte is read once, and what is given always ends between two sequences.
//
// The viewer's terminal must read UTF-8. One that reads 8-bit controls finds them within ordinary characters, such as
// Cyrillic letters and lines of boxes, and no filter can prevent that and still show those.
import { LETTER, MARK, kindOf } from './characters.ts';
import { Output } from './output.ts';
import { Parameters } from './parameters.ts';
import { Sequences } from './sequences.ts';
import { TRIGGERED, triggerTable } from './triggers.ts';

const TEXT = 0;
const ESCAPE = 1;
const CONTROL_SEQUENCE = 2;
const STRING = 3;

const BELL = 0x07;
const LINE_FEED = 0x0a;
const CANCEL = 0x18;
const SUBSTITUTE = 0x1a;
const ESC = 0x1b;
const DELETE = 0x7f;
const REPLACEMENT = 0xfffd;
/** Stands for the last character of a trigger. */
const QUESTION_MARK = 0x3f;
const REPEAT = 0x62;
/** After ESC: OSC, DCS, SOS, PM, APC, and the title of screen and tmux. */
const STRING_OPENERS = [...']PX^_k'].map((opener) => opener.charCodeAt(0));
/** Marks in a row all go into one cell. Unicode's stream-safe format allows this many. */
const MAX_MARKS = 30;

/** All filters of a thread use these, since each call takes its output before it returns. */
const output = /* @__PURE__ */ new Output();
let triggers: Uint8Array | undefined;

export class ScreenFilter {
  readonly #triggers = (triggers ??= triggerTable());
  readonly #parameters = new Parameters();
  readonly #sequences: Sequences;
  #state = TEXT;
  /** An unfinished character: its bits so far, how many bytes it lacks, and the least that its length may encode. */
  #code = 0;
  #missing = 0;
  #least = 0;
  /** How much of a trigger has been shown. Sequences within it do not count, as they do not on the screen. */
  #trigger = 0;
  /** The letter that was shown last, or 0 if anything has followed it. */
  #repeatable = 0;
  #marks = 0;

  /** With `forTyping`, the modes that a typist needs pass too: cursor keys, the keypad and bracketed paste. */
  constructor({ forTyping = false }: { forTyping?: boolean } = {}) {
    this.#sequences = new Sequences(output, forTyping);
  }

  /** Whether a full-screen program has the screen. */
  get isOnAlternateScreen(): boolean {
    return this.#sequences.isOnAlternateScreen;
  }

  /** Gives what may be shown, as valid UTF-8. A sequence or a character may be split over any number of calls. */
  bytes(data: Uint8Array): Buffer {
    output.length = 0;
    for (let at = 0; at < data.length;) {
      const byte = data[at]!;
      if (byte > DELETE || this.#missing > 0) at += this.#decode(byte);
      else if (byte < 0x20 || byte === DELETE) {
        this.#control(byte);
        at++;
      } else if (this.#state === TEXT) at = this.#text(data, at);
      else {
        this.#inSequence(byte);
        at++;
      }
    }
    return output.copy();
  }

  /** As `bytes`, for text. */
  write(text: string): string {
    return this.bytes(Buffer.from(text)).toString();
  }

  /** The stream has a gap: forgets any half sequence or character. */
  restart(): void {
    this.#state = TEXT;
    this.#missing = this.#repeatable = 0;
  }

  /** Undoes whatever the sequences that passed may have left on. */
  reset(): string {
    return this.#sequences.undoAll();
  }

  /** Copies printable ASCII, and gives where that ends. */
  #text(data: Uint8Array, start: number): number {
    output.reserve(data.length - start);
    const { bytes } = output;
    const table = this.#triggers;
    let length = output.length;
    let trigger = this.#trigger;
    let at = start;
    for (; at < data.length; at++) {
      let byte = data[at]!;
      if (byte < 0x20 || byte >= DELETE) break;
      // Most bytes start no trigger, and then the next need not wait for the table.
      if (trigger !== 0 || table[byte] !== 0) {
        trigger = table[(trigger << 7) | byte]!;
        if (trigger === TRIGGERED) {
          byte = QUESTION_MARK;
          trigger = 0;
        }
      }
      bytes[length++] = byte;
    }
    output.length = length;
    this.#trigger = trigger;
    this.#repeatable = bytes[length - 1]!;
    this.#marks = 0;
    return at;
  }

  /** Gives 1 if it has used the byte, and 0 if the byte only showed that the character before it was cut off. */
  #decode(byte: number): number {
    if (this.#missing === 0) {
      if (byte < 0xc2 || byte > 0xf4) this.#character(REPLACEMENT);
      else {
        this.#missing = byte < 0xe0 ? 1 : byte < 0xf0 ? 2 : 3;
        this.#least = byte < 0xe0 ? 0x80 : byte < 0xf0 ? 0x800 : 0x10000;
        this.#code = byte & (0x3f >> this.#missing);
      }
      return 1;
    }
    if ((byte & 0xc0) !== 0x80) {
      this.#missing = 0;
      this.#character(REPLACEMENT);
      return 0;
    }
    const code = (this.#code = (this.#code << 6) | (byte & 0x3f));
    if (--this.#missing > 0) return 1;
    const isValid = code >= this.#least && code <= 0x10ffff && (code < 0xd800 || code > 0xdfff);
    this.#character(isValid ? code : REPLACEMENT);
    return 1;
  }

  #character(code: number): void {
    if (code <= 0x9f) {
      // An 8-bit control stands for ESC and a letter.
      this.#control(ESC);
      return this.#inSequence(code - 0x40);
    }
    if (this.#state !== TEXT) {
      if (this.#state !== STRING) this.#state = TEXT;
      return;
    }
    const kind = kindOf(code);
    if (kind === LETTER) {
      this.#trigger = this.#marks = 0;
      this.#repeatable = code;
    } else if (kind === MARK && this.#marks < MAX_MARKS) {
      this.#marks++;
      this.#repeatable = 0;
    } else return;
    output.character(code);
  }

  #control(byte: number): void {
    if (byte === ESC) {
      this.#state = ESCAPE;
      return this.#parameters.clear();
    }
    if (byte === CANCEL || byte === SUBSTITUTE) this.#state = TEXT;
    if (this.#state === STRING) {
      // A line feed is no proper end, but a string that lacks one must not hide all that follows.
      if (byte !== BELL && byte !== LINE_FEED) return;
      this.#state = TEXT;
    }
    this.#repeatable = 0;
    this.#sequences.control(byte);
  }

  #inSequence(byte: number): void {
    const state = this.#state;
    const parameters = this.#parameters;
    if (state === STRING) return;
    if (byte < (state === ESCAPE ? 0x30 : 0x40)) return parameters.add(byte);
    if (state === ESCAPE && parameters.intermediate === 0) {
      if (byte === 0x5b) return void (this.#state = CONTROL_SEQUENCE);
      if (STRING_OPENERS.includes(byte)) return void (this.#state = STRING);
    }
    this.#state = TEXT;
    if (parameters.isValid && state === ESCAPE) this.#sequences.escape(byte, parameters);
    else if (parameters.isValid && (byte !== REPEAT || this.#repeats())) {
      this.#sequences.controlSequence(byte, parameters);
    }
    this.#repeatable = 0;
  }

  /** Only a letter that was just shown is repeated, and not so that it completes a trigger. */
  #repeats(): boolean {
    if (this.#repeatable === 0 || this.#repeatable > DELETE) return this.#repeatable !== 0;
    const trigger = this.#triggers[(this.#trigger << 7) | this.#repeatable]!;
    // The sequence may yet be dropped, so it must not make the filter forget a trigger that has begun either.
    if (trigger === TRIGGERED || trigger < this.#trigger) return false;
    this.#trigger = trigger;
    return true;
  }
}

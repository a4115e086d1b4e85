import { LosslessDecoder } from './lossless-text.ts';

/** Longer lines are given in parts. */
export const MAX_LINE_CHARS = 2048;
/** Each part repeats this much of the one before, so a phrase up to this long is whole in one of them. */
const OVERLAP_CHARS = 256;
/** A title or control string that never ends must not hide all that follows. */
const MAX_CONTROL_STRING_CHARS = 4096;
const MAX_PARAMETER_CHARS = 32;
const MAX_CURSOR_STEP = 256;

const CONTROL = /[\x00-\x1f\x7f-\x9f]/g;
const ALTERNATE_SCREEN = /^\?(?:47|1047|1049)$/;
const ESC = '\x1b';
/** Control characters that text on a terminal does not hold. Each leaves U+FFFD in the line. */
const BINARY_CONTROL = /[\x00-\x06\x10\x12\x14-\x1a\x1c-\x1f\x80-\x9f]/;

/** A whole line in the parts that a `LineReader` would give it in. */
export function partsOfLine(line: string): string[] {
  const parts = [line.slice(0, MAX_LINE_CHARS)];
  for (let start = 0; start + MAX_LINE_CHARS < line.length;) {
    start += MAX_LINE_CHARS - OVERLAP_CHARS;
    parts.push(line.slice(start, start + MAX_LINE_CHARS));
  }
  return parts.map((part) => part.toWellFormed());
}

/** `isScrap` if a full-screen program drew it with the cursor hidden, or moved the cursor to it or from it. */
type OnLine = (text: string, atMs: number, isScrap: boolean) => void;

type State = 'text' | 'escape' | 'sequence' | 'string';

/**
 * Turns one stream into lines as a person saw them: escape sequences are removed, and editing within a line
 * (backspace, cursor left and right, erase, insert, delete) is applied. Any other move of the cursor ends the line.
 */
export class LineReader {
  readonly #decoder = new LosslessDecoder();
  readonly #onLine: OnLine;
  #state: State = 'text';
  #parameters = '';
  #stringLength = 0;
  #line = '';
  #cursor = 0;
  #nowMs = 0;
  /** When the line last changed: for a typed command, that is when it was finished rather than prompted for. */
  #changedMs = 0;
  #isAlternate = false;
  #hidesCursor = false;
  #isScrap = false;

  constructor(onLine: OnLine) {
    this.#onLine = onLine;
  }

  write(data: Uint8Array, atMs: number): void {
    this.#nowMs = atMs;
    const text = this.#decoder.write(data);
    for (let offset = 0; offset < text.length;) {
      if (this.#state === 'text') {
        CONTROL.lastIndex = offset;
        const stop = CONTROL.test(text) ? CONTROL.lastIndex - 1 : text.length;
        if (stop > offset) this.#put(text.slice(offset, stop));
        if (stop < text.length) this.#control(text[stop]!);
        offset = stop + 1;
      } else {
        this.#escaped(text[offset++]!);
      }
    }
  }

  /** The stream ends here, or has a gap. */
  break(): void {
    this.#decoder.end();
    this.#state = 'text';
    this.#endLine();
  }

  #put(text: string): void {
    const line = this.#line;
    this.#line =
      this.#cursor === line.length
        ? line + text
        : line.slice(0, this.#cursor).padEnd(this.#cursor) + text + line.slice(this.#cursor + text.length);
    this.#cursor += text.length;
    this.#changedMs = this.#nowMs;
    this.#isScrap ||= this.#isAlternate && this.#hidesCursor;
    while (this.#line.length > MAX_LINE_CHARS) {
      this.#onLine(this.#line.slice(0, MAX_LINE_CHARS), this.#nowMs, false);
      this.#line = this.#line.slice(MAX_LINE_CHARS - OVERLAP_CHARS);
      this.#cursor = Math.max(0, this.#cursor - (MAX_LINE_CHARS - OVERLAP_CHARS));
    }
  }

  #endLine(): void {
    if (this.#line !== '') this.#onLine(this.#line, this.#changedMs, this.#isScrap);
    this.#isScrap = false;
    this.#line = '';
    this.#cursor = 0;
  }

  #jump(): void {
    this.#isScrap ||= this.#isAlternate;
    this.#endLine();
    this.#isScrap = this.#isAlternate;
  }

  #setMode(isOn: boolean): void {
    if (this.#parameters === '?25') this.#hidesCursor = !isOn;
    if (!ALTERNATE_SCREEN.test(this.#parameters)) return;
    this.#isAlternate = isOn;
    this.#isScrap &&= this.#line !== '';
  }

  #control(character: string): void {
    if (character === ESC) this.#state = 'escape';
    else if (character >= '\n' && character <= '\r') this.#endLine();
    else if (character === '\t') this.#put(' ');
    else if (character === '\b' || character === '\x7f') this.#cursor = Math.max(0, this.#cursor - 1);
    else if (BINARY_CONTROL.test(character)) this.#put('\ufffd');
  }

  #escaped(character: string): void {
    if (character === ESC || character === '\n') {
      this.#state = 'text';
      this.#control(character);
    } else if (this.#state === 'string') {
      if (character === '\x07' || ++this.#stringLength > MAX_CONTROL_STRING_CHARS) this.#state = 'text';
    } else if (this.#state === 'sequence') {
      if (character < '@' && this.#parameters.length < MAX_PARAMETER_CHARS) this.#parameters += character;
      if (character < '@') return;
      this.#state = 'text';
      this.#sequence(character);
    } else if (character === '[') {
      this.#state = 'sequence';
      this.#parameters = '';
    } else if (']PX^_k'.includes(character)) {
      this.#state = 'string';
      this.#stringLength = 0;
    } else if (character >= '0') {
      this.#state = 'text';
    }
  }

  /** ECMA-48 control sequences, by their final character. */
  #sequence(final: string): void {
    if (final === 'm') return;
    if (final === 'h' || final === 'l') return this.#setMode(final === 'h');
    const parameter = Math.max(0, Number.parseInt(this.#parameters, 10) || 0);
    const count = Math.min(parameter || 1, MAX_CURSOR_STEP);
    const before = this.#line.slice(0, this.#cursor);
    const after = this.#line.slice(this.#cursor);
    if (final === 'C') this.#cursor = Math.min(this.#cursor + count, MAX_LINE_CHARS);
    else if (final === 'D') this.#cursor = Math.max(this.#cursor - count, 0);
    else if (final === 'P') this.#line = before + after.slice(count);
    else if (final === '@') this.#line = (before + ' '.repeat(count) + after).slice(0, MAX_LINE_CHARS);
    else if (final === 'K' && parameter === 0) this.#line = before;
    else if ('ABEFGHKdf'.includes(final)) this.#jump();
  }
}

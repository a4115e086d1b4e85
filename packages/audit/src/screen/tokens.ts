import { unfinishedTail } from '../recording/lossless-text.ts';

/**
 * What a terminal is told, one piece at a time. `code` is a control character; `ESC` and what follows it; or `CSI`, a
 * sequence's prefix, intermediates and final character, as in `CSI?h`. It is empty for printable text.
 */
export interface Token {
  readonly code: string;
  readonly text: string;
  readonly parameters: string;
}

/** Text is given in pieces, so that whoever reads it can stop in time. */
const MAX_TEXT_CHARS = 1024;
/** A longer sequence is no sequence. Its start is dropped, and the rest is text. */
const MAX_SEQUENCE_CHARS = 256;

const TEXT = new RegExp(`[^\\x00-\\x1f\\x7f-\\x9f]{1,${MAX_TEXT_CHARS}}[\\udc00-\\udfff]?`, 'y');
const SEQUENCE = new RegExp(
  `\\x1b(?:\\[([<-?]?)([0-;]{0,${MAX_SEQUENCE_CHARS}})([ -/]{0,2}[@-~])|([\\]PX^_k])|([ -/]{1,2}[0-~]|[0-Z\\\\-~]))`,
  'y',
);
const UNFINISHED = new RegExp(`\\x1b(?:\\[[<-?]?[0-;]{0,${MAX_SEQUENCE_CHARS}})?[ -/]{0,2}$`, 'y');
/** A line feed is no proper end, but a string that lacks one must not hide all that follows. */
const STRING_END = /[\x07\x18\x1a\x1b\n]/g;
/** A command that no terminal knows, so that it skips the rest of the string. */
const IGNORED_STRING = '\x1b]99999;';
const NOTHING = new Uint8Array();

/**
 * Splits a terminal's output into whole tokens, wherever its packets end. Control strings, such as titles, images and
 * links, draw no text and have no bound, so they are dropped.
 */
export class Tokenizer {
  #character = NOTHING;
  #sequence = '';
  #inString = false;

  /** The bytes that bring another terminal to where this one stands within a token. */
  get unfinished(): Uint8Array {
    return Buffer.concat([Buffer.from(this.#inString ? IGNORED_STRING : this.#sequence), this.#character]);
  }

  *read(piece: Uint8Array): Generator<Token, void> {
    const data = Buffer.concat([this.#character, piece]);
    const end = data.length - unfinishedTail(data);
    const text = this.#sequence + data.toString('utf8', 0, end);
    this.#character = end === data.length ? NOTHING : new Uint8Array(data.subarray(end));
    this.#sequence = '';
    for (let offset = 0; offset < text.length;) {
      const unit = text.charCodeAt(offset);
      if (this.#inString) {
        STRING_END.lastIndex = offset;
        if (!STRING_END.test(text)) return;
        offset = STRING_END.lastIndex - 1;
        this.#inString = false;
      } else if (unit === 0x1b) {
        SEQUENCE.lastIndex = UNFINISHED.lastIndex = offset;
        const match = SEQUENCE.exec(text);
        if (!match && UNFINISHED.test(text)) return void (this.#sequence = text.slice(offset));
        offset += match?.[0].length ?? 1;
        if (!match) continue;
        const [whole, prefix, parameters = '', final, string, escape] = match;
        if (string) this.#inString = true;
        else yield { code: escape ? `ESC${escape}` : `CSI${prefix}${final}`, text: whole, parameters };
      } else if (unit < 0x20) {
        const control = text[offset++]!;
        yield { code: control, text: control, parameters: '' };
      } else if (unit >= 0x7f && unit <= 0x9f) {
        offset++;
      } else {
        TEXT.lastIndex = offset;
        TEXT.test(text);
        const start = offset;
        offset = TEXT.lastIndex;
        yield { code: '', text: text.slice(start, offset), parameters: '' };
      }
    }
  }
}

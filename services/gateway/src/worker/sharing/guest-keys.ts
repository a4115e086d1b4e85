// Reads what a guest's terminal sends: keys for the shared terminal, orders for the gateway, and reports for nobody.
// Input is handled as Latin-1, so that each byte is one character and comes out as it came in.

export type GuestOrder = 'leave' | 'end' | 'help';

export interface GuestInput {
  /** What to type into the shared terminal. Nothing that follows `leave` or `end` is among it. */
  readonly keys: Buffer;
  readonly order?: GuestOrder;
}

/** Ctrl-] */
const ESCAPE_KEY = '\x1d';
const CTRL_C = '\x03';
const PASTE_START = '\x1b[200~';
const PASTE_END = '\x1b[201~';

const anyOf = (...patterns: RegExp[]): RegExp => new RegExp(patterns.map(({ source }) => source).join('|'), 'y');

/** What a terminal sends by itself. */
const REPORT = anyOf(
  /\x1b\[[?>=<][\d;:]{0,128}[ -/]?[@-~]/, // no key has a private marker: attributes, modes, mouse
  /\x1b\[(?!1;(?:[2-9]|1[0-6])R)\d{1,5};\d{1,5}R/, // the cursor's place, unless it is also F3 with a modifier
  /\x1b\[\d[\d;]{0,128}(?:[Mntx]|\$y|[&"]w|\*\{)/, // mouse, status, window, parameters, modes
  /\x1b\[[IO]/, // focus
  /\x1b\[M[^]{3}/, // mouse, in the oldest form
);
/** How a report that is a control string begins. ESC and one character alone is a key with Alt. */
const STRING_START = /\x1b(?:\]\d{1,5};|\][lL](?=[^\x00-\x1f]{0,1024}\x1b\\)|P\d{0,5}[$+!>][|~rstu]|_G[iI]=)/y;
/** A report has no other control character, so one that is cut off hides no Enter, Ctrl-C or Ctrl-]. */
const STRING_BODY = /[^\x00-\x1f]*/y;
const STRING_END = /\x07|\x1b\\/y;
/** The start of a sequence that is no key by itself, so its rest is on the way. `ESC [ 2 $` is a key of rxvt. */
const UNFINISHED =
  /\x1b(?:\[(?!\d{1,2}\$$)[\d?>=<][\d;:]{0,128}[ -/]?|\[M[^]{0,2}|\]\d{1,5}|P(?:\d{1,5}|\d{0,5}[$+!>])|_G[iI]?)$/y;
/** A key's sequence, a character of UTF-8, or a byte. */
const KEY = /\x1b(?:\[\[[A-E]|\[[\d;:]{0,32}[$@-~]|O\d?[@-~])|[\xc2-\xf4][\x80-\xbf]{1,3}|[^]/y;
/** Keys that give no order to anyone. */
const TYPED_TEXT = /[^\x1b\x1d\x03q]+/y;

function matchAt(pattern: RegExp, text: string, at: number): string {
  pattern.lastIndex = at;
  return pattern.exec(text)?.[0] ?? '';
}

/** Waits for no timer: a lone Escape, and any other whole key, is given by the call that reads it. */
export class GuestKeys {
  readonly #mayType: boolean;
  readonly #isModerator: boolean;
  #state: 'keys' | 'paste' | 'report' = 'keys';
  #followsEscapeKey = false;
  /** An unfinished sequence, to be read again with the next input. */
  #held = '';
  /** The last keys that were read. A marker of a paste may have begun in them. */
  #latest = '';

  constructor({ mayType, isModerator }: { mayType: boolean; isModerator: boolean }) {
    this.#mayType = mayType;
    this.#isModerator = isModerator;
  }

  read(data: Uint8Array): GuestInput {
    const text = this.#held + Buffer.from(data.buffer, data.byteOffset, data.byteLength).toString('latin1');
    this.#held = '';
    let keys = '';
    let order: GuestOrder | undefined;
    for (let at = 0; at < text.length && order !== 'leave' && order !== 'end';) {
      const skipped = this.#skip(text, at);
      if (skipped > 0) {
        at += skipped;
        continue;
      }
      const pasted = this.#pasted(text, at);
      const key = pasted || this.#key(text, at);
      at += key.length;
      const meaning = pasted ? 'type' : this.#meaningOf(key);
      if (meaning === 'type') keys += key;
      else order = meaning ?? order;
      this.#latest = (this.#latest + key.slice(-PASTE_END.length)).slice(-PASTE_END.length);
    }
    return { keys: Buffer.from(this.#mayType ? keys : '', 'latin1'), ...(order && { order }) };
  }

  /** How much of the text at `at` is a report, or must wait for its rest. */
  #skip(text: string, at: number): number {
    if (this.#state === 'paste') return 0;
    if (this.#state === 'report') {
      const body = matchAt(STRING_BODY, text, at);
      if (body) return body.length;
      if (at === text.length - 1 && text[at] === '\x1b') return (this.#held = '\x1b').length;
      this.#state = 'keys';
      const end = matchAt(STRING_END, text, at);
      if (end) return end.length;
    }
    if (text[at] !== '\x1b') return 0;
    const start = matchAt(STRING_START, text, at);
    if (start) this.#state = 'report';
    return (start || matchAt(REPORT, text, at) || (this.#held = matchAt(UNFINISHED, text, at))).length;
  }

  /** The text at `at` that belongs to a paste, with its markers. */
  #pasted(text: string, at: number): string {
    const rest = this.#restOf(this.#state === 'paste' ? PASTE_END : PASTE_START, text, at);
    if (rest) {
      this.#state = this.#state === 'paste' ? 'keys' : 'paste';
      this.#followsEscapeKey = false;
      return rest;
    }
    if (this.#state !== 'paste') return '';
    const end = text.indexOf(PASTE_END, at);
    return text.slice(at, end < 0 ? undefined : end);
  }

  /** The marker, if it stands at `at`, or the part of it that earlier input did not bring. */
  #restOf(marker: string, text: string, at: number): string {
    const begun = this.#latest.slice(Math.max(0, this.#latest.lastIndexOf('\x1b')));
    const rest = begun !== marker && marker.startsWith(begun) ? marker.slice(begun.length) : marker;
    return [rest, marker].find((one) => text.startsWith(one, at)) ?? '';
  }

  #key(text: string, at: number): string {
    const isPlain = !this.#followsEscapeKey && !this.#latest.includes('\x1b');
    return (isPlain && matchAt(TYPED_TEXT, text, at)) || matchAt(KEY, text, at);
  }

  #meaningOf(key: string): GuestOrder | 'type' | undefined {
    if (this.#followsEscapeKey) {
      this.#followsEscapeKey = false;
      if (key === 'q' || key === '.' || (key === CTRL_C && !this.#mayType)) return 'leave';
      if (key === 'k' && this.#isModerator) return 'end';
      return key === ESCAPE_KEY ? 'type' : 'help';
    }
    this.#followsEscapeKey = key === ESCAPE_KEY;
    if (this.#followsEscapeKey) return undefined;
    return !this.#mayType && (key === 'q' || key === CTRL_C) ? 'leave' : 'type';
  }
}

// Finds the few places where a secret may stand, at the cost of one table lookup for every two bytes.
import { KEY_BLOCK_FORMS } from './key-blocks.ts';
import { PASSWORD_FORMS } from './passwords.ts';
import { type Form, type Scan } from './scan.ts';
import { SETTING_FORMS } from './settings.ts';
import { work } from './work.ts';
import { TOKEN_FORMS } from './tokens.ts';
import type { Reading } from './view.ts';

interface Cue {
  readonly form: Form;
  readonly bytes: Buffer;
  /** Where in it the pair of bytes stands under which it is listed. */
  readonly pairAt: number;
}

/** Bytes, from the most common in text. Any other is rare. */
const COMMON = ' etaoinsrlcdupmh-_f.g/b=y:wvEkTASRxION';
const CONTROL = 1;
/** What one more cue under a pair costs, against a new pair. */
const LISTED_COST = 0.15;
const [BS, LF, CR, ESC] = [0x08, 0x0a, 0x0d, 0x1b];

const isText = (byte = 0x20): boolean => (byte >= 0x20 && byte < 0x7f) || byte === BS || byte === ESC || byte === CR;

/** The start of the three bytes of a cue whose pairs are likely to stop the search least often, beyond those listed. */
function cheapestPart(cue: Buffer, pairs: Uint8Array): number {
  const share = (at: number): number => {
    const character = String.fromCharCode(cue[at]!);
    return 1 / (4 + (COMMON + character).indexOf(character));
  };
  const cost = (at: number): number => share(at) * share(at + 1) * (pairs[cue.readUInt16LE(at)] ? LISTED_COST : 1);
  const costs = Array.from(cue.subarray(2), (_, at) => cost(at) + cost(at + 1));
  return costs.indexOf(Math.min(...costs));
}

/** A place in the table of three bytes, which may share it with others. */
const slotOf = (bytes: Buffer, at: number): number => (bytes[at]! << 7) ^ (bytes[at + 1]! << 4) ^ bytes[at + 2]!;

/** Each cue is listed under two pairs that overlap. So one of them begins at an even distance from any start. */
function listCues(): { pairs: Uint8Array; triples: Uint8Array; lists: Cue[][] } {
  const pairs = new Uint8Array(0x10000);
  const triples = new Uint8Array(0x8000);
  const lists: Cue[][] = [[], []];
  for (let other = 0; other < 256; other++) {
    if (!isText(other)) continue;
    for (const control of [BS, CR]) pairs[control | (other << 8)] = CONTROL;
    for (const control of [BS, CR, ESC]) pairs[other | (control << 8)] = CONTROL;
  }
  pairs[ESC | (0x5b << 8)] = pairs[ESC | (0x28 << 8)] = CONTROL;
  for (const form of [...KEY_BLOCK_FORMS, ...TOKEN_FORMS, ...SETTING_FORMS, ...PASSWORD_FORMS]) {
    for (const cue of form.cues) {
      const bytes = Buffer.from(cue);
      const part = cheapestPart(bytes, pairs);
      triples[slotOf(bytes, part)] = 1;
      for (const pairAt of [part, part + 1]) {
        lists[(pairs[bytes.readUInt16LE(pairAt)] ||= lists.push([]) - 1)]!.push({ form, bytes, pairAt });
      }
    }
  }
  return { pairs, triples, lists };
}

let listed: ReturnType<typeof listCues> | undefined;

/** The first pair from `at` on that is listed, or `end`. This loop is what a flood costs. */
function nextPair(pairs: Uint8Array, data: DataView, at: number, end: number): number {
  for (; at + 8 <= end; at += 8) {
    const a = data.getInt32(at, true);
    const b = data.getInt32(at + 4, true);
    if (pairs[a & 0xffff]! | pairs[a >>> 16]! | pairs[b & 0xffff]! | pairs[b >>> 16]!) break;
  }
  for (; at + 2 <= end; at += 2) if (pairs[data.getUint16(at, true)]) return at;
  return end;
}

function standsAt(bytes: Buffer, cue: Buffer, start: number): boolean {
  if (start < 0 || start + cue.length > bytes.length) return false;
  for (let at = 0; at < cue.length; at++) if (bytes[start + at] !== cue[at]) return false;
  return true;
}

/** Whether a control byte may split a cue. Those in binary data seldom stand among text. */
function maySplit(bytes: Buffer, at: number): boolean {
  const byte = bytes[at];
  if (byte === ESC) return bytes[at + 1] === 0x5b || bytes[at + 1] === 0x28;
  if (byte !== BS && (byte !== CR || bytes[at + 1] === LF)) return false;
  for (let near = at + 1; near < Math.min(at + 7, bytes.length); near++) {
    if (!isText(bytes[near])) return bytes[near] === LF && near > at + 2;
  }
  return true;
}

const dataOf = (bytes: Buffer): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** Searches raw bytes for places that need a closer look. */
export class CueFinder {
  readonly #bytes: Buffer;
  readonly #data: DataView;
  readonly #reading: Reading;

  constructor(bytes: Buffer, reading: Reading) {
    this.#bytes = bytes;
    this.#data = dataOf(bytes);
    this.#reading = reading;
  }

  /** The first such place from `start` on, or the length of the bytes. */
  next(start: number): number {
    const { pairs, triples, lists } = (listed ??= listCues());
    const bytes = this.#bytes;
    const end = bytes.length;
    let at = start;
    search: for (; (at = nextPair(pairs, this.#data, at, end)) < end; at += 2) {
      const list = pairs[this.#data.getUint16(at, true)]!;
      if (list !== CONTROL) {
        if (at > 0 && at + 2 < end && !(triples[slotOf(bytes, at - 1)]! | triples[slotOf(bytes, at)]!)) continue;
        for (const cue of lists[list]!) {
          if (!standsAt(bytes, cue.bytes, at - cue.pairAt)) continue;
          if (cue.form.mayFollow?.(bytes, at - cue.pairAt + cue.bytes.length) ?? true) break search;
        }
      } else if (this.#reading === 'screen' && (maySplit(bytes, at) || maySplit(bytes, at + 1))) break;
    }
    work.steps += at - start;
    return at;
  }
}

/** Lets each built-in form read at each of its cues. */
export function readCues(scan: Scan): void {
  const { pairs, lists } = (listed ??= listCues());
  const { bytes } = scan.view;
  const data = dataOf(bytes);
  const done = new Map<Form, number>();
  for (let at = 0; (at = nextPair(pairs, data, at, bytes.length)) < bytes.length; at += 2) {
    for (const { form, bytes: cue, pairAt } of lists[pairs[data.getUint16(at, true)]!]!) {
      const start = at - pairAt;
      if (!standsAt(bytes, cue, start) || start < (done.get(form) ?? 0)) continue;
      done.set(form, form.read(scan, start, start + cue.length));
    }
  }
}

// Much output has no control sequence but colours. Without those, the quick search for cues can clear it all at once.
import { newScratch } from '../scratch.ts';
import { work } from './work.ts';

const ESC = 0x1b;
const [BRACKET, SET_COLOUR, ERASE_LINE] = [0x5b, 0x6d, 0x4b];
const MAX_PARAMETER_BYTES = 24;

const isParameter = (byte = 0): boolean => byte >= 0x30 && byte <= 0x3b;

const scratchOf = newScratch();

/**
 * Undefined unless there are escape sequences, and each sets a colour, or erases the rest of the line as grep does after
 * one. The result is valid until the next call.
 */
export function withoutColours(raw: Buffer): Buffer | undefined {
  if (!raw.includes(ESC)) return undefined;
  const text = scratchOf(raw.length);
  let length = 0;
  for (let at = 0; at < raw.length; at++) {
    const byte = raw[at]!;
    if (byte !== ESC) {
      text[length++] = byte;
      continue;
    }
    if (raw[++at] !== BRACKET) return undefined;
    const start = ++at;
    while (at - start < MAX_PARAMETER_BYTES && isParameter(raw[at])) at++;
    if (raw[at] !== SET_COLOUR && (raw[at] !== ERASE_LINE || at > start)) return undefined;
  }
  work.steps += raw.length;
  return text.subarray(0, length);
}

// Follows a shell's quotes through a text, to tell a quote that opens a string from one that closes it.
import type { Scan } from './scan.ts';
import { work } from './work.ts';

/** In a stream, the start of a longer line may be forgotten. */
const MAX_COLUMN = 1000;

/** After these, quotes follow other rules, or are read twice. */
function startsOtherRules({ text, isWhole }: Scan, at: number, quote: string): boolean {
  const [character, next] = [text[at], text[at + 1]];
  if (character === '$') return next === "'" || (quote === '"' && (next === '(' || next === '{'));
  if (character === '<') return next === '<';
  // In a stream it may be root's prompt.
  if (character === '#') return isWhole;
  return character === '`' || (character === 'e' && text.startsWith('eval ', at));
}

function openingQuotes(scan: Scan): Set<number> {
  const { text, isWhole } = scan;
  const places = new Set<number>();
  let [lineStart, quote, isLost] = [0, '', false];
  work.steps += text.length;
  for (let at = 0; at < text.length; at++) {
    const character = text[at]!;
    if (character === '\n' && !isWhole) [lineStart, quote, isLost] = [at, '', false];
    else if (character === quote) quote = '';
    else if (quote === "'") continue;
    else if (character === '\\') at += Number(text[at + 1] !== '\n');
    else if (quote === '' && (character === "'" || character === '"')) {
      quote = character;
      if (!isLost && (isWhole || at - lineStart < MAX_COLUMN)) places.add(at);
    } else isLost ||= startsOtherRules(scan, at, quote);
  }
  return places;
}

const known = new WeakMap<Scan, Set<number>>();

/** Whether the quote at `place` surely opens a string. */
export function opensString(scan: Scan, place: number): boolean {
  if (!known.has(scan)) known.set(scan, openingQuotes(scan));
  return known.get(scan)!.has(place);
}

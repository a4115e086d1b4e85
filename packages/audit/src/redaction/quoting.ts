import { type Scan } from './scan.ts';
import { work } from './work.ts';

/** In a stream, the start of a longer line may be forgotten. */
const MAX_COLUMN = 1000;

/** Follows a shell's quotes through a text, to tell whether a quote opens a string or closes one. */
class Quoting {
  #at = 0;
  #lineStart = 0;
  #quote = '';
  #isLost = false;

  isOutsideAt({ text, isWhole }: Scan, place: number): boolean {
    work.steps += Math.max(0, place - this.#at);
    for (; this.#at < place; this.#at++) {
      const character = text[this.#at]!;
      if (character === '\n' && !isWhole) [this.#lineStart, this.#quote, this.#isLost] = [this.#at, '', false];
      else if (character === this.#quote) this.#quote = '';
      else if (this.#quote === "'") continue;
      else if (character === '\\') this.#at += Number(text[this.#at + 1] !== '\n');
      else if (this.#quote === '' && (character === "'" || character === '"')) this.#quote = character;
      // After these, quotes follow other rules, or are read twice.
      else this.#isLost ||= this.#startsOtherRules(text, character, isWhole);
    }
    return (
      this.#at === place && this.#quote === '' && !this.#isLost && (isWhole || place - this.#lineStart < MAX_COLUMN)
    );
  }

  #startsOtherRules(text: string, character: string, isWhole: boolean): boolean {
    const next = text[this.#at + 1];
    if (character === '$') return next === "'" || (this.#quote === '"' && (next === '(' || next === '{'));
    if (character === '<') return next === '<';
    // In a stream it may be root's prompt.
    if (character === '#') return isWhole;
    return character === '`' || (character === 'e' && text.startsWith('eval ', this.#at));
  }
}

const quotings = new WeakMap<Scan, Quoting>();

/** Whether a shell is surely outside all quotes at `place`. Ask in the order of the text. */
export function isOutsideQuotes(scan: Scan, place: number): boolean {
  const quoting = quotings.get(scan) ?? new Quoting();
  quotings.set(scan, quoting);
  return quoting.isOutsideAt(scan, place);
}

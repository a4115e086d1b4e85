import { foldCase, scrapIn, type TextLine } from '@sallyport/audit';
import { StoreError } from '../../errors.ts';
import type { Hits } from './hits.ts';
import type { Transcript } from './pieces.ts';

const MAX_PHRASE_LENGTH = 256;
const MAX_HIT_LENGTH = 2048;

/** What is searched for, and the exact test of whether a text has it. */
export class Phrase {
  readonly folded: string;

  constructor(phrase: string) {
    if (phrase.length > MAX_PHRASE_LENGTH) {
      throw new StoreError('INVALID', `A search may have at most ${MAX_PHRASE_LENGTH} characters`);
    }
    this.folded = foldCase(phrase.toWellFormed());
  }

  findInCommand(command: string | undefined, hits: Hits): void {
    if (command === undefined || !foldCase(command).includes(this.folded)) return;
    hits.add({ ...this.#hit(0, command), isScrap: false });
  }

  findIn({ moments, text }: Transcript, hits: Hits): void {
    const folded = foldCase(text);
    if (!folded.includes(this.folded)) return;
    const [lines, times] = [text.split('\n'), JSON.parse(moments) as number[]];
    for (const [at, line] of folded.split('\n').entries()) {
      if (hits.isFull) return;
      if (!(scrapIn(line) ?? line).includes(this.folded)) continue;
      const scrap = scrapIn(lines[at]!);
      hits.add({ ...this.#hit(times[at]!, scrap ?? lines[at]!), isScrap: scrap !== undefined });
    }
  }

  /** Of a long line, the part around the phrase. */
  #hit(atMs: number, line: string): TextLine {
    let start = 0;
    if (line.length > MAX_HIT_LENGTH) {
      // Folding changes lengths, so the place in the folded line does not say where to cut.
      const has = (from: number): boolean => foldCase(line.slice(from, from + MAX_HIT_LENGTH)).includes(this.folded);
      while (start + MAX_HIT_LENGTH < line.length && !has(start)) start += MAX_HIT_LENGTH / 2;
    }
    return { atMs, text: line.slice(start, start + MAX_HIT_LENGTH).toWellFormed() };
  }
}

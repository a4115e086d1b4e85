import { foldCase, type TextLine } from '@sallyport/audit';
import { StoreError } from '../../errors.ts';
import type { Transcript } from './pieces.ts';

const MAX_PHRASE_LENGTH = 256;
const MAX_HIT_LENGTH = 2048;
/** Of one recording. */
export const MAX_HITS = 20;

/** What is searched for, and the exact test of whether a text has it. */
export class Phrase {
  readonly folded: string;

  constructor(phrase: string) {
    if (phrase.length > MAX_PHRASE_LENGTH) {
      throw new StoreError('INVALID', `A search may have at most ${MAX_PHRASE_LENGTH} characters`);
    }
    this.folded = foldCase(phrase.toWellFormed());
  }

  hitsInCommand(command: string | undefined): TextLine[] {
    return command !== undefined && foldCase(command).includes(this.folded) ? [this.#hit(0, command)] : [];
  }

  hitsIn({ moments, text }: Transcript): TextLine[] {
    const folded = foldCase(text);
    if (!folded.includes(this.folded)) return [];
    const [lines, times] = [text.split('\n'), JSON.parse(moments) as number[]];
    const hits: TextLine[] = [];
    for (const [at, line] of folded.split('\n').entries()) {
      if (line.includes(this.folded) && hits.push(this.#hit(times[at]!, lines[at]!)) === MAX_HITS) break;
    }
    return hits;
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

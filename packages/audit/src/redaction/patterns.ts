// The operator's own patterns. RE2 matches them without backtracking.
import type { RE2JS } from 're2js';
import { type Scan, alphabetOf } from './scan.ts';
import { work } from './work.ts';

const KIND = 'custom';
export const MAX_MATCH_BYTES = 1024;
/** Finding all matches of some patterns is quadratic even in RE2, so a long line is searched in overlapping pieces. */
const PIECE_BYTES = 4 * MAX_MATCH_BYTES;
const IN_WORD = alphabetOf(/[^\x00-\x20]/);
/** What starts another command, and how a pattern would name it. */
const OPERATORS = [';', '&', '\\|', '`', '\\$\\(', '<\\(', '>\\('];

export class OperatorPattern {
  readonly #pattern: RE2JS;
  /** The text with which every match begins, if there is one. */
  readonly #prefix: string;
  readonly #operators: RegExp;

  constructor(pattern: RE2JS) {
    const unnamed = OPERATORS.filter((operator) => !pattern.pattern().includes(operator));
    this.#pattern = pattern;
    this.#prefix = Buffer.from(String(pattern.re2().prefix ?? '')).toString('latin1');
    this.#operators = new RegExp([...unnamed, '$'].join('|'));
  }

  read(scan: Scan): void {
    const { text } = scan;
    for (let at = 0; at < text.length && (at = text.indexOf(this.#prefix, at)) >= 0;) {
      const start = text.lastIndexOf('\n', at) + 1;
      const end = (text.indexOf('\n', at) + 1 || text.length + 1) - 1;
      this.#readLine(scan, start, end - Number(text[end - 1] === '\r'));
      at = end + 1;
    }
    this.#readLastWord(scan);
  }

  #readLine(scan: Scan, lineStart: number, lineEnd: number): void {
    for (let from = lineStart; from < lineEnd;) {
      const to = Math.min(from + PIECE_BYTES, lineEnd);
      const piece = scan.view.bytes.subarray(from, to);
      let next = to === lineEnd ? to : to - MAX_MATCH_BYTES;
      work.steps += piece.length;
      const matcher = this.#pattern.test(piece) ? this.#pattern.matcher(piece) : undefined;
      while (matcher?.find() && from + matcher.start() < next) {
        const start = from + matcher.start();
        const match = scan.text.slice(start, Math.min(from + matcher.end(), start + MAX_MATCH_BYTES));
        const end = start + match.search(this.#operators);
        if (end > start) scan.spans.push({ kind: KIND, start, end });
        next = Math.max(next, end);
      }
      from = next;
    }
  }

  /** RE2 cannot say whether more text would make a match, so the last word is taken for the start of one. */
  #readLastWord({ text, view, unfinished }: Scan): void {
    const recent = Math.max(text.lastIndexOf('\n') + 1, text.length - MAX_MATCH_BYTES);
    const from = text.indexOf(this.#prefix, recent);
    const end = text.length - Number(text.endsWith('\r'));
    let start = end;
    while (start > Math.max(recent, from) && IN_WORD[view.bytes[start - 1]!]) start--;
    if (from >= 0 && start < end) unfinished.push({ kind: KIND, from, start, isLikely: false });
  }
}

/** Throws a `SyntaxError` that says what is wrong with the pattern. */
export async function compilePattern(source: string): Promise<OperatorPattern> {
  const { RE2JS } = await import('re2js');
  let pattern: RE2JS;
  try {
    pattern = RE2JS.compile(source);
  } catch (error) {
    const cause = (error as Error).message.replace('error parsing regexp: ', '');
    throw new SyntaxError(`${cause}. Patterns have RE2's syntax, without lookaround or backreferences`);
  }
  const isEmpty = (text: string): boolean => {
    const matcher = pattern.matcher(text);
    return matcher.find() && matcher.end() === matcher.start();
  };
  if (['', 'a', ' '].some(isEmpty)) throw new SyntaxError('it matches the empty string. Write + in place of *');
  return new OperatorPattern(pattern);
}

// A chunk has thousands of lines. Between threads, one string and two lists cost far less than an object for each.
import type { TextLine } from '@sallyport/audit';

export interface PackedLines {
  readonly text: string;
  readonly lengths: readonly number[];
  readonly moments: readonly number[];
}

export function packLines(lines: readonly TextLine[]): PackedLines {
  const texts = lines.map(({ text }) => text);
  return { text: texts.join(''), lengths: texts.map(({ length }) => length), moments: lines.map(({ atMs }) => atMs) };
}

export function unpackLines({ text, lengths, moments }: PackedLines): TextLine[] {
  let end = 0;
  return lengths.map((length, at) => ({ atMs: moments[at]!, text: text.slice(end, (end += length)) }));
}

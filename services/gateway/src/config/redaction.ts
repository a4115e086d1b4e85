import * as z from 'zod';
import { text } from './values.ts';

const MAX_PATTERNS = 64;

/** A match lies within a line, so a pattern that kept its line end would never find anything. */
const linesOf = (value: unknown): unknown =>
  typeof value === 'string' && /[\r\n]/.test(value)
    ? value.split(/[\r\n]/).filter((line) => line.trim() !== '')
    : value;

/** A pattern may hold commas, so in a variable or a string each takes a line. */
export const redactPatterns = z
  .preprocess(
    (value) => (typeof value === 'string' || Array.isArray(value) ? [value].flat().flatMap(linesOf) : value),
    z.array(text(), 'write a list').max(MAX_PATTERNS, `write at most ${MAX_PATTERNS} patterns`),
  )
  .prefault([])
  .describe(
    '[Patterns of further secrets](redaction.md#your-own-patterns), in RE2 syntax. In a variable, one on each line.',
  );

export async function patternFaults(patterns: readonly string[]): Promise<[path: PropertyKey[], message: string][]> {
  const faults: [PropertyKey[], string][] = [];
  for (const [index, pattern] of patterns.entries()) {
    const { loadRedactor } = await import('@sallyport/audit');
    await loadRedactor([pattern]).catch((error: Error) =>
      faults.push([['recordings', 'redact', index], error.message]),
    );
  }
  return faults;
}

import * as z from 'zod';
import { text } from './values.ts';

const MAX_PATTERNS = 64;

/** A pattern may hold commas, so in a variable or a string each takes a line. */
export const redactPatterns = z
  .preprocess(
    (value) => (typeof value === 'string' ? value.split('\n').filter((line) => line.trim() !== '') : value),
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

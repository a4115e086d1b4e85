import type * as z from 'zod';
import { type Path, quote, type Report } from '../problems.ts';

const KINDS: Readonly<Record<string, string>> = {
  array: 'a list',
  object: 'a mapping of keys to values',
  record: 'a mapping of names to values',
  string: 'text',
  boolean: 'true or false',
  number: 'a whole number',
  int: 'a whole number',
};

function describe(issue: z.core.$ZodRawIssue): string | undefined {
  const { input } = issue;
  if (issue.code === 'invalid_type' || issue.code === 'invalid_value') {
    const wanted =
      issue.code === 'invalid_type'
        ? (KINDS[issue.expected] ?? issue.expected)
        : `${issue.values.length > 1 ? 'one of ' : ''}${issue.values.join(', ')}`;
    if (input === undefined) return `this is required: give ${wanted}`;
    return input === null ? `this has no value: give ${wanted}` : `this must be ${wanted}`;
  }
  if (issue.code === 'too_small' && issue.origin !== 'number') return 'this must not be empty';
  // The keys that would be right travel in the message, as the finished issue no longer names its schema.
  if (issue.code === 'unrecognized_keys') return Object.keys((issue.inst as z.ZodObject).shape).join(', ');
  return undefined;
}

/** Checks data against a schema, and reports each fault in plain words. */
export function checkShape<Schema extends z.ZodType>(
  schema: Schema,
  data: unknown,
  report: Report,
): z.infer<Schema> | undefined {
  const result = schema.safeParse(data, { error: describe });
  for (const issue of result.error?.issues ?? []) {
    const path = issue.path as Path;
    if (issue.code === 'unrecognized_keys') {
      for (const key of issue.keys) {
        report.error([...path, key], `unknown key ${quote(key)}; the keys here are ${issue.message}`, 'key');
      }
    } else if (issue.code === 'invalid_key') {
      report.error(path, issue.issues[0]?.message ?? issue.message, 'key');
    } else {
      report.error(path, issue.message);
    }
  }
  return result.data;
}

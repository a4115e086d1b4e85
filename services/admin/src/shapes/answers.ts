// What any route may answer with.
import * as z from 'zod';
import { maybe, policyProblem, text } from './fields.ts';

export function page<Item extends z.ZodType>(item: Item): z.ZodObject<{ items: z.ZodArray<Item>; next: typeof maybe }> {
  return z.object({ items: z.array(item), next: maybe.describe('The `cursor` of the next page; null on the last.') });
}

export const problem = z.object({
  type: text,
  title: text,
  status: z.int(),
  detail: text,
  problems: z.array(policyProblem).optional().describe('For a policy that was refused: each fault.'),
});

export type { Page } from '@sallyport/store';
export type Problem = z.infer<typeof problem>;

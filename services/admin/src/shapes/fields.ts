// Pieces of several shapes. The OpenAPI document gives them no name.
import * as z from 'zod';

export const time = z.iso.datetime();
export const text = z.string();
export const maybe = text.nullable();
export const details = z.record(text, z.union([text, z.number(), z.boolean()]));

export const activity = {
  user: text,
  node: text,
  target: maybe,
  login: maybe,
  state: z.enum(['active', 'ended']),
  startedAt: time,
  endedAt: time.nullable(),
  reason: maybe.describe('Why it ended.'),
};

export const lifetime = { createdBy: text, createdAt: time, expiresAt: time.nullable() };

export const policyProblem = z.object({ line: z.int(), column: z.int(), path: text, message: text });

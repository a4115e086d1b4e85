import * as z from 'zod';
import { maybe, text, time } from './fields.ts';

export const webhook = z.object({
  name: text,
  format: z.enum(['json', 'slack']),
  origin: text.describe('Of its URL. The rest may be a secret, and is never shown.'),
  events: z.array(text),
  signed: z.boolean(),
  node: maybe.describe('The node that delivers. The fields below are what it has seen since it started.'),
  state: z
    .enum(['ok', 'failing', 'unknown'])
    .describe('`unknown` while no node delivers, or that node does not answer.'),
  lagMs: z.int().describe('The age of the oldest notice that waits; 0 if none does.'),
  lastDeliveredAt: time.nullable(),
  lastError: z.object({ at: time, cause: text }).nullable(),
});

export const webhookTest = z.object({
  ok: z.boolean().describe('Whether the receiver answered with 2xx.'),
  node: text.describe('The node that posted the notice.'),
  cause: maybe.describe('Why it failed.'),
});

export type Webhook = z.infer<typeof webhook>;
export type WebhookTest = z.infer<typeof webhookTest>;

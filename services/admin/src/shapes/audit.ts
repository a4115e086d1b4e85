import * as z from 'zod';
import { page } from './answers.ts';
import { activity, maybe, text, time } from './fields.ts';

/** The other fields depend on `type`. */
export const auditEvent = z.looseObject({
  seq: z.int(),
  time,
  node: text,
  type: text,
  session: text.optional(),
  user: text.optional(),
  v: z.int(),
  prev: text,
  hash: text,
});

export const verdict = z.object({
  ok: z.boolean(),
  problem: z.object({ kind: text, seq: z.int(), message: text }).nullable(),
  events: z.int(),
  firstSeq: z.int(),
  lastSeq: z.int(),
  checkpoints: z.int(),
  recordings: z.int(),
  filtered: z.boolean(),
  gaps: z.int().describe('How many `audit.gap` events say that the record misses something. They do not change `ok`.'),
  firstGaps: z
    .array(z.object({ seq: z.int(), time: text, missing: text, reason: text, count: z.int().optional() }))
    .describe('The first 20 of them.'),
  archive: z
    .object({ checkpoints: z.int(), otherStores: z.array(text) })
    .optional()
    .describe('How many checkpoints in the archive the log has, and the other stores there that nobody acknowledged.'),
});

export const recording = z.object({
  id: text,
  session: text,
  channel: z.int(),
  ...activity,
  kind: maybe,
  command: maybe,
  grant: maybe.describe('The id of the request that allowed it.'),
  agent: maybe.describe("The user's agent that ran it."),
  terminal: z.boolean(),
  term: maybe,
  cols: z.int().nullable(),
  rows: z.int().nullable(),
  chunks: z.int(),
  durationMs: z.number(),
  bytes: z.int().nullable(),
  digest: maybe,
  interrupted: z.boolean(),
  cut: z.boolean(),
  archive: z
    .object({ url: text, version: maybe, bytes: z.int(), archivedAt: time, lockedUntil: time.nullable() })
    .optional()
    .describe('Its object, once it has moved to the archive.'),
  hits: z
    .array(z.object({ atMs: z.number(), text }))
    .optional()
    .describe('In a search: the first matching lines.'),
  moreHits: z.literal(true).optional().describe('The search stopped within this recording: later lines may match too.'),
});

export const recordingPage = page(recording).extend({
  partial: z
    .literal(true)
    .optional()
    .describe('A search reached the limit on its work before the page was full. Go on with `next`.'),
});

export type AuditEvent = z.infer<typeof auditEvent>;
export type Verdict = z.infer<typeof verdict>;
export type Recording = z.infer<typeof recording>;

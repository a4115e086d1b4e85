import * as z from 'zod';
import { maybe, text, time } from './fields.ts';

const otherStores = z
  .array(text)
  .describe('The ids of other stores that have written under the prefix, and that no admin has acknowledged.');

export const archive = z.object({
  state: z.enum(['off', 'starting', 'working', 'failing']).describe("Of this node's requests to the bucket."),
  error: maybe.describe('Why they fail.'),
  url: maybe,
  endpoint: maybe,
  afterMs: z.int().nullable(),
  lock: z.object({ mode: z.enum(['governance', 'compliance']), durationMs: z.int() }).nullable(),
  store: maybe.describe("This store's id in the bucket. It is known once the bucket has answered."),
  otherStores,
  countedAt: time,
  archived: z.int(),
  archivedBytes: z.int(),
  waiting: z.int().describe('Recordings that are due, and still in the database.'),
  blocked: z.int().describe('Those of them whose last attempt failed.'),
  waitingSince: time.nullable().describe('Since when the oldest of them has been due.'),
  unencrypted: z.int().describe('Recordings of earlier releases, which are archived only once they are encrypted.'),
  removing: z.int().describe('Deleted recordings whose objects are still in the bucket, as during a lock.'),
  failing: z.int().describe('Recordings whose last attempt to move or to be removed failed.'),
  firstFailures: z.array(z.object({ recording: text, error: text })).describe('The first 20 of them.'),
});

export const archiveAcknowledgement = z.object({
  checkpoints: z.int().describe('How many checkpoints in the bucket the log lacks.'),
  otherStores,
});

export type Archive = z.infer<typeof archive>;
export type ArchiveAcknowledgement = z.infer<typeof archiveAcknowledgement>;

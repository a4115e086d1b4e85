import * as z from 'zod';
import { recording } from './audit.ts';
import { text } from './fields.ts';

export const recordingInfo = recording.extend({
  encrypted: z.boolean().describe('False while any of it is plain text, as an earlier release stored it.'),
  playable: z.boolean().describe('False if only an offline key opens it.'),
  offlineKeys: z.boolean().describe('Whether it can be exported for offline keys.'),
});

export const encryption = z.object({
  plain: z.int().describe('How many recordings of earlier releases are not encrypted yet.'),
  recipients: z.array(text).describe("This node's `recordings.recipients`."),
  offlineOnly: z.boolean(),
  search: z.boolean().describe('Whether this node indexes text, which it can then read whatever `offlineOnly` says.'),
});

export const encryptionRun = z.object({
  encrypted: z.int(),
  running: z.int().describe('How many stay plain because they have not ended.'),
  refused: z.int().describe('How many stay plain because they are not as they were recorded.'),
  firstRefused: z.array(z.object({ id: text, reason: text })).describe('The first 20 of those.'),
});

export type RecordingInfo = z.infer<typeof recordingInfo>;
export type Encryption = z.infer<typeof encryption>;
export type EncryptionRun = z.infer<typeof encryptionRun>;

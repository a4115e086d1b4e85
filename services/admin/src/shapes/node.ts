import * as z from 'zod';
import { role } from './access.ts';
import { maybe, text, time } from './fields.ts';

export const identity = z.object({
  name: text,
  role,
  person: z.boolean().optional().describe('Whether a person has signed in, in place of a token. Absent in 0.1.0.'),
  expiresAt: time.nullable(),
  node: text,
  version: text,
  runtime: z
    .object({ version: text, path: text })
    .optional()
    .describe('The Node.js that runs this node. Absent in 0.1.0.'),
});

export const nodeInfo = z.object({
  id: text,
  host: text,
  pid: z.int(),
  version: maybe,
  state: z.enum(['running', 'stopped', 'dead']),
  startedAt: time,
  seenAt: time,
  status: z
    .looseObject({
      ssh: text,
      admin: text,
      ready: z.boolean(),
      draining: z.boolean(),
      sessions: z.int(),
      policyRevision: z.int(),
      workers: z.array(
        z.object({ id: z.int(), sessions: z.int(), startedAt: time, heapBytes: z.int(), eventLoopDelayMs: z.number() }),
      ),
    })
    .partial(),
});

export const storage = z.object({
  state: z.enum(['ample', 'low', 'full']).describe('`low` stops heavy users, and `full` stops all.'),
  usedBytes: z.int(),
  freeBytes: z.int().nullable().describe('What users can still fill. Null when it is not known: set `storage.limit`.'),
  reserveBytes: z.int().describe('With less than this free, the state is `low`.'),
  quotaPerUser: z.int().nullable(),
  users: z
    .array(
      z.object({
        user: z.string(),
        listeners: z.boolean().describe("This row is of the connections to the user's listeners."),
        todayBytes: z.int().describe('Events and recordings since 00:00 UTC, less what is archived.'),
        recordedBytes: z.int().describe('Recordings since then, archived or not.'),
        recentBytes: z.int().describe('Since yesterday, or since the state was last `ample`.'),
        limit: z.enum(['quota', 'share', 'listeners']).nullable().describe('The limit that stops them now.'),
      }),
    )
    .describe('The 100 that have stored most of late.'),
});

export const databaseStatus = z.object({
  engine: z.enum(['sqlite', 'postgres']),
  connection: z
    .object({
      server: text.describe('The host in use, as the URL names it.'),
      address: text.nullable().describe('The IP address that answered. Null for a Unix socket.'),
      tls: z.enum(['none', 'unverified', 'verify-ca', 'verify-full']),
      local: z.boolean().describe('Whether it is a Unix socket or a loopback address.'),
    })
    .nullable()
    .describe('The least protected of the open connections. Null on SQLite.'),
});

export type Identity = z.infer<typeof identity>;
export type NodeInfo = z.infer<typeof nodeInfo>;
export type Storage = z.infer<typeof storage>;
export type DatabaseStatus = z.infer<typeof databaseStatus>;

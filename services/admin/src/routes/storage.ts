import * as z from 'zod';
import { route } from '../route.ts';

const bytes = z.int().nonnegative();

export const storage = z.object({
  state: z.enum(['ample', 'low', 'full']).describe('`low` stops heavy users, and `full` stops all.'),
  usedBytes: bytes,
  freeBytes: bytes.nullable().describe('What users can still fill. Null when it is not known: set `storage.limit`.'),
  reserveBytes: bytes.describe('With less than this free, the state is `low`.'),
  quotaPerUser: bytes.nullable(),
  users: z
    .array(
      z.object({
        user: z.string(),
        listeners: z.boolean().describe("This row is of the connections to the user's listeners."),
        todayBytes: bytes.describe('Events and recordings since 00:00 UTC.'),
        recordedBytes: bytes.describe('The part of that which is recordings.'),
        recentBytes: bytes.describe('Since yesterday, or since the state was last `ample`.'),
        limit: z.enum(['quota', 'share', 'listeners']).nullable().describe('The limit that stops them now.'),
      }),
    )
    .describe('The 100 that have stored most of late.'),
});

export type Storage = z.infer<typeof storage>;

export const storageRoutes = [
  route({
    id: 'getStorage',
    method: 'GET',
    path: '/v1/storage',
    access: 'auditor',
    summary: 'The room left in the store, and who takes it',
    response: storage,
    handle: ({ gateway }) => gateway.storage(),
  }),
];

import * as z from 'zod';
import { activity, details, maybe, text, time } from './fields.ts';

export const channelKind = z.enum(['shell', 'exec', 'subsystem', 'forward', 'listen', 'agent', 'x11', 'guest']);

const counts = { bytesIn: z.int().describe('From the user.'), bytesOut: z.int().describe('To the user.') };

export const channel = z.object({
  session: text,
  kind: channelKind,
  jump: z
    .boolean()
    .describe('A `forward` that is an inspected jump. What runs in it has its own channels, to the same `target`.'),
  channel: z.int().nullable().describe('Null for a listener.'),
  ...activity,
  ...counts,
  details: details.describe('From its events: `command`, `exitStatus`, `destination`, `bind`, `recording`…'),
  live: z
    .object({ route: z.enum(['tunnel', 'proxied', 'inspected', 'listener']), state: text, terminal: z.boolean() })
    .nullable(),
});

const leg = z.object({
  peerVersion: text,
  kex: text,
  hostKeyAlgorithm: text,
  cipher: text,
  mac: text.optional(),
  compression: text,
  safety: z.number(),
  states: z.object({ transport: text, kex: text.optional(), auth: text.optional() }),
});

export const session = z.object({
  id: text,
  source: text,
  ...activity,
  ...counts,
  details: details.describe('From `session.start`: `client`, `method`, `kex`, `cipher`, `safety`…'),
  postQuantum: z
    .enum(['yes', 'inbound-only', 'no', 'unknown'])
    .describe(
      'Whether the key exchanges were post-quantum. `yes`: inbound, and with every target and hop. `inbound-only`: ' +
        'none was classical, but there is no upstream, or also a tunnel or a listener on the gateway. ' +
        '`unknown`: one is not on record.',
    ),
  keyExchanges: z
    .array(z.object({ target: maybe.describe('Null for the inbound leg.'), kex: text, postQuantum: z.boolean() }))
    .describe('The first 100 that differ, of closed legs too.'),
  channels: z.array(channel).describe('Up to 100 ended ones and all open ones; `/v1/channels` pages through all.'),
  live: z
    .object({ worker: z.int(), inbound: leg, upstreams: z.array(leg.extend({ target: text, login: text })).readonly() })
    .nullable()
    .describe('Null once it has ended, and when its node does not answer.'),
});

export const registration = z.object({ target: text, node: text, session: text, user: text, startedAt: time });

export type Channel = z.infer<typeof channel>;
export type Session = z.infer<typeof session>;
export type Registration = z.infer<typeof registration>;

import * as z from 'zod';
import { maybe, text, time } from './fields.ts';

const mode = z.enum(['watch', 'join']).describe('`join` may type.');

export const sharedTerminal = z.object({
  id: text.describe('`SESSION/CHANNEL`, as `watch` and `join` take it over SSH.'),
  session: text,
  channel: z.int(),
  node: text,
  user: text.describe('Its owner.'),
  target: text,
  login: text,
  command: maybe.describe('Its start, redacted as in the audit log. Null for a shell.'),
  startedAt: time,
  state: z
    .enum(['running', 'waiting', 'paused'])
    .describe('It lacks moderators while it is `waiting` to start, or `paused`.'),
  moderated: z
    .array(z.object({ rule: text, by: z.array(text).readonly(), count: z.int() }))
    .readonly()
    .describe('Under each of these rules, `count` of the people in `by` must be present.'),
  guests: z
    .array(z.object({ user: text, session: text, channel: z.int(), mode, isModerator: z.boolean(), since: time }))
    .readonly()
    .describe('To put a guest out, end their `channel` of their `session`.'),
  invited: z.array(z.object({ user: text, mode })).readonly(),
});

export const sharedTerminals = z.object({
  items: z.array(sharedTerminal).readonly(),
  hasMore: z.boolean().describe('The list was cut. Ask for one `session` to see the others.'),
  silentNodes: z.array(text).readonly().describe('Nodes that did not answer. Their terminals are missing.'),
});

export type SharedTerminal = z.infer<typeof sharedTerminal>;
export type SharedTerminals = z.infer<typeof sharedTerminals>;

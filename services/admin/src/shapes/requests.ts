// Requests and grants, and the keys of workloads and agents.
import * as z from 'zod';
import { maybe, text, time } from './fields.ts';

const texts = z.array(text).readonly();

export const approval = z.object({
  rule: text,
  by: texts.describe('Who may approve. Empty with `reasonOnly`.'),
  count: z.int().describe('How many of them must.'),
  forMs: z.number().describe('The longest that a grant lasts.'),
  reasonOnly: z.boolean(),
  each: z.literal('command').optional().describe('Each command is approved by itself, when it is run.'),
});

export const requestable = approval.extend({
  target: maybe.describe('Null for tunnels and listeners on the gateway.'),
  logins: texts.describe('Empty if the rule has only globs, so that a login must be named.'),
  endpoints: texts.describe("On the gateway: the rule's `destinations` and `binds`."),
  actions: texts,
});

export const accessRequest = z.object({
  id: text.describe('Also the id of its grant.'),
  state: z.enum(['pending', 'active', 'denied', 'ended']).describe('While it is `active` it is a grant.'),
  user: text,
  agent: maybe.describe("The user's agent that asks."),
  rule: maybe.describe("Null if only the agent's owner must approve."),
  target: maybe,
  login: maybe,
  endpoint: maybe.describe('In place of a target: the `host:port` of a tunnel or listener on the gateway.'),
  actions: texts,
  command: maybe.describe('A single command.'),
  shownCommand: maybe.describe(
    'Show this one: it is printable ASCII, and no two commands look alike. Secrets are redacted, except for someone who may decide the request.',
  ),
  session: maybe.describe('The one session that may run the command.'),
  reason: maybe,
  source: text,
  durationMs: z.number(),
  by: texts.describe('Who may approve now.'),
  count: z.int().describe('How many of them must.'),
  needsOwner: z.boolean().describe("The agent's owner must approve too, and does not count."),
  reasonOnly: z.boolean().describe('The user granted it themselves.'),
  approvals: z.array(z.object({ name: text, at: time, isOwner: z.boolean() })),
  createdAt: time,
  startedAt: time.nullable().describe('When it became a grant.'),
  expiresAt: time.describe('When it expires if nobody decides, or when the grant runs out.'),
  endedAt: time.nullable(),
  endedBy: maybe,
  endReason: maybe,
  connect: maybe.describe('What the user runs once it is granted.'),
  can: z
    .object({ approve: z.boolean(), deny: z.boolean(), end: z.boolean() })
    .describe('What the person who calls may do with it. An admin may end any.'),
});

export const machineKey = z.object({
  id: text,
  kind: z.enum(['workload', 'agent']),
  user: text.describe("The workload, or the agent's owner."),
  fingerprint: text,
  source: text.describe('Where it was made from.'),
  createdAt: time,
  expiresAt: time,
  subject: maybe.describe("The `sub` of a workload's token."),
  agent: maybe,
  targets: texts,
  login: maybe,
  commands: texts.nullable().describe('What the agent runs without asking. Null: anything, or with `asks` nothing.'),
  asks: z.boolean().describe('Other commands wait for its owner.'),
});

export type Approval = z.infer<typeof approval>;
export type Requestable = z.infer<typeof requestable>;
export type AccessRequest = z.infer<typeof accessRequest>;
export type MachineKey = z.infer<typeof machineKey>;

import { groupSchema, ruleSchema } from '@sallyport/policy';
import * as z from 'zod';
import { lock } from './access.ts';
import { maybe, policyProblem, text, time } from './fields.ts';
import { identityView } from './people.ts';
import { approval } from './requests.ts';
import { accessChanges } from './reviews.ts';
import { departure, reinstatement, userStatus } from './users.ts';

export const rule = z.object(ruleSchema.shape);

export const group = z.object({ name: text, ...groupSchema.shape });

export const ruleStatus = z.object({ state: z.enum(['upcoming', 'current', 'expired']).describe('By its dates.') });

const shutOut = z.array(z.object({ user: text, reason: text }));

const inForce = z.object({ revision: z.int(), warnings: z.array(policyProblem).readonly() });

export const policyChange = inForce.extend({
  access: accessChanges.nullish().describe('When the whole policy was replaced: who gains and who loses what.'),
  shutOut: shutOut.describe('The users that this change shuts out.'),
  departed: z.array(
    departure.extend({
      sessions: z.array(text).describe('The ids of the sessions that end.'),
      otherTokens: z
        .array(text)
        .describe("Tokens that go on working, though they bear the user's name or were made with a token of theirs."),
    }),
  ),
  reinstated: z.array(reinstatement),
  dormant: z
    .array(departure)
    .describe('Earlier users of the names that were added. What was theirs is refused until they are reinstated.'),
});

export const policyStatus = inForce.extend({
  file: maybe.describe('The file that owns the policy. Writes get 409 then.'),
  fileProblem: maybe.describe('Why that file, as it is now, is not in force.'),
  users: z.int(),
  targets: z.int(),
  writtenTargets: z.int().describe('`targets` without the hosts of inventories.'),
  rules: z.int(),
});

export const policyCheck = z.object({
  valid: z.boolean(),
  problems: z.array(policyProblem).readonly(),
  warnings: z.array(policyProblem).readonly(),
  revision: z.int().describe('The revision in force, which `diff` starts from.'),
  shutOut: shutOut.describe('The users that the draft would shut out.'),
  access: accessChanges
    .nullable()
    .describe('Who would gain and who would lose what. Null when the draft is not valid.'),
  diff: maybe.describe('A unified diff; empty when nothing would change, and null when the draft is not valid.'),
});

export const revision = z.object({ revision: z.int(), digest: text, actor: text, comment: maybe, createdAt: time });

export const revisionText = revision.extend({ text });

export const revisionDiff = z.object({
  from: z.int(),
  to: z.int(),
  diff: text,
  access: accessChanges
    .nullable()
    .describe("With today's identities and inventories. Null if a revision no longer compiles."),
});

export const explanation = z.object({
  decision: z.enum(['allow', 'deny']),
  rule: maybe,
  reason: text,
  grant: z
    .object({
      login: text.optional(),
      readOnly: z.boolean(),
      record: z.object({
        keystrokes: z.boolean(),
        input: z.boolean(),
        unlimited: z.boolean(),
        redact: z.literal(false).optional().describe('Present if a rule turns redaction off.'),
      }),
      idleTimeoutMs: z.number().optional(),
      maxDurationMs: z.number().optional(),
      moderated: z
        .array(z.object({ rule: text, by: z.array(text).readonly(), count: z.int() }))
        .readonly()
        .optional()
        .describe('The terminal runs only while each of these rules has its moderators.'),
    })
    .optional(),
  grantId: text.optional().describe('The id of the request that allows this.'),
  approval: approval.extend({ login: text.optional() }).optional().describe('A request could lift this denial.'),
  nearest: z.object({ rule: text, lacks: z.array(text).readonly() }).optional(),
  lock: lock.optional().describe('A lock that stops this, whatever the rules say.'),
  user: userStatus.optional(),
  identity: identityView.optional().describe('For a name that an identity has.'),
});

export type Rule = z.infer<typeof rule>;
export type Group = z.infer<typeof group>;
export type RuleStatus = z.infer<typeof ruleStatus>;
export type PolicyChange = z.infer<typeof policyChange>;
export type PolicyStatus = z.infer<typeof policyStatus>;
export type PolicyCheck = z.infer<typeof policyCheck>;
export type Revision = z.infer<typeof revision>;
export type RevisionText = z.infer<typeof revisionText>;
export type RevisionDiff = z.infer<typeof revisionDiff>;
export type Explanation = z.infer<typeof explanation>;

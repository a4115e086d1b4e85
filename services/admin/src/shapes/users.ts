import { userSchema } from '@sallyport/policy';
import * as z from 'zod';
import { lock } from './access.ts';
import { maybe, text, time } from './fields.ts';

export const user = z.object({ name: text, ...userSchema.shape });

export const userStatus = z.object({
  lock: lock.nullable(),
  mfa: z.enum(['required', 'rules', 'off']).describe('A code is needed at every login, for some rules, or never.'),
  totp: z.boolean().describe('Whether they are enrolled.'),
  password: z.boolean().describe('Whether one is set, and the policy allows it.'),
  keys: z.array(
    z.object({
      fingerprint: text,
      isAuthority: z.boolean(),
      expiresAt: time.nullable(),
      state: z.enum(['valid', 'expired', 'revoked', 'locked']),
    }),
  ),
  expiresAt: time.nullable().describe('When their last way of logging in expires, or did.'),
  certificatesAfter: time
    .nullable()
    .describe("When an earlier user of this name left. Another authority's certificates must start later."),
  maxSessions: z.int().nullable(),
  maxSessionAgeMs: z.number().nullable(),
  endAtExpiry: z.boolean(),
  shutOut: z.array(text).describe('Why they can do nothing, a lock on the user aside.'),
});

export const credentials = z.object({ password: z.boolean(), totp: z.boolean() });

export const enrolment = z.object({ secret: text, uri: text.describe('An `otpauth://` URI, for a QR code.') });

export const clientSetup = z.object({
  sshConfig: text.describe('For `~/.ssh/config`.'),
  knownHosts: text.describe('For `~/.ssh/known_hosts`.'),
  targets: z.array(
    z.object({
      name: text,
      logins: z.array(text).readonly(),
      command: text,
      description: maybe,
      labels: z.record(text, text).readonly(),
    }),
  ),
});

export const myTargets = clientSetup.extend({
  targets: z.array(
    clientSetup.shape.targets.element.extend({
      shellLogins: z
        .array(text)
        .readonly()
        .optional()
        .describe(
          'With `limit`: those of `logins` that may have a shell, if only after an approval. Not for a pattern.',
        ),
    }),
  ),
  counts: z
    .object({ reachable: z.int(), matching: z.int() })
    .optional()
    .describe('With `search` or `limit`: how many targets there are in all, and how many match.'),
});

const held = z.object({
  password: z.boolean(),
  totp: z.boolean(),
  certificates: z.array(text).describe('Serials.'),
  tokens: z.array(text).describe('Names.'),
});

export const departure = z.object({
  id: z.int(),
  user: text,
  revision: z
    .int()
    .describe('The first revision without them. 0 for credentials that were found under an unused name.'),
  actor: text,
  leftAt: time,
  state: z.enum(['dormant', 'reinstated', 'erased']).describe('Of their credentials.'),
  dormantUntil: time,
  held,
});

export const reinstatement = z.object({
  user: text,
  departure: z.int(),
  restored: held.describe('Leaves out what has expired, and what a newer credential has replaced.'),
});

export const reinstated = reinstatement.extend({
  warnings: z.array(text).describe('Where their new entry in the policy makes no use of what came back.'),
});

export type User = z.infer<typeof user>;
export type UserStatus = z.infer<typeof userStatus>;
export type Credentials = z.infer<typeof credentials>;
export type Enrolment = z.infer<typeof enrolment>;
export type MyTargets = z.infer<typeof myTargets>;
export type ClientSetup = z.infer<typeof clientSetup>;
export type Departure = z.infer<typeof departure>;
export type Reinstatement = z.infer<typeof reinstatement>;
export type Reinstated = z.infer<typeof reinstated>;

// What the API answers with. Each shape gives a type for clients and a named schema in the OpenAPI document.
import { ruleSchema, targetSchema, userSchema } from '@sallyport/policy';
import * as z from 'zod';

const time = z.iso.datetime();
const text = z.string();
const maybe = text.nullable();
const details = z.record(text, z.union([text, z.number(), z.boolean()]));

export const role = z.enum(['admin', 'auditor', 'metrics']);
export const keyKind = z.enum(['hostKeys', 'userCa', 'hostCa', 'clientKey']);
export const channelKind = z.enum(['shell', 'exec', 'subsystem', 'forward', 'listen', 'agent', 'x11']);

export function page<Item extends z.ZodType>(item: Item): z.ZodObject<{ items: z.ZodArray<Item>; next: typeof maybe }> {
  return z.object({ items: z.array(item), next: maybe.describe('The `cursor` of the next page; null on the last.') });
}

const policyProblem = z.object({ line: z.int(), column: z.int(), path: text, message: text });

export const problem = z.object({
  type: text,
  title: text,
  status: z.int(),
  detail: text,
  problems: z.array(policyProblem).optional().describe('For a policy that was refused: each fault.'),
});

export const identity = z.object({
  name: text,
  role,
  expiresAt: time.nullable(),
  node: text,
  version: text,
  runtime: z
    .object({ version: text, path: text })
    .optional()
    .describe('The Node.js that runs this node. Absent in 0.1.0.'),
});

const activity = {
  user: text,
  node: text,
  target: maybe,
  login: maybe,
  state: z.enum(['active', 'ended']),
  startedAt: time,
  endedAt: time.nullable(),
  reason: maybe.describe('Why it ended.'),
};
const counts = { bytesIn: z.int().describe('From the user.'), bytesOut: z.int().describe('To the user.') };

export const channel = z.object({
  session: text,
  kind: channelKind,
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
        todayBytes: z.int().describe('Events and recordings since 00:00 UTC.'),
        recordedBytes: z.int().describe('The part of that which is recordings.'),
        recentBytes: z.int().describe('Since yesterday, or since the state was last `ample`.'),
        limit: z.enum(['quota', 'share', 'listeners']).nullable().describe('The limit that stops them now.'),
      }),
    )
    .describe('The 100 that have stored most of late.'),
});

const lifetime = { createdBy: text, createdAt: time, expiresAt: time.nullable() };

export const lock = z.object({
  id: text,
  user: maybe,
  key: maybe,
  target: maybe,
  network: maybe,
  reason: maybe,
  ...lifetime,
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

const shutOut = z.array(z.object({ user: text, reason: text }));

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
export const targetStatus = z.object({ lock: lock.nullable().describe('On it, its pattern, or a hop on the way.') });
export const ruleStatus = z.object({ state: z.enum(['upcoming', 'current', 'expired']).describe('By its dates.') });

const inForce = z.object({ revision: z.int(), warnings: z.array(policyProblem).readonly() });

export const policyChange = inForce.extend({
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
  rules: z.int(),
});

export const policyCheck = z.object({
  valid: z.boolean(),
  problems: z.array(policyProblem).readonly(),
  warnings: z.array(policyProblem).readonly(),
  revision: z.int().describe('The revision in force, which `diff` starts from.'),
  shutOut: shutOut.describe('The users that the draft would shut out.'),
  diff: maybe.describe('A unified diff; empty when nothing would change, and null when the draft is not valid.'),
});

export const revision = z.object({ revision: z.int(), digest: text, actor: text, comment: maybe, createdAt: time });
export const revisionText = revision.extend({ text });
export const revisionDiff = z.object({ from: z.int(), to: z.int(), diff: text });

export const explanation = z.object({
  decision: z.enum(['allow', 'deny']),
  rule: maybe,
  reason: text,
  grant: z
    .object({
      login: text.optional(),
      readOnly: z.boolean(),
      record: z.object({ keystrokes: z.boolean(), input: z.boolean(), unlimited: z.boolean() }),
      idleTimeoutMs: z.number().optional(),
      maxDurationMs: z.number().optional(),
    })
    .optional(),
  nearest: z.object({ rule: text, lacks: z.array(text).readonly() }).optional(),
  lock: lock.optional().describe('A lock that stops this, whatever the rules say.'),
  user: userStatus.optional(),
});

export const user = z.object({ name: text, ...userSchema.shape });
export const target = z.object({ name: text, ...targetSchema.shape });
export const rule = z.object(ruleSchema.shape);

export const credentials = z.object({ password: z.boolean(), totp: z.boolean() });
export const enrolment = z.object({ secret: text, uri: text.describe('An `otpauth://` URI, for a QR code.') });

export const clientSetup = z.object({
  sshConfig: text.describe('For `~/.ssh/config`.'),
  knownHosts: text.describe('For `~/.ssh/known_hosts`.'),
  targets: z.array(z.object({ name: text, logins: z.array(text).readonly(), command: text })),
});

export const targetTest = z.discriminatedUnion('ok', [
  z.object({ ok: z.literal(true), address: text, hostKey: text, durationMs: z.number() }),
  z.object({
    ok: z.literal(false),
    reason: z.enum(['unreachable', 'host-key', 'credential', 'protocol']),
    detail: text,
    hostKey: text.optional(),
    question: text.optional().describe('What the target asked, which only a user can answer.'),
  }),
]);

export const scannedKey = z.object({ key: text, type: text, fingerprint: text });
export const hostKey = z.object({ target: text, key: text, createdAt: time });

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
});

export const recording = z.object({
  id: text,
  session: text,
  channel: z.int(),
  ...activity,
  kind: maybe,
  command: maybe,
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
  hits: z
    .array(z.object({ atMs: z.number(), text }))
    .optional()
    .describe('In a search: the first matching lines.'),
});

export const checkedLock = lock.extend({
  warnings: z.array(text).describe('Why it can match nothing as things stand.'),
});

export const token = z.object({
  id: text,
  name: text,
  role,
  owner: maybe.describe('The user with whom it goes.'),
  ...lifetime,
});
export const listedToken = token.extend({
  suspended: z.boolean().describe('It is refused, since its owner is locked.'),
});
export const newToken = token.extend({ token: text.describe('Shown this once.') });

export const certificate = z.object({
  serial: text,
  user: text,
  keyId: text,
  fingerprint: text,
  principals: z.array(text),
  ...lifetime,
  revokedAt: time.nullable(),
});
export const listedCertificate = certificate.extend({
  state: z
    .enum(['valid', 'retiring', 'retired', 'expired', 'dormant', 'revoked'])
    .describe(
      '`retiring` works until a rotation of `userCa` is finished, and is then `retired`. `dormant`: its user has left.',
    ),
});
export const newCertificate = certificate.extend({ certificate: text.describe('The line of a `-cert.pub` file.') });

export const authority = z.object({
  userCa: text.describe('Signs the certificates with which the gateway logs in to targets.'),
  hostCa: text.describe('Signs the host certificates of inspected jumps.'),
  clientKey: text.describe('Logs in to targets whose credential is `clientKey`.'),
  auditKey: text.describe('Checks audit checkpoints.'),
  address: z.object({ host: text, port: z.int() }).describe('Where users connect.'),
  trusted: z.record(keyKind, z.array(text)).describe('The keys in use, and the other side of any rotation.'),
  rotation: z.record(keyKind, z.enum(['steady', 'begun', 'switched'])),
});

const findings = z.array(z.object({ target: text, cause: text }));

export const keyTrial = z.object({
  passed: z.int().describe('How many targets took the key for every login.'),
  failed: findings.describe('These take only the key that the step gives up. They block it.'),
  unfinished: findings.describe('The gateway did not get to these. They block the step: repeat it to go on.'),
  untried: findings.describe('Nothing can be said of these, such as those that are down. They do not block it.'),
});

const keyId = text.describe('The id of a sealing key. It reveals nothing of the key.');

export const sealingKey = z.object({
  current: keyId,
  nodes: z
    .array(
      z.object({
        node: text,
        file: maybe.describe('Null when its keys come from the environment, or it could not tell.'),
        makesKeys: z.boolean().describe('Whether a rotation through this node makes the new key.'),
        keys: z.array(z.object({ id: keyId, state: z.enum(['old', 'current', 'next']) })),
        problem: maybe.describe('Why it could not tell.'),
      }),
    )
    .describe('The running nodes. The one that answers comes first.'),
});

export const sealingRotation = z.object({
  from: keyId,
  to: keyId,
  values: z.int().describe('How many values were sealed again.'),
  oldKeyFile: maybe.describe('Where the old key was put, if the node made the new one.'),
  warnings: z.array(text).describe('What is left to do. The new key is in force in any case.'),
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

export type { Page } from '@sallyport/store';
export type Problem = z.infer<typeof problem>;
export type Identity = z.infer<typeof identity>;
export type Channel = z.infer<typeof channel>;
export type Session = z.infer<typeof session>;
export type Registration = z.infer<typeof registration>;
export type NodeInfo = z.infer<typeof nodeInfo>;
export type Storage = z.infer<typeof storage>;
export type PolicyChange = z.infer<typeof policyChange>;
export type PolicyStatus = z.infer<typeof policyStatus>;
export type PolicyCheck = z.infer<typeof policyCheck>;
export type Revision = z.infer<typeof revision>;
export type RevisionText = z.infer<typeof revisionText>;
export type RevisionDiff = z.infer<typeof revisionDiff>;
export type Explanation = z.infer<typeof explanation>;
export type User = z.infer<typeof user>;
export type Target = z.infer<typeof target>;
export type Rule = z.infer<typeof rule>;
export type Credentials = z.infer<typeof credentials>;
export type Enrolment = z.infer<typeof enrolment>;
export type ClientSetup = z.infer<typeof clientSetup>;
export type TargetTest = z.infer<typeof targetTest>;
export type ScannedKey = z.infer<typeof scannedKey>;
export type HostKey = z.infer<typeof hostKey>;
export type AuditEvent = z.infer<typeof auditEvent>;
export type Verdict = z.infer<typeof verdict>;
export type Recording = z.infer<typeof recording>;
export type Lock = z.infer<typeof lock>;
export type CheckedLock = z.infer<typeof checkedLock>;
export type Departure = z.infer<typeof departure>;
export type Reinstatement = z.infer<typeof reinstatement>;
export type Reinstated = z.infer<typeof reinstated>;
export type ListedCertificate = z.infer<typeof listedCertificate>;
export type UserStatus = z.infer<typeof userStatus>;
export type TargetStatus = z.infer<typeof targetStatus>;
export type RuleStatus = z.infer<typeof ruleStatus>;
export type Token = z.infer<typeof token>;
export type ListedToken = z.infer<typeof listedToken>;
export type NewToken = z.infer<typeof newToken>;
export type Certificate = z.infer<typeof certificate>;
export type NewCertificate = z.infer<typeof newCertificate>;
export type KeyTrial = z.infer<typeof keyTrial>;
export type DatabaseStatus = z.infer<typeof databaseStatus>;
export type Authority = z.infer<typeof authority>;
export type SealingKey = z.infer<typeof sealingKey>;
export type SealingRotation = z.infer<typeof sealingRotation>;

import * as z from 'zod';

/** What a rule can allow or deny. */
export const ACTIONS = [
  'shell',
  'exec',
  'sftp',
  'subsystem',
  'connect',
  'listen',
  'agent',
  'x11',
  'watch',
  'join',
] as const;

export type Action = (typeof ACTIONS)[number];

/** No `+`, which separates user, login and target; no `:`, `*` or `!`, which `who` gives a meaning. */
export const USER_NAME = /^(?!__proto__$)[A-Za-z0-9_][A-Za-z0-9_.@-]{0,127}$/;
export const isUserName = (name: string): boolean => USER_NAME.test(name);
export const TARGET_NAME = /^(?!__proto__\.?$)[A-Za-z0-9_*?][A-Za-z0-9_.*?-]{0,252}$/;
export const MAX_LABEL_NAME = 128;
export const MAX_LABEL_VALUE = 256;
export const LABEL_NAME = /^[A-Za-z0-9_][A-Za-z0-9_./-]{0,127}$/;
/** No space at either end: a deny rule for `env=prod` would miss it. */
const LABEL_VALUE = /^(?!\s)(?!.*\s$)[^\x00-\x1f\x7f&*?]{0,256}$/;

/** Room for a 16384-bit RSA key with options, or a long command. */
const MAX_TEXT_LENGTH = 16_384;
const MAX_APPROVERS = 16;
const MAX_MODERATORS = 8;

const text = z.string().min(1).max(MAX_TEXT_LENGTH);
const list = (description: string): z.ZodOptional<z.ZodArray<z.ZodString>> =>
  z.array(text).optional().describe(description);
const flag = (description: string): z.ZodOptional<z.ZodBoolean> => z.boolean().optional().describe(description);
const optionalText = (description: string): z.ZodOptional<z.ZodString> => text.optional().describe(description);

const userOrGroupName = z.string().regex(USER_NAME, 'a name takes up to 128 letters, digits and the signs _ . @ -');
const targetName = z
  .string()
  .regex(TARGET_NAME, 'a target name takes letters, digits and the signs _ . -, and a pattern also * and ?');
const description = z
  .string()
  .max(MAX_TEXT_LENGTH)
  .optional()
  .describe('A note for readers. It has no effect on access.');
const sessionCount = z.int().min(1).max(1_000_000).optional();

export const userSchema = z.strictObject({
  description,
  groups: z.array(userOrGroupName).optional().describe('Groups that the user belongs to. They need no declaration.'),
  keys: list('Public keys as `authorized_keys` lines, options included.'),
  principals: list("Certificate principals that may log in as this user. Default: the user's name."),
  password: flag('Whether the user may log in with a password. The hash is kept in the store. Default: false.'),
  mfa: flag('Require a TOTP code at every login. `false` does not override a group or `defaults` that requires one.'),
  maxSessions: sessionCount.describe('Most sessions at once. Overrides groups and `defaults`.'),
  maxSessionAge: optionalText(
    'End a connection this long after its login, such as `12h`. Overrides groups and `defaults`.',
  ),
  endAtExpiry: flag(
    'End a connection when its key or certificate expires. `false` does not override `true` in a group or `defaults`.',
  ),
});

export const groupSchema = z.strictObject({
  description,
  mfa: flag('Require a TOTP code of every member at every login.'),
  maxSessions: sessionCount.describe(
    'Most sessions at once for each member. For a user in several groups, the lowest applies.',
  ),
  maxSessionAge: optionalText(
    "End a member's connection this long after its login. For a user in several groups, the shortest applies.",
  ),
  endAtExpiry: flag("End a member's connection when its key or certificate expires."),
});

const defaultsSchema = z.strictObject({
  mfa: flag('Require a TOTP code of every user at every login.'),
  maxSessions: sessionCount.describe(
    'Most sessions at once for each user, unless the user or one of their groups sets it.',
  ),
  maxSessionAge: optionalText(
    'End a connection this long after its login, unless the user or one of their groups sets it.',
  ),
  endAtExpiry: flag("End every user's connection when its key or certificate expires."),
});

const userCaSchema = z.strictObject({
  description,
  key: text.describe("The authority's public key."),
  who: list("Users who may log in with its certificates, written as a rule's `who`. Default: all."),
});

const algorithmList = (what: string): z.ZodOptional<z.ZodArray<z.ZodString>> =>
  z
    .array(z.string().regex(/^[+^-]?[A-Za-z0-9*?][A-Za-z0-9@.*?_+/=-]{0,127}$/, 'write one algorithm name per item'))
    .optional()
    .describe(`${what}. \`+name\` adds to the defaults and \`-name\` removes; a list of plain names replaces them.`);

const credential = z.union([
  z.enum(['certificate', 'clientKey', 'password', 'agent', 'ask', 'none']),
  z.strictObject({ keyFile: text.describe('Path of a private key file on the gateway.') }),
]);

const promptSchema = z.strictObject({
  match: z.string().min(1).max(256).describe("The target's prompt, with `*` and `?`. Letter case does not count."),
  answer: z.string().max(1024).optional().describe('The text to send. Whoever reads the policy sees it.'),
  from: z
    .enum(['password', 'login', 'user'])
    .optional()
    .describe("In place of `answer`: send the stored password or the login's name, or ask the user."),
});

export const targetSchema = z.strictObject({
  description,
  address: optionalText('`host`, `host:port` or `[IPv6]:port`. Required, except for patterns and registered targets.'),
  port: z.int().min(1).max(65_535).optional().describe('For a pattern: the SSH port of its hosts. Default: 22.'),
  networks: list('For a pattern: the networks that its hosts are in.'),
  registeredBy: userOrGroupName
    .optional()
    .describe('The user who may register this target from behind NAT with `ssh -R`.'),
  via: targetName.optional().describe('Another target through which this one is reached.'),
  viaLogin: optionalText('The login on the `via` target. Default: the login used on this one.'),
  labels: z
    .record(
      z.string().regex(LABEL_NAME, 'a label name takes up to 128 letters, digits and the signs _ . / -'),
      z
        .string()
        .regex(
          LABEL_VALUE,
          'a label value takes up to 256 characters, without & * ?, control characters or a space at either end',
        ),
    )
    .optional()
    .describe('Names and values by which rules select targets.'),
  hostKeys: list('Host keys that the target may show.'),
  hostCas: list('Authorities whose host certificates are trusted for this target.'),
  trustOnFirstUse: flag('Accept and remember the first host key seen. Default: false.'),
  credential: z
    .union(
      [...credential.options, z.array(credential).min(1).max(8)],
      'write certificate, clientKey, password, agent, ask, none or { keyFile: PATH }, or a list of up to 8 of them',
    )
    .optional()
    .describe('How the gateway logs in. A list is tried in order. Default: `certificate`.'),
  prompts: z
    .array(promptSchema)
    .max(32)
    .optional()
    .describe('Questions that the target asks at login, and their answers.'),
  keepalive: optionalText('Time between keepalive probes, or `off`. Default: as configured for all targets.'),
  rekey: flag(
    'Whether the gateway starts new key exchanges there. Turn it off for a device that cannot. Default: true.',
  ),
  maxStartups: z
    .int()
    .min(1)
    .max(10_000)
    .optional()
    .describe('How many logins to this target one node may run at once. Default: 8, which suits a stock sshd.'),
  algorithms: z
    .strictObject({
      kex: algorithmList('Key exchange methods'),
      signature: algorithmList('Host key and signature algorithms'),
      cipher: algorithmList('Ciphers'),
      mac: algorithmList('MACs'),
    })
    .optional()
    .describe('Algorithms for this target alone, such as legacy ones.'),
  jump: z
    .enum(['inspect', 'opaque'])
    .optional()
    .describe("With `opaque`, a tunnel to the target's address is an ordinary, unrecorded tunnel. Default: `inspect`."),
});

const { address: _address, registeredBy: _registeredBy, ...targetSettings } = targetSchema.shape;

export const inventorySchema = z.strictObject({
  file: optionalText('The path of the list, on every node. An inventory has either `file` or `url`.'),
  url: optionalText('Where the gateway fetches the list. A redirect is not followed.'),
  format: z
    .enum(['prometheus', 'ansible'])
    .describe('`prometheus` reads `file_sd` and `http_sd`. `ansible` reads the JSON of `ansible-inventory --list`.'),
  refresh: optionalText('How often the list is read. Default: `1m`.'),
  maxRemoved: optionalText(
    'If one sync would remove more of its hosts than this, the removals wait for an admin. Default: `50%`.',
  ),
  names: list('Names and globs. A host whose name matches none is left out. Default: any name.'),
  sourceLabels: list(
    "The labels that the source may set, as names and globs. Default: Prometheus's labels, and Ansible's groups.",
  ),
  ...targetSettings,
  port: targetSettings.port.describe('The SSH port of its hosts, unless Ansible gives one. Default: 22.'),
  networks: list('A host outside these networks is left out. Default: any address but loopback and link-local ones.'),
  labels: targetSettings.labels.describe("Labels of all its hosts. They win over the source's own."),
});

const approvalSchema = z.strictObject({
  by: list("Who may approve, written as a rule's `who`. Nobody approves their own request."),
  count: z.int().min(1).max(MAX_APPROVERS).optional().describe('How many different people must approve. Default: 1.'),
  for: optionalText('The longest that a grant lasts, from its approval. Default: `1h`.'),
  reasonOnly: flag('Instead of `by`: the user gives a reason and gets access at once. Every webhook is notified.'),
  each: z.literal('command').optional().describe('Each command needs an approval of its own, and runs once.'),
});

const moderationSchema = z.strictObject({
  by: z
    .array(text)
    .min(1)
    .describe("Who may moderate, written as a rule's `who`. Nobody moderates their own terminal."),
  count: z.int().min(1).max(MAX_MODERATORS).optional().describe('How many different people must be there. Default: 1.'),
});

const claimValue = z.union([text, z.int(), z.boolean()]);

const workloadSchema = z.strictObject({
  description,
  issuer: text.describe("The exact `iss` claim of its tokens. The gateway fetches that issuer's keys."),
  audience: text.describe('What the `aud` of its tokens must be.'),
  claims: z
    .record(text, z.union([claimValue, z.array(claimValue).min(1)], 'write a value, or a list of which one must fit'))
    .optional()
    .describe('Claims that a token must have: each a value, a glob, or a list of them. At least one is required.'),
  groups: z.array(userOrGroupName).optional().describe('Groups that it belongs to.'),
  lease: optionalText('How long a key can log in after the workload has sent its token. Default: `15m`.'),
});

export const ruleSchema = z.strictObject({
  name: z
    .string()
    .regex(/^[^\x00-\x20\x7f][^\x00-\x1f\x7f]{0,127}$/, 'a rule name takes 1 to 128 characters on one line')
    .describe('Unique. Decisions and audit events name the rule by it.'),
  description,
  who: z.array(text).describe('User names, `group:NAME` and `*`. A leading `!` excludes.'),
  targets: list('Names, globs and `label=value`; `&` joins terms that must all match. A leading `!` excludes.'),
  logins: list(
    "Accounts on the target: names, globs and `$user`. A leading `!` excludes. Default: the user's own name; in a deny rule, all.",
  ),
  allow: z.array(z.enum(ACTIONS)).optional().describe('Actions to allow. A rule has either `allow` or `deny`.'),
  deny: z.array(z.enum(ACTIONS)).optional().describe('Actions to deny, whatever other rules allow.'),
  destinations: list('For `connect`: `HOST:PORTS` or the path of a Unix socket.'),
  binds: list('For `listen`: `HOST:PORTS` or the path of a Unix socket.'),
  commands: list('For `exec`: whole command lines. Default: any command.'),
  subsystems: list('For `subsystem`: names. Default: any but `sftp`, which is an action of its own.'),
  readOnly: flag('For `sftp`: refuse whatever would change a file.'),
  sources: list('Networks that the user must come from, or `*`. A leading `!` excludes.'),
  mfa: flag('The rule allows only sessions that gave a TOTP code.'),
  validFrom: optionalText('When the rule starts: an RFC 3339 time, or a date (from the start of that day, UTC).'),
  validUntil: optionalText('When the rule ends: an RFC 3339 time, or a date (to the end of that day, UTC).'),
  hours: z
    .strictObject({
      timeZone: text.describe('An IANA time zone, such as `Europe/Berlin`.'),
      times: z.array(text).min(1).describe('Windows such as `Mon-Fri 09:00-17:30`, `Sat` or `22:00-06:00`.'),
    })
    .optional()
    .describe('Weekly hours in which the rule applies.'),
  idleTimeout: optionalText('Close a channel that carried nothing for this long, such as `15m`.'),
  maxDuration: optionalText('Close a channel this long after it opened, such as `8h`.'),
  record: z
    .strictObject({
      keystrokes: flag('Record what is typed at a terminal, passwords included. Default: false.'),
      input: flag('Record the input of commands that have no terminal. Default: true.'),
      unlimited: flag('Remove the size limit on recordings without a terminal. Default: false.'),
      redact: flag('Replace secrets in recordings and commands with a marker. Default: true.'),
    })
    .optional()
    .describe('What recordings keep.'),
  approval: approvalSchema.optional().describe('The rule allows nothing until a request for it is approved.'),
  invited: flag("For `watch` and `join`: the rule allows only a guest whom the terminal's owner has invited."),
  moderated: moderationSchema
    .optional()
    .describe(
      'On these accounts, only a terminal may run, and only while moderators are there. No other rule lifts this.',
    ),
});

/** The body of `explain`: a policy test without its expectation. */
export const questionSchema = z.strictObject({
  user: text.describe('Who asks.'),
  action: z.enum([...ACTIONS, 'register']).describe('What they ask for.'),
  target: optionalText('The target. Leave it out for a tunnel or listener on the gateway.'),
  login: optionalText('The account on the target. Default: the one that the gateway would choose.'),
  command: optionalText('For `exec`: the command line.'),
  subsystem: optionalText('For `subsystem`: its name.'),
  destination: optionalText('For `connect`: `host:port` or the path of a Unix socket.'),
  address: optionalText("For `connect` from the gateway: the IP address that the destination's name resolves to."),
  bind: optionalText('For `listen`: `host:port` or the path of a Unix socket.'),
  source: optionalText(
    "The user's IP address. Without it, `sources` matches in deny rules, and does not match in allow rules.",
  ),
  mfa: flag('Whether the user gave a TOTP code. Default: true if they must at every login.'),
  approved: flag('Answer as if every request that the user could make were approved.'),
  terminal: flag('For `shell` and `exec`: whether it has a terminal. Default: true for `shell`, false for `exec`.'),
  invited: flag("For `watch` and `join`: whether the terminal's owner has invited the user."),
  at: optionalText('An RFC 3339 time. A test needs it when its result depends on the time.'),
});

const testSchema = z.strictObject({
  description,
  ...questionSchema.shape,
  identityGroups: z
    .array(userOrGroupName)
    .optional()
    .describe('Makes `user` an identity with these groups, which needs no entry under `users`.'),
  expect: z
    .enum(['allow', 'deny', 'approval'])
    .describe('The decision that the policy must give. `approval` means denied unless a request is approved.'),
  rule: optionalText('The rule that must decide, or under which the user must ask.'),
});

/** The shape of a policy. `compilePolicy` also checks what is inside its strings, and how its parts fit together. */
export const policySchema = z
  .strictObject({
    version: z.literal(1).describe('The version of the format.'),
    defaults: defaultsSchema.optional().describe('Settings for all users.'),
    users: z.record(userOrGroupName, userSchema).optional().describe('Who may log in to the gateway, by name.'),
    groups: z.record(userOrGroupName, groupSchema).optional().describe('Settings for the members of a group, by name.'),
    userCas: z
      .array(userCaSchema)
      .optional()
      .describe("CAs whose user certificates are trusted, in addition to the gateway's own CA."),
    roles: z
      .strictObject({
        admin: list("Who may change everything, written as a rule's `who`."),
        auditor: list("Who may read everything, written as a rule's `who`."),
      })
      .optional()
      .describe('Which people may sign in to the console, and with which role. API tokens have their own roles.'),
    workloads: z
      .record(userOrGroupName, workloadSchema)
      .optional()
      .describe("CI jobs and other programs that log in with their platform's OIDC token, by name."),
    agents: z
      .strictObject({
        who: z.array(text).describe("Who may give a key to an agent, written as a rule's `who`."),
        for: optionalText('The longest that such a key lasts. Default: `8h`.'),
      })
      .optional()
      .describe('Lets users give a key to an AI agent or a script. Default: nobody may.'),
    revokedKeys: list('Public keys or `SHA256:` fingerprints that are never accepted, as a key or as an authority.'),
    targets: z.record(targetName, targetSchema).optional().describe('SSH servers, by name or by pattern.'),
    inventories: z
      .record(userOrGroupName, inventorySchema)
      .optional()
      .describe('Lists of targets that are kept elsewhere and read by the gateway, by name.'),
    rules: z.array(ruleSchema).optional().describe('What is allowed and denied.'),
    tests: z
      .array(testSchema)
      .optional()
      .describe('Decisions that the policy must give. If one fails, the policy is refused.'),
  })
  .meta({ title: 'Sallyport policy' });

export type PolicyDocument = z.infer<typeof policySchema>;
export type UserEntry = z.infer<typeof userSchema>;
export type GroupEntry = z.infer<typeof groupSchema>;
export type TargetEntry = z.infer<typeof targetSchema>;
export type InventoryEntry = z.infer<typeof inventorySchema>;
export type WorkloadEntry = z.infer<typeof workloadSchema>;
export type RuleEntry = z.infer<typeof ruleSchema>;
export type Question = z.infer<typeof questionSchema>;

/** The format as JSON Schema (draft 2020-12), for editors and other tools. */
export function policyJsonSchema(): Record<string, unknown> {
  return z.toJSONSchema(policySchema);
}

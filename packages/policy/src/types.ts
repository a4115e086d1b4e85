import type { Problem } from './problems.ts';
import type { Review } from './review-types.ts';
import type { Outline } from './document/outline.ts';
import type {
  Action,
  GroupEntry,
  InventoryEntry,
  PolicyDocument,
  Question,
  RuleEntry,
  TargetEntry,
  UserEntry,
} from './document/schema.ts';

// Everything here but `Policy` and `Inventory` is plain data that survives `postMessage`. Times are milliseconds since the epoch.

export interface User {
  readonly name: string;
  readonly groups: readonly string[];
  /** Whether a password may be tried. */
  readonly password: boolean;
  /** A TOTP code is required at login, by the user's entry, a group or the defaults. */
  readonly mfa: boolean;
  /** Some rule allows this user more after a TOTP code: ask for one at login if they are enrolled. */
  readonly mfaUnlocksRules: boolean;
  readonly maxSessions: number | undefined;
  readonly maxSessionAgeMs: number | undefined;
  /** When a session's key or certificate expires, its live channels end too. */
  readonly endAtExpiry: boolean;
}

/** A key that logs in as a user, or an authority other than the gateway's whose certificates do. */
export interface UserKey {
  readonly fingerprint: string;
  readonly isAuthority: boolean;
  readonly expiresAt: number | undefined;
  readonly revoked: boolean;
}

/** What a key or certificate may do, however much the rules allow. The gateway enforces each field. */
export interface KeyRestrictions {
  /** Lists of source patterns, each of which must match. See `checkKeyLogin`. */
  readonly from: readonly (readonly string[])[];
  readonly expiresAt: number | undefined;
  /** Runs in place of any shell, command or subsystem, and is decided as an `exec`. */
  readonly command: string | undefined;
  readonly pty: boolean;
  readonly agentForwarding: boolean;
  readonly x11Forwarding: boolean;
  readonly portForwarding: boolean;
  /** When false, leave `permit-user-rc` out of the certificate for the target. */
  readonly userRc: boolean;
  /** See `checkKeyDestination`. */
  readonly permitOpen: readonly string[] | undefined;
  /** See `checkKeyBind`. */
  readonly permitListen: readonly string[] | undefined;
  /** For security keys: the signature must carry the touch flag. */
  readonly touchRequired: boolean;
  /** The signature must carry a security key's user-verified flag. */
  readonly verifyRequired: boolean;
}

/** What a user certificate says. The caller has verified its signature, role and period. */
export interface CertificateClaims {
  /** The blob of the certified plain key. */
  readonly key: Uint8Array;
  /** The blob of the key that signed. */
  readonly authority: Uint8Array;
  readonly principals: readonly string[];
  /** Names with their text, which is empty for a flag. */
  readonly criticalOptions: Iterable<readonly [name: string, value: string]>;
  /** Names. */
  readonly extensions: Iterable<string>;
}

/** A refusal's `reason` is for the audit. The client must not learn it. */
export type KeyVerdict =
  | { readonly accepted: true; readonly restrictions: KeyRestrictions }
  | { readonly accepted: false; readonly reason: string; readonly revoked?: true };

export type Credential =
  | { readonly kind: 'certificate' | 'clientKey' | 'password' | 'agent' | 'ask' | 'none' }
  | { readonly kind: 'keyFile'; readonly path: string };

/** A question that a target asks at login. It has either `answer` or `from`. */
export interface TargetPrompt {
  readonly match: string;
  readonly answer?: string | undefined;
  readonly from?: 'password' | 'login' | 'user' | undefined;
}

export interface HostPort {
  readonly host: string;
  readonly port: number;
}

export type Labels = Readonly<Record<string, string>>;

export interface Target {
  /** In lower case. For a host of a pattern target, that host's name. */
  readonly name: string;
  /** The pattern that the target comes from, if any. */
  readonly pattern: string | undefined;
  /** The inventory that it comes from, if any. */
  readonly inventory?: string | undefined;
  readonly description: string | undefined;
  /** With the host normalised. Undefined for a registered target, and for a pattern that is not yet expanded. */
  readonly address: HostPort | undefined;
  /** Where the hosts of its pattern or inventory are. See `targetAcceptsAddress`. */
  readonly networks: readonly string[] | undefined;
  readonly registeredBy: string | undefined;
  /** The hop before this one, which needs no permission of its own. Without `login`, use the login of this target. */
  readonly via: { readonly target: string; readonly login: string | undefined } | undefined;
  readonly labels: Labels;
  /** `TYPE BASE64` lines, with revoked keys left out. */
  readonly hostKeys: readonly string[];
  /** `TYPE BASE64` lines, with revoked keys left out. */
  readonly hostCas: readonly string[];
  readonly trustOnFirstUse: boolean;
  /** The first of `credentials`, which are tried in order. */
  readonly credential: Credential;
  readonly credentials: readonly Credential[];
  readonly prompts: readonly TargetPrompt[] | undefined;
  /** 0 is off. */
  readonly keepaliveMs: number | undefined;
  readonly rekey: boolean;
  readonly maxStartups: number | undefined;
  /** Lists as `AlgorithmRegistry.offer` takes them. */
  readonly algorithms: { readonly [Kind in 'kex' | 'signature' | 'cipher' | 'mac']?: readonly string[] } | undefined;
  readonly jump: 'inspect' | 'opaque';
}

/** A host as an inventory's source gives it. */
export interface ListedHost {
  readonly name: string;
  readonly host: string;
  readonly port: number | undefined;
  readonly labels: Labels;
}

/** Hosts of a source that are no targets. `hosts` has the first hundred. */
export interface LeftOut {
  readonly count: number;
  readonly hosts: readonly { readonly name: string; readonly reason: string }[];
}

export interface HostList {
  /** Sorted by name, each name once. */
  readonly hosts: readonly ListedHost[];
  readonly leftOut: LeftOut;
}

export interface InventorySource {
  readonly name: string;
  readonly entry: InventoryEntry;
  readonly refreshMs: number;
  /** From 0 to 1. */
  readonly maxRemoved: number;
}

export interface Inventory extends InventorySource {
  /** Undefined until the policy is given one. */
  readonly list: HostList | undefined;
  /** Sorted by name. */
  readonly targets: readonly Target[];
  /** The targets that `targetsAt` may miss at an IP address: those with a DNS name, and a few on loopback. */
  readonly watched: readonly Target[];
  readonly leftOut: LeftOut;
  readonly ports: ReadonlySet<number>;
  /** Whether this name or IP address is in the address of one of its hosts. */
  hasHost(host: string): boolean;
  /** Whether its `networks` have this IP address. */
  accepts(address: string): boolean;
}

export interface SocketPath {
  readonly path: string;
}

export interface TcpDestination extends HostPort {
  /**
   * From the gateway: one address that `host` resolved to. Ask once for each, and dial only an allowed one. A name
   * without an address is denied. From a target: leave it out, and send the target `normalizeHost(host).host`.
   */
  readonly address?: string | undefined;
  /** Whether the gateway itself listens at this address and port. */
  readonly gatewayPort?: boolean | undefined;
}

export type Destination = TcpDestination | SocketPath;

/**
 * As the client sent it: `''` and `*` mean every interface, and port 0 any free port. `localhost` is allowed by a rule
 * that covers 127.0.0.1, so listen there; ask again before listening on `::1` too.
 */
export type Bind = HostPort | SocketPath;

/** A program that logs in with a token of its platform. */
export interface Workload {
  readonly name: string;
  readonly issuer: string;
  readonly audience: string;
  /** For each claim, globs of which one must fit. */
  readonly claims: Readonly<Record<string, readonly string[]>>;
  readonly groups: readonly string[];
  readonly leaseMs: number;
}

/** What a rule with `approval` asks of a request. */
export interface Approval {
  readonly rule: string;
  /** As written. Empty with `reasonOnly`. */
  readonly by: readonly string[];
  /** 0 with `reasonOnly`. */
  readonly count: number;
  readonly forMs: number;
  readonly reasonOnly: boolean;
  readonly each?: 'command' | undefined;
}

/** What a rule with `moderated` asks of a terminal. */
export interface Moderation {
  readonly rule: string;
  /** As written. */
  readonly by: readonly string[];
  readonly count: number;
}

/** What a terminal's owner offers a guest. */
export interface Invitation {
  readonly target: string;
  readonly login: string;
  readonly action: 'watch' | 'join';
}

/** What a request is for: an account on a target, or a tunnel or listener on the gateway. */
export interface RequestScope {
  readonly target?: string | undefined;
  readonly login?: string | undefined;
  /** On the gateway: the destination of `connect`, or the bind of `listen`. */
  readonly endpoint?: HostPort | undefined;
  readonly actions: readonly Action[];
}

/** A request that was approved. It counts only while its rule is there and asks for no more than it got. */
export interface GrantedAccess extends RequestScope {
  readonly id: string;
  readonly rule: string;
  /** Under `each: command`, the one that was approved. */
  readonly command?: Uint8Array | undefined;
  /** How many people approved. */
  readonly approvals: number;
  readonly startsAt: number;
  readonly endsAt: number;
}

/** What a user wants to ask for. The policy fills in the login, the actions and the rule. */
export interface Wish extends Partial<RequestScope> {
  readonly rule?: string | undefined;
}

/** Something that a user may ask for. Without a target, it is about the gateway. */
export interface Requestable {
  readonly approval: Approval;
  readonly actions: readonly Action[];
  readonly target?: Target;
  /** As in `ReachableTarget`. */
  readonly logins: readonly string[];
  /** On the gateway: the rule's `destinations` and `binds`, as written. */
  readonly endpoints: readonly string[];
}

/** Who asks. */
export interface Subject {
  readonly user: string;
  /**
   * The groups of an identity that was proven elsewhere. Rules see these in place of the groups under `users`, where
   * the name then needs no entry. `mfa` is required if the defaults, one of these groups or such an entry requires it.
   */
  readonly groups?: readonly string[] | undefined;
  /**
   * For a user who is linked to an identity: the groups that they have after a sign-in. Which key they use is their own
   * choice, so a moderated rule for these groups covers them either way.
   */
  readonly linkedGroups?: readonly string[] | undefined;
  /** The client's IP address, without a port. */
  readonly source?: string | undefined;
  /** Whether the session gave a TOTP code. */
  readonly mfa?: boolean | undefined;
  /** Theirs alone. */
  readonly grants?: readonly GrantedAccess[] | undefined;
}

export interface TargetRequest extends Subject {
  readonly target: string;
  readonly login?: string | undefined;
  /** The login is named later, inside the jump, so it is enough that a glob would allow some. */
  readonly isJump?: boolean | undefined;
}

export interface Request extends Subject {
  /** `register` offers a connection as the `target` behind NAT; the target's `registeredBy` decides it. */
  readonly action: Action | 'register';
  /** Left out for a tunnel or listener on the gateway. */
  readonly target?: string | undefined;
  /** Left out, the policy chooses. Once an upstream is open, always pass its login. */
  readonly login?: string | undefined;
  /** Bytes that are not UTF-8 match no list. An `exec` of scp or sftp-server is an `exec` like any other. */
  readonly command?: string | Uint8Array | undefined;
  /** The subsystem `sftp` is decided as the action `sftp`. */
  readonly subsystem?: string | undefined;
  readonly destination?: Destination | undefined;
  readonly bind?: Bind | undefined;
  /** For `connect`: the targets that DNS says the destination leads to, or might. Only their moderation counts. */
  readonly reaches?: readonly string[] | undefined;
  /** For `shell` and `exec`: it has a terminal. A moderated rule refuses one that has none. */
  readonly terminal?: boolean | undefined;
  /** For `watch` and `join`: the terminal's owner has invited the subject. */
  readonly invited?: boolean | undefined;
  /** For `watch`: decide by the `by` of this moderated rule and by deny rules, in place of allow rules. */
  readonly moderates?: string | undefined;
  /** For `join`: the moderated rules that the terminal is under. A guest who is under another one may not type. */
  readonly terminalRules?: readonly string[] | undefined;
}

/** The terms on which a request is allowed, drawn from every allow rule that matches it. */
export interface Grant {
  /** The login asked for or chosen. Undefined where there is no target. */
  readonly login: string | undefined;
  readonly readOnly: boolean;
  readonly record: {
    readonly keystrokes: boolean;
    readonly input: boolean;
    readonly unlimited: boolean;
    /** Present only if a rule turns redaction off. */
    readonly redact?: false;
  };
  readonly idleTimeoutMs: number | undefined;
  readonly maxDurationMs: number | undefined;
  /** For a shell or command: every moderated rule that covers it, each to be met by itself. Absent if there is none. */
  readonly moderated?: readonly Moderation[];
}

/** `reason` is one printable line. It may be shown to the user: an unknown target reads like one that no rule allows. */
export type Decision =
  | {
      readonly decision: 'allow';
      readonly rule: string | null;
      readonly reason: string;
      readonly grant: Grant;
      /** Of the `GrantedAccess` that it needs. */
      readonly grantId?: string | undefined;
    }
  | {
      readonly decision: 'deny';
      readonly rule: string | null;
      readonly reason: string;
      /** A request could lift it: under this rule, and on a target for this login. */
      readonly approval?: (Approval & { readonly login?: string | undefined }) | undefined;
    };

/** For operators only: unlike a decision, it tells what exists. */
export type Explanation = Decision & {
  /** When no rule decided: the allow rule that came closest, and each condition that failed. */
  readonly nearest?: { readonly rule: string; readonly lacks: readonly string[] };
};

export interface ReachableTarget {
  /** A pattern target is listed once, with `name` equal to `pattern` and no address. */
  readonly target: Target;
  /** The default comes first. Empty if the rules give only globs, so that the user must name a login. */
  readonly logins: readonly string[];
}

export type PolicyEdit =
  | { readonly op: 'setUser'; readonly name: string; readonly user: UserEntry }
  /** A group's settings. Its members are those users whose `groups` name it. */
  | { readonly op: 'setGroup'; readonly name: string; readonly group: GroupEntry }
  | { readonly op: 'setTarget'; readonly name: string; readonly target: TargetEntry }
  | { readonly op: 'setInventory'; readonly name: string; readonly inventory: InventoryEntry }
  /** Replaces the rule of that name, or adds it at the end. */
  | { readonly op: 'setRule'; readonly rule: RuleEntry }
  | {
      readonly op: 'removeUser' | 'removeGroup' | 'removeTarget' | 'removeInventory' | 'removeRule';
      readonly name: string;
    }
  /** `key` is an `authorized_keys` line. It replaces a line with the same key. */
  | { readonly op: 'addKey'; readonly user: string; readonly key: string }
  /** `key` is a public key or its `SHA256:` fingerprint. */
  | { readonly op: 'removeKey'; readonly user: string; readonly key: string };

/** A compiled policy. It never changes. */
export interface Policy {
  /** The source, decoded: what to store and edit. */
  readonly text: string;
  /** Where its entries stand in the text. Only `rebuildPolicy` has a use for it. */
  readonly outline?: Outline | undefined;
  /** The source as JSON data, without defaults filled in. */
  readonly document: PolicyDocument;
  /** Things that are valid but probably not meant. */
  readonly warnings: readonly Problem[];
  readonly users: readonly User[];
  /** In the order written, patterns unexpanded. */
  readonly writtenTargets: readonly Target[];
  readonly inventories: readonly Inventory[];
  /** The written ones, and then those of each inventory. */
  readonly targets: readonly Target[];
  readonly workloads: readonly Workload[];
  /** Whether any rule has `approval`. */
  readonly hasApprovals: boolean;
  /** Whether any rule allows `watch` or `join`, or has `moderated`. */
  readonly hasSharing: boolean;

  /**
   * What `compilePolicy` gives for a new text or after an edit, if that takes reading only a few entries. Else undefined.
   * @throws PolicyError
   */
  revise(change: string | PolicyEdit, options?: { wasAccepted?: boolean | undefined }): Policy | undefined;
  /**
   * The same policy with the hosts of its inventories, by the inventory's name.
   * @param likes Policies whose work on the same lists is used again.
   * @param pause Awaited after each few milliseconds of work.
   */
  withHosts(lists: ReadonlyMap<string, HostList>, likes?: readonly Policy[], pause?: () => unknown): Promise<Policy>;
  /** The users whose entry, settings or rights may differ from the earlier policy's. Few only after a `revise`. */
  affectedSince(earlier: Policy): readonly User[];
  /** The tests that fail with the hosts that it has. A test that needs a list which it lacks is not run. */
  failedTests(): readonly Problem[];
  /** How many tests need a list which it lacks. */
  skippedTests(): number;
  /** With `groups`, as in `Subject`, the name needs no entry, and has the limits of its entry, those groups and the defaults. */
  user(name: string, groups?: Subject['groups']): User | undefined;
  /** The higher role that `roles` gives them. */
  roleOf(name: string, groups?: Subject['groups']): 'admin' | 'auditor' | undefined;
  workload(name: string): Workload | undefined;
  /** The longest that a key may last which they give to an agent. Undefined if they may give none. */
  agentTime(name: string, groups?: Subject['groups']): number | undefined;
  keysOf(user: string): UserKey[];
  /** Looks up a plain key of a user. Follow an acceptance with `checkKeyLogin`. */
  authorizeKey(user: string, key: Uint8Array): KeyVerdict;
  /**
   * Checks authority, principals, revoked keys and critical options. Follow an acceptance with `checkKeyLogin`.
   * @param ownAuthority The blob of the gateway's user CA, which is trusted for the principal that is the user's name.
   */
  authorizeCertificate(user: string, certificate: CertificateClaims, ownAuthority?: Uint8Array): KeyVerdict;
  /** Whether `revokedKeys` lists this plain key blob or fingerprint. Ask it of a target's host key too. */
  isRevoked(key: Uint8Array | string): boolean;

  /** By name, in any letter case. A host name that fits a pattern gives a target for that host. */
  target(name: string): Target | undefined;
  /**
   * The targets whose `address` is this name or IP address, in any spelling, and port; else the host of a pattern.
   * Addresses are as the gateway sees them or, with `via`, as that target does. Opaque targets are included.
   */
  targetsAt(host: string, port: number, via?: string): readonly Target[];
  /**
   * Whether an inspected pattern target could have a host here, or an inventory whose addresses are not all known. If
   * so, a plain tunnel must be refused.
   */
  couldBePatternHost(address: string, port: number): boolean;
  /**
   * Whether an inspected target behind a hop has this address, loopback being the gateway's. Seen from elsewhere it may
   * be the same machine or another, so a plain tunnel must be refused unless a target there accounts for it.
   */
  isBehindHop(host: string, port: number): boolean;
  /** The name of the pattern whose `networks` have this IP address, at this port. No inventory's host may be there. */
  patternAt(address: string, port: number): string | undefined;

  decide(request: Request, now: number): Decision;
  /** Whether the user may do anything at all on the target, and as which login. Decide each action as it comes. */
  decideTarget(request: TargetRequest, now: number): Decision;
  /** Whether a tunnel from the gateway could be allowed for some address of this name. If not, do not look it up. */
  mayResolve(subject: Subject, destination: HostPort, now: number): boolean;
  /** Whether a rule that has not ended allows the user anything, at some hour and from some address. */
  hasRights(subject: Omit<Subject, 'source'>, now: number): boolean;
  /** By its dates alone. */
  ruleState(rule: string, now: number): 'upcoming' | 'current' | 'expired' | undefined;
  /** Sorted by name. A rule with `approval` counts with a grant for it. */
  reachableTargets(subject: Subject, now: number): ReachableTarget[];
  /** The same, worked out as they are asked for. With `after`, those whose names come later. */
  eachReachable(subject: Subject, now: number, after?: string): Generator<ReachableTarget>;
  /** What the user may ask for: on the gateway, and then by target. */
  requestable(subject: Subject, now: number): Requestable[];
  eachRequestable(subject: Subject, now: number): Generator<Requestable>;
  /** The request that a wish for a time comes to, or why it cannot be made. */
  decideWish(subject: Subject, wish: Wish, now: number): (RequestScope & { readonly approval: Approval }) | string;
  approvalOf(rule: string): Approval | undefined;
  /** By the rule's `by` alone. */
  mayApprove(rule: string, name: string, groups?: Subject['groups']): boolean;
  /** The names of the moderated rules that cover the user now or later: anywhere, or on a target, or as one login there. */
  moderatedRules(subject: Subject, account: Pick<Request, 'target' | 'login'>, now: number): string[];
  /** Whether the rules could let them in once they are invited: from some address, and with a TOTP code. */
  mayInvite(guest: Pick<Subject, 'user' | 'groups'>, invitation: Invitation, now: number): boolean;
  /** When the grant ends under this policy. 0 if it does not count. */
  endOf(grant: GrantedAccess): number;
  /** Who can reach what in any circumstances, for an access review. */
  review(): Review;
  /** Gives the lookup of the logins that rules name on a target, for any user, from anywhere, now or later. */
  possibleLogins(now: number): (target: Target) => readonly string[];
  /**
   * @param groups As in `Subject`. They are no part of the question, which may come from an API client.
   * @param grants The same.
   * @throws PolicyError if the question is malformed.
   */
  explain(question: Question, now: number, groups?: Subject['groups'], grants?: Subject['grants']): Explanation;
  /** The names of the targets that a well-formed question is about: its own, and those at its destination. */
  targetsIn(question: Question): string[];
}

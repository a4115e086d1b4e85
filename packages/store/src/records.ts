// What the store takes and gives. Times are RFC 3339 in UTC; everything survives a structured clone.
import type { AuditEvent, EventFilter } from '@sallyport/audit';

export interface Page<T> {
  items: T[];
  /** Pass it as `cursor` for the next page; null on the last. */
  next: string | null;
}

export interface PageQuery {
  /** 1 to 1000; default 100. */
  limit?: number;
  cursor?: string;
}

export interface EventQuery extends EventFilter, PageQuery {
  /** Default `asc`, oldest first. In either order the cursor is the `seq` of the last event seen. */
  order?: 'asc' | 'desc';
  /** Leave out events with a higher `seq`. */
  through?: number;
}

export interface PolicyRevision {
  /** 1, 2, 3… */
  revision: number;
  text: string;
  /** SHA-256 of the text, in hex. */
  digest: string;
  actor: string;
  comment: string | null;
  createdAt: string;
}

/** `scim` may call `/scim/v2`, and nothing else. */
export type Role = 'admin' | 'auditor' | 'metrics' | 'scim';

/** The fields of a record that an operator makes and that may expire. */
export interface Lifetime {
  id: string;
  createdBy: string;
  createdAt: string;
  expiresAt: string | null;
}

export interface Token extends Lifetime {
  name: string;
  role: Role;
  /** The user with whom it goes, or the `identityHolder` of an identity. */
  owner: string | null;
}

/** What a user had in the store. */
export interface HeldCredentials {
  password: boolean;
  totp: boolean;
  /** Serials. */
  certificates: string[];
  /** Names. */
  tokens: string[];
}

/** A user's leaving the policy. It is kept for good, so that no namesake gets what was theirs. */
export interface Departure {
  id: number;
  user: string;
  /** The first revision without them. 0 when credentials were found under a name that nobody had. */
  revision: number;
  actor: string;
  leftAt: string;
  /** Their credentials can come back, have come back, or are gone. */
  state: 'dormant' | 'reinstated' | 'erased';
  dormantUntil: string;
  held: HeldCredentials;
}

export interface Reinstatement {
  user: string;
  departure: number;
  /** Less than was held where something has expired, or a newer one has taken its place. */
  restored: HeldCredentials;
}

/** Who leaves and who joins with a revision. */
export interface Membership {
  left: readonly string[];
  joined: readonly string[];
  /** Credentials under any other name are no one's, and become dormant too. */
  staying: readonly string[];
  /** The revision whose text this is. Each of its users gets back what they had then. */
  restores?: number | undefined;
}

export interface Offboarding extends Departure {
  /** The ids of the sessions that it ends. */
  sessions: string[];
  /** Tokens that go on working, though they bear the user's name or were made with a token of theirs. */
  otherTokens: string[];
}

export interface MembershipChange {
  departed: Offboarding[];
  reinstated: Reinstatement[];
  /** Earlier departures under the names that joined, which still stand. */
  dormant: Departure[];
}

/** What nodes keep in memory of users' credentials. A stamp differs for each password and secret. */
export interface CredentialStamps {
  passwords: Map<string, string>;
  totp: Map<string, string>;
  /** By name, oldest first. `isBack` when the person who left then is the one who has the name now. */
  departures: Map<string, { revision: number; leftAt: string; isBack: boolean }[]>;
}

/** Where a node listens. */
export interface NodeEndpoints {
  addresses: string[];
  ports: number[];
}

export interface NewLock {
  user?: string;
  /** A `SHA256:` fingerprint. */
  key?: string;
  target?: string;
  /** An address or CIDR. */
  network?: string;
  reason?: string;
  expiresAt?: string | null;
}

export interface Lock extends Lifetime {
  user: string | null;
  key: string | null;
  target: string | null;
  network: string | null;
  reason: string | null;
}

export interface HostKey {
  target: string;
  /** An OpenSSH public key line. */
  key: string;
  createdAt: string;
}

export interface NewCertificate {
  /** In decimal. Choose it at random, so that nodes need not agree. */
  serial: string;
  user: string;
  keyId: string;
  fingerprint: string;
  principals: string[];
  expiresAt: string;
}

export interface Certificate extends NewCertificate {
  createdBy: string;
  createdAt: string;
  revokedAt: string | null;
}

export interface CertifiedKey {
  fingerprint: string;
  /** Null where it is not known. */
  authority: string | null;
  expiresAt: string;
}

export interface NodeInfo {
  id: string;
  host: string;
  pid: number;
  version: string | null;
  state: 'running' | 'stopped' | 'dead';
  startedAt: string;
  seenAt: string;
  /** Whatever the node last passed to `nodes.report`: listen addresses, workers, whether it drains. */
  status: Record<string, unknown>;
}

/** Something that one event opened and another closes. The store derives it in the transaction of those events. */
export interface Activity {
  session: string;
  user: string;
  node: string;
  target: string | null;
  login: string | null;
  state: 'active' | 'ended';
  startedAt: string;
  endedAt: string | null;
  /** Why it ended; `interrupted` when its node or worker died. */
  reason: string | null;
  bytesIn: number;
  bytesOut: number;
}

export type ChannelKind = 'shell' | 'exec' | 'subsystem' | 'forward' | 'listen' | 'agent' | 'x11' | 'guest';

export interface Channel extends Activity {
  kind: ChannelKind;
  /** Null for a listener. */
  channel: number | null;
  /** The other fields of its events, the latest winning: `command`, `exitStatus`, `destination`, `bind`… */
  details: Record<string, string | number | boolean>;
}

/**
 * Whether a session's key exchanges were post-quantum. `yes`: the inbound one and that of every login to a target or
 * hop. `inbound-only`: none was classical, but it has no upstream, or also has a tunnel or listener on the gateway.
 * `unknown`: none that is on record was classical, but one is not on record.
 */
export type PostQuantum = 'yes' | 'inbound-only' | 'no' | 'unknown';

export interface KeyExchange {
  /** Null for the inbound leg. */
  target: string | null;
  kex: string;
  postQuantum: boolean;
}

export interface Session extends Omit<Activity, 'session'> {
  id: string;
  source: string;
  /** The other fields of `session.start`: `client`, `kex`, `cipher`… */
  details: Record<string, string | number | boolean>;
  postQuantum: PostQuantum;
  /** The first 100 that differ, the inbound one first. `postQuantum` judges all. */
  keyExchanges: KeyExchange[];
  /** The first 100; `sessions.channels` pages through all. */
  channels: Channel[];
}

/** What has an id that people shorten. */
export type IdKind = 'session' | 'recording';

export interface ActivityQuery extends PageQuery {
  state?: 'active' | 'ended';
  session?: string;
  user?: string;
  node?: string;
  target?: string;
  /** Bounds on the start. */
  since?: string;
  until?: string;
}

export interface ChannelQuery extends ActivityQuery {
  /** `jump` is those of the forwards that are inspected jumps. */
  kind?: ChannelKind | 'jump';
}

export interface Registration {
  target: string;
  node: string;
  session: string;
  user: string;
  startedAt: string;
}

/**
 * The store itself publishes `policy` (`{ revision }`), `locks`, `tokens`, `certificates`, `secrets` (`{ name }`),
 * `identities`, `requests` and `machineKeys` (`{ ids }`, or null for many) in the transaction of each change.
 * `resync` means that messages may have been missed: load everything again.
 */
export interface BusMessage {
  topic: string;
  body: unknown;
  /** The node that sent it. */
  from: string;
}

export interface Retention {
  /** Remove events older than this, with their sessions and recordings. */
  eventsBefore?: string;
  /** Remove recordings that ended before this. */
  recordingsBefore?: string;
}

/** How large the store is, and how much it can grow. */
export interface Space {
  usedBytes: number;
  /** Undefined if the database is on another host. `freeBytes` leaves out the margin that is kept for operators. */
  disk: { bytes: number; freeBytes: number } | undefined;
}

/** What one consumer, such as a user, has put in the store. */
export interface Usage {
  consumer: string;
  /** Events and recordings. */
  bytes: number;
  /** The part of that which is recordings. */
  recorded: number;
}

/** What a store tells its owner, by `on`. */
export interface StoreSignals {
  /** This node committed these. */
  events: [events: AuditEvent[]];
  /** The log has grown to this `seq`, by any node. */
  advance: [seq: number];
  /** A message for all nodes or for this one, its own included: once each, in order. */
  message: [message: BusMessage];
  /** The others took this node for dead and closed out its sessions. End those that still run. */
  expelled: [];
}

import type { Checkpoint, Draft, AuditEvent, ExportSeal, ExportSummary, NewEvent, Verdict } from '@sallyport/audit';
import type { Use } from './activities/uses.ts';
import type { Archive, ArchiveSettings } from './archive-records.ts';
import type { Database, DatabaseOptions } from './database/database.ts';
import type { Encryption, OfflineKeys } from './encryption-records.ts';
import type { Recording, RecordingChunk, SearchPage, StoredChunk } from './recording-records.ts';
import type {
  ActivityQuery,
  Certificate,
  CertifiedKey,
  Channel,
  ChannelQuery,
  CredentialStamps,
  Departure,
  EventQuery,
  HostKey,
  IdKind,
  Lock,
  Membership,
  MembershipChange,
  NewCertificate,
  NewLock,
  NodeEndpoints,
  NodeInfo,
  Page,
  PageQuery,
  PolicyRevision,
  Registration,
  Reinstatement,
  Retention,
  Role,
  Session,
  Space,
  StoreSignals,
  Token,
  Usage,
} from './records.ts';
import type { Identities, Tickets } from './people-records.ts';
import type { MachineKeys, Requests } from './approval-records.ts';
import type { Inventories } from './inventory-records.ts';
import type { Directory } from './directory-records.ts';
import type { History } from './history-records.ts';
import type { Transport } from './database/postgres-transport.ts';
import type { SealingKeyOptions, SealingKeys } from './sealing/types.ts';

export interface StoreOptions extends DatabaseOptions, SealingKeyOptions {
  /** Must differ for every process; default: the host's name and a random suffix. */
  node?: string;
  offlineKeys?: OfflineKeys | undefined;
  /** With `false`, no text of recordings is stored, and a search rejects with `CONFLICT`. */
  search?: boolean | undefined;
  /** Patterns of secrets beside the built-in ones, for the free text of events. */
  redact?: readonly string[] | undefined;
  /** Without it, reading an archived recording rejects with `ARCHIVE_UNAVAILABLE`. */
  archive?: ArchiveSettings | undefined;
}

/**
 * Everything that nodes keep and share. Every method rejects with a `StoreError`.
 *
 * A method that takes an `actor` **writes its own audit event** in the same transaction: do not append another.
 * One that resolves to a boolean tells whether there was anything to change.
 */
export interface Store {
  /** This process's node id. */
  readonly node: string;
  readonly engine: Database['engine'];

  audit: {
    /**
     * Commits all or none, and gives their `seq`. After a failure whose outcome is unknown, pass the last `seq` seen
     * before it as `retryAfter`, and events that did get through are not written twice.
     */
    append(events: readonly (NewEvent | Draft)[], retryAfter?: number): Promise<number[]>;
    /** A page may be short of `limit` when its events are large; only a null `next` marks the end. */
    list(query?: EventQuery): Promise<Page<AuditEvent>>;
    /** All that the log has of this user's shells, commands, transfers and forwards, summed up. */
    uses(user: string): Promise<Use[]>;
    /** The `seq` of the last event. Every event up to it is visible. */
    head(): Promise<number>;
    /** Signs the chain up to here. */
    checkpoint(reason?: string): Promise<Checkpoint>;
    /** The key that checks checkpoints, as an OpenSSH line. */
    publicKey(): Promise<string>;
    /** Writes a checkpoint, then checks every event up to it, every recording and every table. */
    verify(options?: { checkpoint?: Checkpoint; publicKey?: string }): Promise<Verdict>;
    /** For `exportAudit`. */
    seal(summary: ExportSummary): Promise<ExportSeal>;
    /** Removes what is old, up to a checkpoint, and gives how much went. Event: `audit.prune`. */
    prune(retention: Retention): Promise<{ events: number; recordings: number }>;
  };

  policy: {
    current(): Promise<PolicyRevision | undefined>;
    get(revision: number): Promise<PolicyRevision | undefined>;
    /** Newest first. */
    list(query?: PageQuery): Promise<Page<Omit<PolicyRevision, 'text'>>>;
    /**
     * Rejects with `CONFLICT` unless the current revision is `expected` (0 for none), when that is given. Text equal
     * to the current revision's gives that revision and writes nothing. Event: `policy.change`. The credentials of
     * users who leave become dormant in the same transaction. An inventory's list with a version above `newestList` is a
     * `CONFLICT` too.
     */
    save(
      change: { text: string; expected?: number; newestList?: number; comment?: string; members?: Membership },
      actor: string,
    ): Promise<PolicyRevision & MembershipChange>;
  };

  inventories: Inventories;

  departures: {
    /** Newest first. */
    list(query?: PageQuery & { user?: string; state?: Departure['state'] }): Promise<Page<Departure>>;
    get(id: number): Promise<Departure | undefined>;
    /** The highest id, or 0. */
    last(): Promise<number>;
    /**
     * Gives its credentials to the user who has the name in revision `expected`. A `CONFLICT` if that was done
     * before, or that revision is not the current one. Once they are erased, it only records that this is the same person.
     */
    reinstate(id: number, expected: number, actor: string): Promise<Reinstatement>;
    /** Erases dormant credentials before their time. */
    erase(id: number, actor: string): Promise<boolean>;
    /** Erases those whose time is over. */
    expire(): Promise<void>;
  };

  identities: Identities;
  /** Identities and groups as SCIM reads and writes them. */
  directory: Directory;
  tickets: Tickets;
  requests: Requests;
  machineKeys: MachineKeys;

  credentials: {
    stamps(): Promise<CredentialStamps>;
  };

  /** Private keys and target passwords, sealed under their names. */
  secrets: {
    get(name: string): Promise<string | undefined>;
    /** Stores the value unless the name has one, and gives the one that holds. */
    ensure(name: string, value: string): Promise<string>;
    set(name: string, value: string, actor: string): Promise<void>;
    /** As `set`, with `cause` audited before it, but only while the value is `from`. False when it is not. */
    replace(name: string, change: { from: string; to: string; cause: NewEvent }, actor: string): Promise<boolean>;
    delete(name: string, actor: string): Promise<boolean>;
    list(query?: PageQuery): Promise<Page<{ name: string; updatedAt: string }>>;
  };

  sealing: SealingKeys;

  tokens: {
    /** `token` is given this once; only its hash is kept. A name that a live token has is a `CONFLICT`. */
    create(
      token: { name: string; role: Role; owner?: string | null; expiresAt?: string | null },
      actor: string,
    ): Promise<Token & { token: string }>;
    /** Undefined when it is unknown, revoked or expired. */
    authenticate(token: string): Promise<Token | undefined>;
    list(query?: PageQuery): Promise<Page<Token>>;
    revoke(idOrName: string, actor: string): Promise<boolean>;
  };

  locks: {
    create(lock: NewLock, actor: string): Promise<Lock>;
    /** Those that have not expired. */
    list(query?: PageQuery): Promise<Page<Lock>>;
    /** The same, all at once. */
    active(): Promise<Lock[]>;
    delete(id: string, actor: string): Promise<boolean>;
  };

  /** Users' password hashes, in whatever text form the caller chose. */
  passwords: {
    get(user: string): Promise<string | undefined>;
    set(user: string, hash: string, actor: string): Promise<void>;
    delete(user: string, actor: string): Promise<boolean>;
  };

  totp: {
    get(user: string): Promise<string | undefined>;
    set(user: string, secret: string, actor: string): Promise<void>;
    /** The event names `name`, where that differs from the holder: for an identity. */
    delete(user: string, actor: string, name?: string): Promise<boolean>;
    /** By the user themselves, whose code of this `step` was right. False if they have a secret, or the ticket is used. */
    enrol(enrolment: {
      holder: string;
      user: string;
      secret: string;
      step: number;
      ticket?: { kind: string; secret: string } | undefined;
    }): Promise<boolean>;
    /** Uses up a time step. True for one caller in the cluster, and only if no later step was used. */
    consume(user: string, step: number): Promise<boolean>;
    /**
     * Gives the milliseconds that the user must wait after too many wrong codes, or 0 and counts a guess. It counts
     * first, so that guesses cannot race. `consume` and a new secret clear the count.
     */
    guess(user: string): Promise<number>;
  };

  /** What the host names of targets last resolved to. */
  addresses: {
    all(): Promise<Map<string, string[]>>;
    /** A host without addresses is forgotten. */
    save(hosts: ReadonlyMap<string, readonly string[]>): Promise<void>;
  };

  /** Holds `maxSessions` across nodes. */
  seats: {
    /**
     * Whether the user has fewer than `limit` other sessions: those in `here`, those on other nodes, and those that
     * have a seat. If so this one has a seat until its `session.start`, or `release`.
     */
    take(seat: { session: string; user: string; limit: number; here: readonly string[] }): Promise<boolean>;
    release(session: string): Promise<void>;
  };

  /** Host keys trusted on first use. */
  hostKeys: {
    get(target: string): Promise<string | undefined>;
    /** Stores the key unless the target has one, and gives the one that holds. Event: `hostkey.trust`. */
    trust(target: string, key: string): Promise<string>;
    forget(target: string, actor: string): Promise<boolean>;
    list(query?: PageQuery): Promise<Page<HostKey>>;
  };

  /** User certificates that operators had the gateway's CA issue. */
  certificates: {
    record(certificate: NewCertificate & { authority?: string | null }, actor: string): Promise<Certificate>;
    list(query?: PageQuery & { user?: string }): Promise<Page<Certificate>>;
    /** False when the serial is unknown or revoked already. */
    revoke(serial: string, actor: string, reason?: string): Promise<boolean>;
    /** By user: for each key and authority, the last one to expire that is not revoked. */
    holders(): Promise<Map<string, CertifiedKey[]>>;
    /** For each of these serials: the key that signed it, if known, and whether it is revoked only while its user is gone. */
    details(serials: readonly string[]): Promise<Map<string, { authority: string | null; isDormant: boolean }>>;
    /** Those of these fingerprints for which one was issued. */
    certified(fingerprints: readonly string[]): Promise<string[]>;
    /** The serials of all that are revoked. */
    revoked(): Promise<string[]>;
  };

  nodes: {
    /** Running nodes, and those that ended in the last day. */
    list(query?: PageQuery): Promise<Page<NodeInfo>>;
    /** Sets this node's `status`; the next heartbeat writes it. */
    report(status: Record<string, unknown>): Promise<void>;
    /** Writes at once where this node listens. */
    announce(endpoints: NodeEndpoints): Promise<void>;
    /** Where the other running nodes listen. */
    endpoints(): Promise<(NodeEndpoints & { host: string })[]>;
    /** The store thread calls these four. `join` writes `node.start`, and `leave` writes `node.stop`. */
    join(version?: string): Promise<void>;
    heartbeat(): Promise<void>;
    /** Closes out every node that is gone, or was silent for this long while we could listen. Gives their ids. */
    reap(silentMs: number): Promise<string[]>;
    leave(): Promise<void>;
  };

  /** Derived from events. Lists are newest first. */
  sessions: {
    get(id: string): Promise<Session | undefined>;
    /** `target` also matches a session that has a channel to it. */
    list(query?: ActivityQuery): Promise<Page<Session>>;
    /** Channels and listeners, such as all open forwards: `{ kind: 'forward', state: 'active' }`. */
    channels(query?: ChannelQuery): Promise<Page<Channel>>;
    /** Updates live byte counts, for other nodes to show and for a crash to leave behind. Writes no event. */
    report(counts: readonly { id: string; bytesIn: number; bytesOut: number }[]): Promise<void>;
    /**
     * For a worker that died: writes the closing event, with reason `interrupted`, of all that is still open in these
     * sessions, recordings and `session.end` included.
     */
    closeOut(ids: readonly string[]): Promise<void>;
  };

  ids: {
    /** The first 10 ids that start or end with `part`, which is shorter than a UUID. It takes longer as the store grows. */
    matching(kind: IdKind, part: string): Promise<string[]>;
  };

  /** Targets behind NAT, derived from `target.register` and `target.unregister`. */
  registrations: {
    /** The newest live one. */
    find(target: string): Promise<Registration | undefined>;
    /** Newest first. */
    list(query?: PageQuery & { target?: string }): Promise<Page<Registration>>;
  };

  /** Derived from `recording.start`, `recording.cut` and `recording.end`. */
  recordings: {
    get(id: string): Promise<Recording | undefined>;
    /** Newest first. `q` finds a phrase within a line of text or in the command, in any letter case. */
    list(query?: ActivityQuery & { q?: string }): Promise<SearchPage<Recording>>;
    /** The chunks from this index on, decrypted, a few megabytes at most; none at the end. `readRecording` loops over it. */
    chunks(id: string, from: number): Promise<StoredChunk[]>;
    write(chunks: readonly RecordingChunk[]): Promise<void>;
    /**
     * Rejects with `CONFLICT` while it runs. It leaves the lists with its event, `recording.delete`. Erasing it then
     * takes as long as the store is large; if that fails, the same call or `audit.prune` finishes it.
     */
    delete(id: string, actor: string, reason?: string): Promise<boolean>;
  };

  encryption: Encryption;

  archive: Archive;

  history: History;

  /** Who takes how much. A `day` is a date such as `2026-01-31`. */
  room: {
    /** `exact` may take as long as the store is large. Without it, `usedBytes` may count what was removed. */
    measure(exact?: boolean): Promise<Space>;
    charge(day: string, amounts: readonly Usage[]): Promise<void>;
    /** The consumers that took most on that day and on all that are not forgotten, the latter as `totalBytes`. */
    usage(day: string): Promise<(Usage & { totalBytes: number })[]>;
    forget(beforeDay: string): Promise<void>;
  };

  /** How far each delivery of events, such as to syslog, has come. */
  cursors: {
    /** 0 at first. */
    get(name: string): Promise<number>;
    /** Never moves back. */
    set(name: string, seq: number): Promise<void>;
    /** True if this node has the delivery now: it had it already, or no running node has. */
    claim(name: string): Promise<boolean>;
    /** The running node that has the delivery. */
    owner(name: string): Promise<string | undefined>;
  };

  bus: {
    /** Sends JSON to all running nodes, or to the one named. It arrives as the signal `message`. */
    publish(topic: string, body?: unknown, to?: string): Promise<void>;
    /** Resolves when every message that was committed before this call has been raised as that signal. */
    delivered(): Promise<void>;
  };

  connections: {
    /** The least protected of this thread's connections to PostgreSQL. Undefined on SQLite. */
    weakest(): Promise<Transport | undefined>;
  };

  backups: {
    /** SQLite only: writes a consistent copy, mode 0600, to a new file. The sealing key is not in it. */
    create(file: string): Promise<void>;
  };

  /** Gives the function that stops listening. */
  on<Name extends keyof StoreSignals>(name: Name, listener: (...values: StoreSignals[Name]) => void): () => void;
  close(): Promise<void>;
}

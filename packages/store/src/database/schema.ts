import type { Kysely } from 'kysely';
import type { Sample } from '../history-records.ts';
import type { InventoryStatus } from '../inventory-records.ts';
import type { Lease } from '../people-records.ts';
import type { Certificate, Departure, HostKey, Lock, NodeInfo, PolicyRevision, Token } from '../records.ts';

/** `body` is the event. The other columns repeat parts of it for the indexes. */
export interface EventRow {
  seq: number;
  time: number;
  type: string;
  user: string | null;
  session: string | null;
  target: string | null;
  host: string | null;
  /** Only where it differs from `host`. */
  dialled: string | null;
  port: number | null;
  body: string;
}

/** A session, channel, listener, registration or recording. `seq` is that of its opening event. */
export interface ActivityRow {
  seq: number;
  session: string;
  /** Tells it from the others of its session. */
  slot: string;
  kind: string;
  user: string;
  node: string;
  target: string | null;
  startedAt: string;
  endSeq: number | null;
  bytesIn: number;
  bytesOut: number;
  cut: number;
  /** The JSON of the opening event, and of the progress or closing event. */
  opening: string;
  latest: string | null;
}

/** A person at the provider. SCIM may make the row before they sign in. */
export interface IdentityRow {
  id: string;
  /** In lower case, unless an operator linked it to a user of the policy. */
  name: string;
  /** 1 for at most one row of a name. It is 0 before the first sign-in, and while the name is someone else's. */
  holdsName: number;
  /** As SCIM last said. A `deleted` row stays, and keeps its name from a namesake. */
  state: 'active' | 'disabled' | 'deleted';
  /** These two are null until the first sign-in. */
  issuer: string | null;
  subject: string | null;
  /** The claim `oid`, by which Entra's SCIM knows the person. */
  objectId: string | null;
  /** The policy's revision when an operator linked it to the user of its name. */
  linkedIn: number | null;
  /** JSON lists: the groups of the latest claims, and those that one source still lists after the other dropped them. */
  claimed: string;
  withdrawn: string;
  /** SCIM's `userName` in lower case, its `externalId`, and the JSON of its attributes. Null until SCIM writes it. */
  scimName: string | null;
  externalId: string | null;
  scim: string | null;
  /** What the next check with the provider needs: the refresh token. */
  sealed: string | null;
  /** When that check is due, and when the last lease or browser session that needs checks ends. */
  checkAt: number | null;
  checkUntil: number | null;
  createdAt: string;
  updatedAt: string;
  /** Since when it holds its name. */
  namedAt: string | null;
  signedInAt: string | null;
  /** Set when all its leases are ended, until the next sign-in. */
  signedOutAt: string | null;
  signedOutBecause: string | null;
}

/** A recording that is in the bucket, on its way there, or to be removed from there. */
export interface ArchiveRow {
  recording: string;
  state: 'uploading' | 'stored' | 'removed';
  /** Ends the object's key, and follows from its bytes. Null until they are known, and then nothing was sent. */
  hash: string | null;
  url: string;
  endpoint: string;
  /** The object holds the first so many chunks, which have this digest as they are stored. The last ends at `endMs`. */
  chunks: number;
  digest: string;
  endMs: number;
  /** Of the object. `segments` and `days` are JSON lists of `Segment` and `DaySpan`. */
  bytes: number;
  segments: string;
  days: string;
  version: string | null;
  archivedAt: string | null;
  lockedUntil: string | null;
  proof: string | null;
  /** When there is work to do, or when the lease of the `node` that does it ends. */
  dueAt: number | null;
  node: string | null;
  attempts: number;
  error: string | null;
}

export interface Tables {
  meta: { name: string; value: string };
  chain: { id: number; seq: number; hash: string; mac: string };
  /** The digest of the rows in one part of a table. A part without rows has none. */
  digests: { table: string; part: string; sealed: string };
  /** What is off the lists, and still has bytes in the database. */
  removals: { subject: string; proof: string };
  events: EventRow;
  /** The span of times in each full block of events, which ends at `last`. Clocks jump, so `seq` alone cannot tell. */
  blocks: { last: number; earliest: number; latest: number };
  activities: ActivityRow;
  chunks: { recording: string; index: number; startMs: number; endMs: number; data: Uint8Array };
  /** Of a recording without a key: a chunk's lines, joined by newlines, and the JSON list of their moments. */
  transcripts: { recording: string; index: number; moments: string; text: string };
  /** A piece of a chunk's lines, encrypted. `bytes` is what it counts against its user. */
  texts: { recording: string; place: number; bytes: number; data: Uint8Array };
  /**
   * A Bloom filter of text in the pieces from place `first` through `last`, which cost about `cost` to search. `seq` is
   * that of `recording.start`, and `id` is random. Later text may join an `open` one. A `blank` one has all bits set.
   */
  textFilters: {
    seq: number;
    id: number;
    recording: string;
    first: number;
    last: number;
    cost: number;
    state: 'open' | 'closed' | 'blank';
    bits: Uint8Array;
  };
  /** `id` is that of the sealing key under which it was made. */
  wrappingKeys: { id: string; sealed: string };
  /** `chunkKey` and `textKey` are encrypted with the wrapping key `wrapper`. */
  recordingKeys: {
    recording: string;
    wrapper: string;
    chunkKey: string | null;
    textKey: string | null;
    offline: Uint8Array | null;
    /** JSON of a `Conversion`, for a recording that was first stored as plain text. */
    conversion: string | null;
    /** 1 until all of such a recording is encrypted, its search text too. */
    converting: number | null;
  };
  archives: ArchiveRow;
  /** With a `base`, `text` is the difference from the revision before, and `base` the last revision that is whole. */
  policies: PolicyRevision & { base: number | null };
  /** `heldBack` is JSON. */
  inventories: Omit<InventoryStatus, 'heldBack'> & { heldBack: string | null };
  hostLists: { name: string; version: number; data: Uint8Array };
  secrets: { name: string; sealed: string; updatedAt: string };
  tokens: Token & { hash: string };
  locks: Lock;
  passwords: { user: string; sealed: string };
  /** `guesses` counts the codes given since the last right one. No other is taken before `waitUntil`. */
  totp: { user: string; sealed: string; step: number; guesses: number | null; waitUntil: number | null };
  /** `held` is JSON. `reinstatedIn` is a revision. `sealed` has the credentials, while they lie dormant. */
  departures: Omit<Departure, 'held'> & { reinstatedIn: number | null; held: string; sealed: string | null };
  /** What a target's host name last resolved to, as a JSON list. */
  addresses: { host: string; addresses: string };
  /** A session that counts against `maxSessions`, and has yet to appear in `activities`. */
  seats: { session: string; user: string; takenAt: number };
  hostKeys: HostKey;
  /** `principals` is JSON. `authority` is the fingerprint of the key that signed it; null before format 3. */
  certificates: Omit<Certificate, 'principals'> & { principals: string; authority: string | null };
  /** `format` is the store format that the node writes; null for 1. */
  nodes: Omit<NodeInfo, 'status'> & { beat: number; status: string; format: number | null; endpoints: string | null };
  /** `account` names a consumer of room, not a login. */
  usage: { account: string; day: string; bytes: number; recorded: number };
  /** `step` counts steps of that length since 1970. */
  history: Sample & { stepMs: number; step: number };
  cursors: { name: string; seq: number; node: string | null };
  messages: { id: number; topic: string; body: string; from: string; to: string | null };
  identities: IdentityRow;
  leases: Omit<Lease, 'proven'> & { identity: string; proven: number };
  /** `scimName` is `displayName` in lower case. */
  scimGroups: {
    id: string;
    displayName: string;
    scimName: string;
    externalId: string | null;
    createdAt: string;
    updatedAt: string;
  };
  scimMembers: { group: string; identity: string };
  /** `id` is the hash of the ticket's secret. */
  tickets: { id: string; kind: string; holder: string; slot: string; expiresAt: string; sealed: string };
  /** `body` is the JSON of the request. `seq` and `endSeq` are those of its first and last events. */
  requests: {
    seq: number;
    id: string;
    state: string;
    user: string;
    holder: string;
    endSeq: number | null;
    body: string;
  };
  /** A workload's row outlives its lease until `keepUntil`, so that its `token` is not taken again. */
  machineKeys: { id: string; holder: string; token: string | null; endsAt: string; keepUntil: string; body: string };
}

export type Db = Kysely<Tables>;

/** Each table's primary key. */
export const TABLE_KEYS: { [Table in keyof Tables]: (keyof Tables[Table] & string)[] } = {
  meta: ['name'],
  chain: ['id'],
  digests: ['table', 'part'],
  removals: ['subject'],
  events: ['seq'],
  blocks: ['last'],
  activities: ['seq'],
  chunks: ['recording', 'index'],
  transcripts: ['recording', 'index'],
  texts: ['recording', 'place'],
  textFilters: ['seq', 'id'],
  wrappingKeys: ['id'],
  recordingKeys: ['recording'],
  archives: ['recording'],
  policies: ['revision'],
  inventories: ['name'],
  hostLists: ['name'],
  secrets: ['name'],
  tokens: ['id'],
  locks: ['id'],
  passwords: ['user'],
  totp: ['user'],
  departures: ['id'],
  addresses: ['host'],
  seats: ['session'],
  hostKeys: ['target'],
  certificates: ['serial'],
  nodes: ['id'],
  usage: ['account', 'day'],
  history: ['stepMs', 'step'],
  cursors: ['name'],
  messages: ['id'],
  identities: ['id'],
  leases: ['fingerprint'],
  scimGroups: ['id'],
  scimMembers: ['group', 'identity'],
  tickets: ['id'],
  requests: ['seq'],
  machineKeys: ['id'],
};

/** PostgreSQL refuses an index entry above 2,704 bytes, and peers choose some of these values. */
const MAX_KEY_LENGTH = 256;

/** Text as an indexed column holds it. */
export function keyText(text: string): string {
  return text.slice(0, MAX_KEY_LENGTH).toWellFormed().replaceAll('\0', '\ufffd');
}

/** Keeps statements few enough to cache and far below either engine's limit on parameters. */
const ROWS_PER_STATEMENT = 100;

export function* inSlices<T>(rows: readonly T[], size: number = ROWS_PER_STATEMENT): Generator<T[]> {
  for (let start = 0; start < rows.length; start += size) yield rows.slice(start, start + size);
}

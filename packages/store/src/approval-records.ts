// Requests and grants, and the keys of workloads and agents.
import type { Page, PageQuery } from './records.ts';

export type RequestState = 'pending' | 'active' | 'denied' | 'ended';

export interface NewRequest {
  user: string;
  /** Whom the grant is for. Unlike `user`, it passes to no namesake. */
  holder: string;
  /** The user's identity, if they have one, and the policy's revision when they asked. */
  identity: string | null;
  revision: number;
  /** The name of their agent that asks. */
  agent: string | null;
  /** Null when only the agent's owner must approve. */
  rule: string | null;
  target: string | null;
  login: string | null;
  /** In place of a target: a tunnel's destination or a listener's bind on the gateway. */
  endpoint: { host: string; port: number } | null;
  actions: readonly string[];
  /** A single command, as `bytesToText` gives it, and the one session that may run it. */
  command: string | null;
  /** The command as it will run, if `command` is redacted. It is kept encrypted, and only while the request is pending. */
  exactCommand?: string | undefined;
  session: string | null;
  reason: string | null;
  source: string;
  durationMs: number;
  /** How many people must approve, the agent's owner aside. With none and no `needsOwner`, it is a grant at once. */
  count: number;
  needsOwner: boolean;
}

export interface Approver {
  name: string;
  identity: string | null;
  /** The policy's, when they approved. */
  revision: number;
  /** They own the agent that asks, and so do not count. */
  isOwner: boolean;
}

/** While it is `active` it is a grant. */
export interface AccessRequest extends NewRequest {
  id: string;
  state: RequestState;
  createdAt: string;
  approvals: (Approver & { at: string })[];
  /** When it became a grant. */
  startedAt: string | null;
  /** When it expires if nobody decides, or when the grant runs out. */
  expiresAt: string;
  /** Who last gave the grant an earlier end. */
  shortenedBy?: string;
  /** For one that was denied or has ended. */
  ending: { at: string; by: string; reason: string | null } | null;
}

/** They can only make a request stricter. */
export interface ApprovalTerms {
  count: number;
  durationMs: number;
  /** Earlier approvals that no longer count. */
  lapsed: readonly Approver[];
}

export interface RequestLimits {
  pendingMs: number;
  /** For each user or workload, and for each agent. */
  pending: number;
  active: number;
}

/** Each change writes its event. One that the request's state does not allow is a `CONFLICT` that says why. */
export interface Requests {
  /** Gives an equal request of the holder's instead, if one is pending, or is active with most of its time left. */
  create(request: NewRequest, limits: RequestLimits): Promise<AccessRequest & { isNew: boolean }>;
  approve(id: string, approver: Approver, terms: ApprovalTerms): Promise<AccessRequest>;
  deny(id: string, actor: string, reason: string | null): Promise<AccessRequest>;
  shorten(id: string, expiresAt: string, actor: string): Promise<AccessRequest>;
  /** False if it is over already, or is not in the state `from`. */
  end(id: string, order: { reason: string; from?: RequestState }, actor: string): Promise<boolean>;
  get(ids: readonly string[]): Promise<AccessRequest[]>;
  /** Newest first. */
  list(query?: PageQuery & { state?: RequestState; user?: string; holder?: string }): Promise<Page<AccessRequest>>;
  /** All that are pending or active. */
  open(): Promise<AccessRequest[]>;
}

interface KeyTerms {
  /** The name that it logs in under: the workload's, or that of the agent's owner. */
  user: string;
  /** Whose limit it counts against. */
  holder: string;
  fingerprint: string;
  source: string;
  expiresAt: string;
}

export interface NewWorkloadKey extends KeyTerms {
  kind: 'workload';
  claims: Record<string, unknown>;
}

export interface NewAgentKey extends KeyTerms {
  kind: 'agent';
  agent: string;
  targets: readonly string[];
  login: string | null;
  /** Null for any command. */
  commands: readonly string[] | null;
  /** Other commands wait for the owner. */
  asks: boolean;
  /** JSON: the owner's login, which it rests on. */
  basis: unknown;
}

export type MachineKey = (NewWorkloadKey | NewAgentKey) & { id: string; createdAt: string };

export interface MachineKeys {
  /**
   * A `CONFLICT` if the holder has `limit` live keys, if their agents have this name or key, or if the token was used.
   * A `token` is remembered `until` that time.
   */
  add(
    key: NewWorkloadKey | NewAgentKey,
    terms: { limit: number; token?: { id: string; until: string } },
  ): Promise<MachineKey>;
  end(id: string, reason: string, actor: string): Promise<boolean>;
  /** Those of these that have not ended. Without `ids`, all such. */
  live(ids?: readonly string[]): Promise<MachineKey[]>;
}

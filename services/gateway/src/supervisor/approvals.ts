// Requests, grants and the keys of machines, as the supervisor and the API see them. Methods reject with a
// `GatewayError`, whose message is for the user.
import type { Approval, GrantedAccess, Wish } from '@sallyport/policy';
import type { AccessRequest, MachineKey, NewAgentKey, Page, PageQuery, RequestState } from '@sallyport/store';
import type { Account } from '../link/protocol.ts';
import type { Identity, Known, LoggedIn } from './identity.ts';
import type { KeyAtDoor } from './types.ts';

/** One that is pending or active. */
export interface KnownRequest extends AccessRequest {
  /** While it is active. Its `rule` is empty if only an agent's owner had to approve. */
  readonly grant: GrantedAccess | undefined;
}

export interface KnownRequests extends Known<KnownRequest> {
  readonly size: number;
  heldBy(holder: string): readonly KnownRequest[];
}

/** It may still have some whose time is over. */
export interface KnownMachineKeys extends Known<MachineKey> {
  readonly size: number;
  readonly all: Iterable<MachineKey>;
  withKey(user: string, fingerprint: string): readonly MachineKey[];
}

/** Who asks or decides, over SSH or in a browser. */
export interface Caller extends Pick<Identity, 'name' | 'mfa' | 'machineKey' | 'agent'> {
  readonly id?: string | undefined;
  readonly groups?: readonly string[] | undefined;
  readonly source: string;
}

export interface RequestView extends Omit<
  AccessRequest,
  'holder' | 'identity' | 'revision' | 'endpoint' | 'approvals' | 'ending'
> {
  /** `host:port` on the gateway. */
  endpoint: string | null;
  /** In printable ASCII, and no two commands alike. */
  shownCommand: string | null;
  reasonOnly: boolean;
  /** The rule's `by`, as it is now. */
  by: readonly string[];
  approvals: { name: string; at: string; isOwner: boolean }[];
  endedAt: string | null;
  endedBy: string | null;
  endReason: string | null;
  /** What the user runs once it is granted. */
  connect: string | null;
  /** What the caller may do with it. */
  can: { approve: boolean; deny: boolean; end: boolean };
}

export interface RequestableView extends Approval {
  target: string | null;
  logins: readonly string[];
  endpoints: readonly string[];
  actions: readonly string[];
}

export interface TimeRequest extends Pick<Wish, 'login' | 'actions' | 'rule'> {
  /** A target, or `host:port` for a tunnel or listener on the gateway. */
  readonly target: string;
  readonly durationMs?: number | undefined;
  readonly reason: string;
}

export interface CommandRequest extends Account {
  readonly command: Uint8Array;
  readonly session: string;
  readonly approval: Approval | undefined;
  readonly needsOwner: boolean;
}

export interface RequestDesk {
  requestable(caller: Caller): RequestableView[];
  /** `isNew` is false when it has folded into an equal one. */
  ask(caller: Caller, request: TimeRequest): Promise<RequestView & { isNew: boolean }>;
  askCommand(caller: Caller, request: CommandRequest): Promise<RequestView>;
  /** Their latest, and the open ones that they may decide. */
  listFor(caller: Caller): Promise<RequestView[]>;
  /** One that is theirs, or under a rule for which they approve. */
  getFor(caller: Caller, id: string): Promise<RequestView>;
  approve(caller: Caller, id: string, durationMs?: number): Promise<RequestView>;
  deny(caller: Caller, id: string, reason?: string): Promise<RequestView>;
  /** Now, or a grant after `inMs`. */
  endFor(caller: Caller, id: string, inMs?: number): Promise<RequestView>;
  /** Resolves once it is a grant in force on this node. Rejects with what became of it otherwise. */
  granted(caller: Caller, id: string, left: AbortSignal): Promise<RequestView>;
  /** Ends a command's request or grant, which nobody can use any more. */
  release(id: string, reason: string): void;

  /** These three are for operators. A `viewer` is a person. */
  list(query: PageQuery & { state?: RequestState; user?: string }, viewer?: Caller): Promise<Page<RequestView>>;
  get(id: string, viewer?: Caller): Promise<RequestView>;
  end(id: string, actor: string, inMs?: number): Promise<RequestView>;
}

export interface MachineKeyView extends Pick<
  MachineKey,
  'id' | 'kind' | 'user' | 'fingerprint' | 'source' | 'createdAt' | 'expiresAt'
> {
  /** A workload's token's `sub`. */
  subject: string | null;
  /** These five are an agent's. */
  agent: string | null;
  targets: readonly string[];
  login: string | null;
  commands: readonly string[] | null;
  asks: boolean;
}

export interface AgentOrder extends Pick<NewAgentKey, 'agent' | 'targets' | 'login' | 'commands' | 'asks'> {
  /** A public key line. */
  readonly key: string;
  readonly durationMs: number | undefined;
}

export interface MachineKeyDesk {
  /** Gives the key a workload's lease. `name` chooses among several that the token fits. */
  trade(door: KeyAtDoor, token: string, name: string | undefined): Promise<MachineKeyView>;
  addAgent(owner: LoggedIn, order: AgentOrder): Promise<MachineKeyView>;
  agentsOf(caller: Caller): Promise<MachineKeyView[]>;
  /** By its name or id. */
  endAgent(caller: Caller, which: string): Promise<void>;
  /** These two are for operators. */
  list(query: PageQuery & { kind?: MachineKey['kind']; user?: string }): Promise<Page<MachineKeyView>>;
  end(id: string, actor: string): Promise<void>;
}

export interface Approvals {
  readonly requests: RequestDesk;
  readonly machineKeys: MachineKeyDesk;
}

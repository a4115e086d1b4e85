import type { NewEvent } from '@sallyport/audit';
import {
  type Grant,
  type KeyRestrictions,
  type Request,
  type Subject,
  type Target,
  UNRESTRICTED,
  formatHostPort,
} from '@sallyport/policy';
import type { SniffedProtocol } from '../../evidence/index.ts';
import type { Caller } from '../approvals.ts';
import type { Identity } from '../identity.ts';
import type { Account, Endpoint, WantedAccount } from '../../link/protocol.ts';
import type { Guest, GuestMode, Place, TerminalState } from '../../link/sharing.ts';
import type { WorkerHandle } from './worker-handle.ts';
import type { Route } from '../../link/reports.ts';

export type OpeningEvent = NewEvent<
  | 'shell.start'
  | 'exec.start'
  | 'subsystem.start'
  | 'forward.open'
  | 'listen.open'
  | 'agent.open'
  | 'x11.open'
  | 'terminal.join'
  | 'target.register'
>;

/** A question to the policy, without who asks. `enter` asks for anything at all on a target. */
export type Access = Omit<Request, keyof Subject | 'action' | 'reaches'> & {
  readonly action: Request['action'] | 'enter';
  /** The opaque targets that a plain forward leads to. Only their locks and their moderation count. */
  reaches?: readonly string[];
  /** For a forward from a target: what its host resolved to at the gateway, if that was asked. */
  readonly resolvedTo?: readonly string[] | undefined;
  /** For `enter`: it is enough that a request could allow it, since nothing reaches the target yet. */
  readonly mayWait?: true;
  /** The id of the request by which this one command was approved. */
  readonly commandGrant?: string | undefined;
  /** The exact command for which that request was made. */
  readonly approvedCommand?: Uint8Array;
  /** For a guest's `shell`: how the terminal that they type into is recorded. Their own rules may not ask for more. */
  readonly typesInto?: Grant['record'];
  /** With it: the machine that the terminal is on, where they may be moderated under another name. */
  readonly typesOn?: ReachedHost;
  /** Of an activity: the grant that its event names, or null. No other keeps it going. */
  readonly grantId?: string | null;
};

/** Why something that runs must end, and what the audit names as the cause. */
export interface KillCause {
  readonly actor: 'lock' | 'policy';
  readonly reason: string;
}

/** What others have to do with a terminal. */
export interface Sharing {
  state: TerminalState;
  /** By the guest's session and channel. */
  readonly guests: Map<string, Guest & { readonly since: string }>;
  readonly invited: Map<string, GuestMode>;
}

/** Something that policy allowed and that is still going on: a program, a forward, a listener, a registration. */
export interface ActivityRecord {
  readonly number: number;
  /** Asked again for as long as the activity lives. A tunnel has one for each address that it may dial. */
  readonly accesses: readonly Access[];
  readonly route: Route;
  readonly opening: OpeningEvent;
  grant: Grant;
  /** These times are from `performance.now`, which no change of the clock moves. */
  readonly startedAt: number;
  activeAt: number;
  reportedAt: number;
  bytesIn: number;
  bytesOut: number;
  carried: Partial<SniffedProtocol> | undefined;
  /** Of a listener: how many it has accepted. */
  connections: number;
  /** Of a terminal, from when it is first shared. */
  sharing?: Sharing;
  /** Of a registration: how many links to other nodes it carries. */
  links?: number;
  /** The listener that accepted it, which is not idle while this is busy. */
  parent?: ActivityRecord;
  /** Why and when the supervisor told it to stop. */
  stopped?: { readonly reason: string; readonly at: number };
  /** How many of its file events found no room. */
  unstored?: number;
  /** Each gets the write of the closing event. */
  readonly onEnd: ((stored: Promise<unknown>) => void)[];
}

export const hasTerminal = ({ opening }: ActivityRecord): boolean => 'terminal' in opening && opening.terminal === true;

/** A target or hop as the policy had it at a login, and the addresses that the gateway chose for it. */
export interface ReachedHost {
  readonly target: Target;
  addresses: readonly string[];
}

/** A session's login to an account on a target, from the decision that allows it until it is closed or told to. */
export interface UpstreamRecord {
  readonly account: Account;
  /** The target, and the hops on the way to it. */
  readonly hosts: ReachedHost[];
}

/** What the supervisor knows of one inbound connection, from its admission to its end. */
export class SessionRecord {
  readonly id: string;
  readonly worker: WorkerHandle;
  readonly startedAt = performance.now();
  source: Endpoint;
  phase: 'login' | 'active' | 'ended' = 'login';
  /** Set by the first factor, and read only after it. It is a session's once the phase is `active`. */
  identity!: Identity;
  restrictions: KeyRestrictions = UNRESTRICTED;
  /** What the user name asked for, with the login that the policy has picked since. */
  wanted: WantedAccount | undefined;
  readonly activities = new Map<number, ActivityRecord>();
  /** By the worker's number. */
  readonly upstreams = new Map<number, UpstreamRecord>();
  /** The fingerprints on which the trust in its targets rested, each with what it is. */
  readonly hostKeys = new Map<string, string>();
  /** The approved commands that it has yet to start, by their request's id. The request has them redacted. */
  commandGrants: Map<string, Uint8Array> | undefined;
  nextNumber = 0;
  bytesIn = 0;
  bytesOut = 0;
  /** Why and when the supervisor told it to end. */
  stopped: { readonly reason: string; readonly at: number } | undefined;
  /** Each gets the write of `session.end`. */
  onEnd: ((stored: Promise<unknown>) => void)[] = [];

  constructor(id: string, worker: WorkerHandle, source: Endpoint) {
    this.id = id;
    this.worker = worker;
    this.source = source;
  }

  get user(): string {
    return this.identity.name;
  }

  get subject(): Subject {
    const { name: user, groups, mfa } = this.identity;
    return { user, groups, source: this.source.address, mfa };
  }

  /** The envelope of its events. */
  get stamp(): { session: string; user: string; agent?: string } {
    const { name: user, agent } = this.identity;
    return agent ? { session: this.id, user, agent: agent.agent } : { session: this.id, user };
  }

  get caller(): Caller {
    return { ...this.identity, source: this.source.address };
  }

  get sourceText(): string {
    return formatHostPort(this.source.address, this.source.port);
  }

  routeOf(from: Account | undefined): Route {
    if (!from) return 'tunnel';
    const viaJump = [...this.activities.values()].some(({ accesses: [access] }) => {
      return access!.action === 'enter' && access!.target === from.target;
    });
    return viaJump && from.target !== this.wanted?.target ? 'inspected' : 'proxied';
  }

  /** Tells the worker to end the session. The user sees the reason. */
  stop(reason: string): void {
    this.stopped ??= { reason, at: performance.now() };
    this.worker.rpc.tell('end', this.id, this.stopped.reason);
  }

  /** As `stop`, for a connection whose descriptor is needed now. */
  drop(reason: string): void {
    this.stopped ??= { reason, at: performance.now() };
    this.worker.rpc.tell('drop', this.id, this.stopped.reason);
  }

  putOut({ number }: ActivityRecord, { session, channel }: Place, reason: string): void {
    this.worker.rpc.tell('putOut', this.id, number, { session, channel }, reason);
  }

  stopActivity(activity: ActivityRecord, reason: string): void {
    activity.stopped ??= { reason, at: performance.now() };
    this.worker.rpc.tell('stop', this.id, activity.number, activity.stopped.reason);
  }
}

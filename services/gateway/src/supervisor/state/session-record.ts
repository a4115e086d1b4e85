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
import type { PublicKey } from '@sallyport/ssh';
import type { SniffedProtocol } from '../../evidence/index.ts';
import type { Claim, Endpoint, Place } from '../../link/protocol.ts';
import type { WorkerHandle } from '../pool.ts';
import type { Route } from '../../link/reports.ts';

export type OpeningEvent = NewEvent<
  | 'shell.start'
  | 'exec.start'
  | 'subsystem.start'
  | 'forward.open'
  | 'listen.open'
  | 'agent.open'
  | 'x11.open'
  | 'target.register'
>;

/** A question to the policy, without who asks. `enter` asks for anything at all on a target. */
export type Access = Omit<Request, keyof Subject | 'action'> & {
  readonly action: Request['action'] | 'enter';
  /** The opaque targets that a plain forward leads to. No rule of theirs counts, and their locks do. */
  readonly reaches?: readonly string[];
  /** For a forward from a target: what its host resolved to at the gateway, if that was asked. */
  readonly resolvedTo?: readonly string[] | undefined;
};

/** Why something that runs must end, and what the audit names as the cause. */
export interface Objection {
  readonly actor: 'lock' | 'policy';
  readonly reason: string;
}

/** Something that policy allowed and that is still going on: a program, a forward, a listener, a registration. */
export interface Activity {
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
  /** The listener that accepted it, which is not idle while this is busy. */
  parent?: Activity;
  /** Why and when the supervisor told it to stop. */
  stopped?: { readonly reason: string; readonly at: number };
  /** How many of its file events found no room. */
  unstored?: number;
  /** Each gets the write of the closing event. */
  readonly onEnd: ((stored: Promise<unknown>) => void)[];
}

/** A target or hop as the policy had it at a login, and the addresses that the gateway chose for it. */
export interface Visit {
  readonly target: Target;
  addresses: readonly string[];
}

/** A session's logins to one account on a target, from the request to plan one until the last has closed. */
export interface UpstreamRecord {
  readonly place: Place;
  count: number;
  /** False before the decision, and once the worker has been told to close them. */
  isAllowed: boolean;
  /** By name. */
  readonly visits: Map<string, Visit>;
}

/** What the supervisor knows of one inbound connection, from its admission to its end. */
export class SessionRecord {
  readonly id: string;
  readonly worker: WorkerHandle;
  readonly startedAt = performance.now();
  source: Endpoint;
  phase: 'login' | 'active' | 'ended' = 'login';
  /** Set by the first factor. Until the phase is `active` it is only a claim. */
  user = '';
  key: PublicKey | undefined;
  restrictions: KeyRestrictions = UNRESTRICTED;
  /** When the first factor passed, by the wall clock. */
  provedAt = 0;
  /** The policy's revision at that moment. A user of this name who has left since is not who has it now. */
  revision = 0;
  /** Of the password and the TOTP secret that it logged in with. */
  readonly stamps: { password?: string; totp?: string } = {};
  awaitingCode: Claim | undefined;
  mfa = false;
  /** Its `session.start` could not be written, so it gets no end either. */
  unrecorded = false;
  /** The target in the user name. */
  target: string | undefined;
  /** The last key that was offered in vain, for the audit if the login never succeeds. */
  declined: { claim: Claim; key: PublicKey; reason: string; count: number } | undefined;
  /** The fingerprints of revoked keys that it has offered. Each is audited once, however the login ends. */
  revokedOffers: Set<string> | undefined;
  failures = 0;
  readonly activities = new Map<number, Activity>();
  /** By target and login. */
  readonly upstreams = new Map<string, UpstreamRecord>();
  /** The fingerprints on which the trust in its targets rested, each with what it is. */
  readonly hostKeys = new Map<string, string>();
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

  get subject(): Subject {
    return { user: this.user, source: this.source.address, mfa: this.mfa };
  }

  /** The envelope of its events. */
  get stamp(): { session: string; user: string } {
    return { session: this.id, user: this.user };
  }

  get sourceText(): string {
    return formatHostPort(this.source.address, this.source.port);
  }

  routeOf(from: Place | undefined): Route {
    if (!from) return 'tunnel';
    const viaJump = [...this.activities.values()].some(({ accesses: [access] }) => {
      return access!.action === 'enter' && access!.target === from.target;
    });
    return viaJump && from.target !== this.target ? 'inspected' : 'proxied';
  }

  countUpstream(place: Place, change: 1 | -1): UpstreamRecord {
    const key = `${place.target} ${place.login}`;
    const record = this.upstreams.get(key) ?? { place, count: 0, isAllowed: false, visits: new Map() };
    if ((record.count += change) > 0) this.upstreams.set(key, record);
    else this.upstreams.delete(key);
    return record;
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

  stopActivity(activity: Activity, reason: string): void {
    activity.stopped ??= { reason, at: performance.now() };
    this.worker.rpc.tell('stop', this.id, activity.number, activity.stopped.reason);
  }
}

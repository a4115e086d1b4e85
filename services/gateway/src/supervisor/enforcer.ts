import { isDeepStrictEqual } from 'node:util';
import type { Policy } from '@sallyport/policy';
import type { Account } from '../link/protocol.ts';
import { decide, describeLock, lockOnAccess, lockOnSession, lockOnTarget, whyExpired } from './access/authority.ts';
import { hasLapsed } from './access/grants.ts';
import { isStricter, withTimeLimitsOf } from './access/terms.ts';
import type { Context } from './state/context.ts';
import type { ForwardRoutes } from './routes/forwards.ts';
import type { Accounting } from './access/accounting.ts';
import { isListener } from './routes/listeners.ts';
import { whyLoggedOut } from './login/validity.ts';
import type { WorkerPool } from './pool.ts';
import type {
  Access,
  ActivityRecord,
  KillCause,
  ReachedHost,
  SessionRecord,
  UpstreamRecord,
} from './state/session-record.ts';
import { MODERATES_ITSELF, moderatesItself } from './sharing/rights.ts';
import { hasTerminal } from './state/session-record.ts';
import { whyLoginsAreStale, whyModeratedElsewhere, whyNotPatternHost } from './routes/reached-hosts.ts';

/** Rules begin and end by the clock, so all is decided again and again, in at most this share of the main thread. */
const MAX_REVIEW_SHARE = 0.03;
/** What a worker has to carry out an order. Writing out a recording can take ten seconds of it. */
const OBEY_MS = 30_000;
/** Workers report traffic only once a second. */
const REPORT_LAG_MS = 500;
/** A connection whose key has expired is of no more use once nothing runs on it. Until then it can say why it refuses. */
const EXPIRED_LINGER_MS = 30_000;

function minutes(milliseconds: number): string {
  return milliseconds % 60_000 === 0 ? `${milliseconds / 60_000} min` : `${milliseconds / 1000} s`;
}

/** A key's options may have changed since its program started. */
function keyForbidsProgram({ restrictions }: SessionRecord, { opening, accesses }: ActivityRecord): boolean {
  if (opening.type === 'terminal.join') return !restrictions.pty || restrictions.command !== undefined;
  if (!('terminal' in opening)) return false;
  if (opening.terminal && !restrictions.pty) return true;
  const { command } = accesses[0]!;
  if (restrictions.command === undefined) return false;
  return command === undefined || !Buffer.from(restrictions.command).equals(Buffer.from(command));
}

/** Whether something runs in the session, or on one of its logins. A jump only carries what runs inside it. */
function isInUse({ activities }: SessionRecord, account?: Account): boolean {
  return [...activities.values()].some(({ stopped, accesses: [access] }) => {
    const { action, target, login } = access!;
    return !stopped && action !== 'enter' && (!account || (target === account.target && login === account.login));
  });
}

function whyTooOld(policy: Policy, session: SessionRecord, now: number): string | undefined {
  const { maxSessionAgeMs = Infinity, endAtExpiry } = policy.user(session.user, session.identity.groups) ?? {};
  if (performance.now() - session.startedAt >= maxSessionAgeMs) {
    return `a connection may last ${minutes(maxSessionAgeMs)}: log in again`;
  }
  // Nobody asks the provider about a person without a lease, so nothing may outlast one.
  if (endAtExpiry || (session.identity.id ?? session.identity.machineKey) !== undefined)
    return whyExpired(session, now);
  const expired = whyExpired(session, now - EXPIRED_LINGER_MS);
  return expired && !isInUse(session) ? expired : undefined;
}

/** Ends what is no longer allowed: after a change, as rules expire, and at time limits. */
export class Enforcer {
  readonly #context: Context;
  readonly #accounting: Accounting;
  readonly #pool: WorkerPool;
  readonly #forwards: ForwardRoutes;
  #nextReview = 0;
  #moves = 0;
  /** Worked out at most once in a review. */
  #targetsInUse: Set<string> | undefined;

  constructor(context: Context, accounting: Accounting, pool: WorkerPool, forwards: ForwardRoutes) {
    this.#context = context;
    this.#accounting = accounting;
    this.#pool = pool;
    this.#forwards = forwards;
  }

  /** `changed` says that the policy, keys, locks or revocations did, and not only the time. */
  review(changed: boolean): void {
    const started = performance.now();
    this.#review(this.#context.sessions.values(), changed);
    this.#nextReview = started + (performance.now() - started) / MAX_REVIEW_SHARE;
  }

  /** Only the sessions of these identities, and of the users who are linked to them. Without `ids`, all. */
  reviewIdentities(ids: ReadonlySet<string> | undefined): void {
    const { sessions, control } = this.#context;
    const isOfThem = ({ phase, identity }: SessionRecord): boolean =>
      phase === 'active' && (!ids || ids.has(identity.id ?? control.identities.named(identity.name)?.id ?? ''));
    this.#review([...sessions.values()].filter(isOfThem), true);
  }

  /** Only the sessions that rest on a grant or a machine's key which has ended. These cannot wait for their turn. */
  reviewLapsed(): void {
    const { sessions, control } = this.#context;
    const now = Date.now();
    const isLapsed = ({ identity: { machineKey }, restrictions, activities }: SessionRecord): boolean => {
      if (machineKey && (!control.machineKeys.get(machineKey) || restrictions.expiresAt! <= now)) return true;
      for (const { stopped, accesses } of activities.values()) {
        if (!stopped && accesses.some((access) => hasLapsed(control, access, now))) return true;
      }
      return false;
    };
    this.#review(
      [...sessions.values()].filter((session) => session.phase === 'active' && isLapsed(session)),
      true,
    );
  }

  #review(sessions: Iterable<SessionRecord>, changed: boolean): void {
    const now = Date.now();
    this.#targetsInUse = undefined;
    for (const session of sessions) {
      if (session.phase !== 'active' || session.stopped) continue;
      const shutOut = this.#whyShutOut(session, now, changed);
      if (shutOut) {
        this.#end(session, shutOut);
        continue;
      }
      for (const activity of session.activities.values()) {
        const cause = activity.stopped ? undefined : this.#whyNotAllowed(session, activity, now, changed);
        if (cause) this.#stop(session, activity, cause.actor, cause.reason);
        else if (changed && activity.accesses[0]!.action === 'connect') void this.#stopIfNowTarget(session, activity);
        else if (changed && activity.opening.type === 'terminal.join') void this.#stopIfNowModerated(session, activity);
      }
      for (const record of session.upstreams.values()) {
        const cause = this.#whyNoLogin(session, record.account, now);
        if (cause) void this.#stopUpstreams(session, record.account, cause);
        else if (changed) void this.#endIfHostIsAnother(session, record);
      }
    }
  }

  #whyShutOut(session: SessionRecord, now: number, changed: boolean): KillCause | undefined {
    const { control } = this.#context;
    const lock =
      changed && (lockOnSession(control, session, now) ?? lockOnTarget(control, session.wanted?.target, now));
    if (lock) return { actor: 'lock', reason: describeLock(lock) };
    // A host key may be reported just after the change that revoked it, so this is asked at every review.
    const reason =
      (changed && whyLoggedOut(control, session)) ||
      (whyLoginsAreStale(control.policy, session) ?? whyTooOld(control.policy, session, now));
    return reason ? { actor: 'policy', reason } : undefined;
  }

  #whyNotAllowed(
    session: SessionRecord,
    activity: ActivityRecord,
    now: number,
    changed: boolean,
  ): KillCause | undefined {
    const { control } = this.#context;
    for (const access of activity.accesses) {
      const lapsed = hasLapsed(control, access, now);
      if (lapsed) return { actor: 'policy', reason: `the grant ${lapsed} has ended` };
      const decision = decide(control, session, access, now);
      if (decision.decision === 'deny') return this.#withdrawn(access, decision.reason, now);
      if (access.typesInto) {
        if (moderatesItself(decision.grant, activity.accesses))
          return this.#withdrawn(access, MODERATES_ITSELF.reason, now);
        activity.grant = withTimeLimitsOf(decision.grant, activity.grant);
      }
      if (access !== activity.accesses[0]) continue;
      if (activity.opening.type.endsWith('.start') && isStricter(activity.grant, decision.grant)) {
        return { actor: 'policy', reason: 'the policy now has stricter terms for this: start it again' };
      }
      if (hasTerminal(activity) && !isDeepStrictEqual(decision.grant.moderated, activity.grant.moderated)) {
        session.worker.rpc.tell('moderate', session.id, activity.number, decision.grant.moderated ?? []);
      }
      activity.grant = { ...decision.grant, record: activity.grant.record, readOnly: activity.grant.readOnly };
    }
    // All that a listener does is open new things. The end of a registration would also end what runs through it.
    const expired = isListener(activity) && whyExpired(session, now);
    const { opening } = activity;
    if (expired && !(opening.type === 'target.register' && (activity.links || this.#carriesAnything(opening.target)))) {
      return { actor: 'policy', reason: expired };
    }
    if (!changed || !keyForbidsProgram(session, activity)) return undefined;
    return { actor: 'policy', reason: 'the key no longer permits this' };
  }

  #withdrawn(access: Access, why: string, now: number): KillCause {
    const actor = lockOnAccess(this.#context.control, access, now) ? 'lock' : 'policy';
    return { actor, reason: `access is no longer allowed: ${why}` };
  }

  #whyNoLogin(session: SessionRecord, account: Account, now: number): KillCause | undefined {
    const access = { action: 'enter', ...account } as const;
    const { decision, reason } = decide(this.#context.control, session, access, now);
    if (decision === 'deny') return this.#withdrawn(access, reason, now);
    const expired = whyExpired(session, now);
    return expired && !isInUse(session, account) ? { actor: 'policy', reason: expired } : undefined;
  }

  async #stopUpstreams(session: SessionRecord, account: Account, cause: KillCause): Promise<void> {
    const numbers = [...session.upstreams].flatMap(([number, { account: other }]) =>
      other.target === account.target && other.login === account.login ? number : [],
    );
    for (const number of numbers) session.upstreams.delete(number);
    const order = session.worker.rpc.call('stopUpstreams', session.id, numbers, cause.reason);
    // A worker that is lost takes its logins with it.
    if (!(await order.catch(() => false))) return;
    await this.#context.control.store.appendClosing({
      type: 'upstream.kill',
      ...session.stamp,
      ...account,
      ...cause,
    });
  }

  async #endIfHostIsAnother(session: SessionRecord, { hosts, account }: UpstreamRecord): Promise<void> {
    const whyNot = async (host: ReachedHost): Promise<string | false | undefined> =>
      (await whyNotPatternHost(this.#context, host, 'open')) ??
      (host === hosts[0] && whyModeratedElsewhere(this.#context, session, host, account.login));
    for (const host of hosts) {
      const why = await whyNot(host).catch(() => 'it could not be checked again');
      if (why && session.phase === 'active' && !session.stopped) {
        this.#end(session, { actor: 'policy', reason: `${host.target.name} is no longer allowed: ${why}` });
      }
    }
  }

  #end(session: SessionRecord, cause: KillCause): void {
    void this.#context.control.store.appendClosing({ type: 'session.kill', ...session.stamp, ...cause });
    session.stop(cause.reason);
  }

  /** Whether anything runs on this target or behind it, in any session. */
  #carriesAnything(target: string): boolean {
    this.#targetsInUse ??= new Set(
      [...this.#context.sessions.values()].flatMap((session) =>
        [...session.upstreams.values()].flatMap(({ account, hosts }) =>
          isInUse(session, account) ? hosts.map((host) => host.target.name) : [],
        ),
      ),
    );
    return this.#targetsInUse.has(target);
  }

  /** A plain forward must not outlive the policy in which its destination was no target. In doubt, it ends. */
  async #stopIfNowTarget(session: SessionRecord, activity: ActivityRecord): Promise<void> {
    const unknown: KillCause = { actor: 'policy', reason: 'the destination could not be checked again' };
    const answers = activity.accesses.map((access) => this.#forwards.whyKill(session, access).catch(() => unknown));
    const cause = (await Promise.all(answers)).find(Boolean);
    if (!cause || activity.stopped || !session.activities.has(activity.number)) return;
    this.#stop(session, activity, cause.actor, cause.reason);
  }

  async #stopIfNowModerated(session: SessionRecord, activity: ActivityRecord): Promise<void> {
    const { typesOn, login } = activity.accesses.find((access) => access.typesOn) ?? {};
    if (!typesOn) return;
    const why = await whyModeratedElsewhere(this.#context, session, typesOn, login!).catch(
      () => 'it could not be checked again',
    );
    if (!why || activity.stopped || !session.activities.has(activity.number)) return;
    this.#stop(session, activity, 'policy', `access is no longer allowed: ${why}`);
  }

  #stop(session: SessionRecord, activity: ActivityRecord, actor: string, reason: string): void {
    const event = { type: 'session.kill', ...session.stamp, actor, channel: activity.number, reason } as const;
    void this.#context.control.store.appendClosing(event);
    session.stopActivity(activity, reason);
  }

  tick(): void {
    const now = performance.now();
    const { requests, machineKeys } = this.#context.control;
    if (requests.size + machineKeys.size > 0) this.reviewLapsed();
    if (now >= this.#nextReview) {
      // An open forward may lead to where a target has moved.
      const { moves } = this.#context.names;
      this.review(moves !== this.#moves);
      this.#moves = moves;
    }
    for (const session of this.#context.sessions.values()) {
      if (session.stopped && now - session.stopped.at > OBEY_MS)
        this.#pool.discard(session.worker, 'it did not end a session');
      for (const activity of session.activities.values()) this.#watchTime(session, activity, now);
    }
  }

  #watchTime(session: SessionRecord, activity: ActivityRecord, now: number): void {
    const { stopped, startedAt, activeAt, grant } = activity;
    const { idleTimeoutMs = Infinity, maxDurationMs = Infinity } = grant;
    this.#accounting.reportProgress(session, activity, now);
    if (stopped) {
      if (now - stopped.at > OBEY_MS && !session.stopped) session.stop(stopped.reason);
      return;
    }
    // A jump has no terms of its own: each channel inside it has those of its rule.
    if (activity.accesses[0]!.action === 'enter') return;
    if (now - startedAt >= maxDurationMs)
      this.#stop(session, activity, 'policy', `the time limit of ${minutes(maxDurationMs)} is reached`);
    else if (now - activeAt >= idleTimeoutMs + REPORT_LAG_MS)
      this.#stop(session, activity, 'policy', `idle for ${minutes(idleTimeoutMs)}`);
  }
}

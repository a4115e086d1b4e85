import { type Decision, formatHostPort } from '@sallyport/policy';
import type { StoreError } from '@sallyport/store';
import type { Destination } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import { LIMIT_REASONS, type StoreThread } from '../../store-thread/index.ts';
import { within } from '../../link/deadline.ts';
import type { Accounting } from './accounting.ts';
import {
  type Allowed,
  STORE_AWAY,
  type Verdict,
  assertCanGrant,
  decide,
  denial,
  isLiftable,
  roomNeededBy,
  whyExpired,
} from './authority.ts';
import type { Context } from '../state/context.ts';
import { DenialLog } from './denial-log.ts';
import { howToAsk } from './how-to-ask.ts';
import type { Access, ActivityRecord, OpeningEvent, SessionRecord } from '../state/session-record.ts';
import type { Route } from '../../link/reports.ts';

/** A user is told of a refusal once it is stored, or after this long. */
const REFUSAL_WAIT_MS = 5000;

export function describeDestination(to: Destination): string {
  return 'path' in to ? to.path : formatHostPort(to.host, to.port);
}

/** A jump only carries what runs inside it, under whichever grant. */
function pinned(access: Access, { grantId }: Allowed): Access {
  return access.action === 'enter' ? access : { ...access, grantId: grantId ?? null };
}

function grantsNamed(
  [first]: readonly Access[],
  decisions: readonly Allowed[],
): { grant?: string; otherGrants?: string[] } {
  const [grant, ...others] = new Set(
    [...decisions.map(({ grantId }) => grantId), first!.commandGrant].filter((id) => id !== undefined),
  );
  return grant === undefined ? {} : others.length > 0 ? { grant, otherGrants: others } : { grant };
}

/** Allows or denies what sessions ask for, and audits both. No activity starts before its event is durable. */
export class Authorizer {
  readonly denials: DenialLog;
  readonly #context: Context;
  readonly #accounting: Accounting;

  constructor(context: Context, accounting: Accounting) {
    this.#accounting = accounting;
    this.#context = context;
    this.denials = new DenialLog(context.control.store);
  }

  /** For something new. */
  decide(session: SessionRecord, access: Access): Verdict {
    const now = Date.now();
    const expired = whyExpired(session, now);
    return expired ? denial(expired) : decide(this.#context.control, session, access, now);
  }

  /** For a session channel, which can ask. Whether it is denied, and audited so, is settled when it does. */
  assertNeedsNoRequest(session: SessionRecord, access: Access): void {
    if (!session.identity.agent && !this.#context.control.policy.hasApprovals) return;
    const verdict = this.decide(session, access);
    if (isLiftable(verdict)) throw new Refusal(`access denied: ${verdict.reason}`, 'prohibited', true);
  }

  /** Resolves if the access is allowed now. Otherwise it is audited as denied, and refused. */
  async allow(session: SessionRecord, access: Access): Promise<Allowed> {
    assertCanGrant(this.#context.control);
    const decision = this.decide(session, access);
    if (decision.decision === 'deny') return this.deny(session, access, decision);
    const noRoom = this.whyNoRoom(session, 'anything');
    return noRoom ? this.deny(session, access, noRoom) : decision;
  }

  /** Why the store takes no more of this kind from the session's user, if it does not. */
  whyNoRoom({ user }: SessionRecord, what: Parameters<StoreThread['limitOn']>[1]): string | undefined {
    const limit = this.#context.control.store.limitOn(user, what);
    return limit && LIMIT_REASONS[limit];
  }

  whyNoChannel({ activities }: SessionRecord): string | undefined {
    const limit = this.#context.settings.limits.channelsPerSession;
    return activities.size >= limit ? `a session may have ${limit} channels` : undefined;
  }

  /** Refuses a connection to a listener. Strangers decide how many come, so these are only counted. */
  turnAway(session: SessionRecord, reason: string): never {
    this.#context.metrics.denials.inc({ action: 'listen' });
    this.denials.count({ type: 'access.denied', user: session.user, action: 'listen', reason });
    throw new Refusal(reason, 'resource-shortage');
  }

  async deny(
    session: SessionRecord,
    access: Omit<Access, 'action'> & { action: string },
    why: Decision | string,
  ): Promise<never> {
    const { metrics, redactor } = this.#context;
    const decision = typeof why === 'string' ? denial(why) : why;
    const { rule, reason } = decision;
    const { destination, bind, target, login, command, subsystem } = access;
    const action = access.action === 'enter' ? 'session' : access.action;
    metrics.denials.inc({ action });
    const stored = this.denials.add({
      type: 'access.denied',
      ...session.stamp,
      action,
      reason,
      rule,
      source: session.sourceText,
      target,
      login,
      command: typeof command === 'string' ? redactor.text(command) : command && redactor.bytes(command),
      subsystem,
      destination: destination && describeDestination(destination),
      address: destination && 'address' in destination ? destination.address : undefined,
      bind: bind && describeDestination(bind),
    });
    await within(REFUSAL_WAIT_MS, stored, 'it is kept until the store is back').catch(() => undefined);
    const approval = decision.decision === 'deny' ? decision.approval : undefined;
    throw new Refusal(`access denied: ${reason}${approval ? howToAsk(this.#context, session, access, approval) : ''}`);
  }

  /** Decides, and commits the event that `describe` gives. All `accesses` must be allowed. */
  async open(
    session: SessionRecord,
    route: Route,
    accesses: readonly Access[],
    describe: (number: number, decision: Allowed) => OpeningEvent,
  ): Promise<ActivityRecord> {
    const { control, metrics } = this.#context;
    assertCanGrant(control);
    if (session.phase !== 'active' || session.stopped) throw new Refusal('the session is ending');
    const tooMany = this.whyNoChannel(session);
    if (tooMany) return this.deny(session, accesses[0]!, tooMany);
    // From the decision to the entry below nothing waits, so a change of policy finds the activity or comes before it.
    const decisions = accesses.map((access) => this.decide(session, access));
    const denied = decisions.findIndex(({ decision }) => decision === 'deny');
    if (denied >= 0) return this.deny(session, accesses[denied]!, decisions[denied]!);
    const noRoom = this.whyNoRoom(session, roomNeededBy(accesses[0]!.action));
    if (noRoom) return this.deny(session, accesses[0]!, noRoom);

    const decision = decisions[0] as Allowed;
    const number = session.nextNumber++;
    const now = performance.now();
    const opening = {
      ...describe(number, decision),
      ...session.stamp,
      ...grantsNamed(accesses, decisions as Allowed[]),
    };
    const times = { startedAt: now, activeAt: now, reportedAt: now };
    const counts = { bytesIn: 0, bytesOut: 0, connections: 0, carried: undefined };
    const activity: ActivityRecord = {
      number,
      accesses: accesses.map((access, at) => pinned(access, decisions[at] as Allowed)),
      route,
      opening,
      grant: decision.grant,
      ...times,
      ...counts,
      onEnd: [],
    };
    session.activities.set(number, activity);
    try {
      await control.store.append(opening);
    } catch (error) {
      session.activities.delete(number);
      if ((error as StoreError).code === 'STORE_OVERLOADED')
        return this.deny(session, accesses[0]!, LIMIT_REASONS.queue);
      throw new Refusal(STORE_AWAY, 'resource-shortage');
    }
    const stopped = activity.stopped ?? session.stopped;
    if (stopped || session.phase !== 'active') {
      const reason = stopped?.reason ?? 'the session ended';
      void this.#accounting.finish(session, activity, { bytesIn: 0, bytesOut: 0, reason });
      throw new Refusal(reason);
    }
    metrics.channels.inc({ route });
    return activity;
  }
}

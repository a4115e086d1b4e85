import type { NewEvent } from '@sallyport/audit';
import { type Decision, formatHostPort } from '@sallyport/policy';
import type { StoreError } from '@sallyport/store';
import type { Counts, Destination, Ending } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import { LIMIT_REASONS, type StoreThread } from '../../store-thread/index.ts';
import { within } from '../../link/deadline.ts';
import { type Allowed, STORE_AWAY, assertCanGrant, decide, denial, roomNeededBy, whyExpired } from './authority.ts';
import type { Context } from '../state/context.ts';
import { Refusals } from './denial-log.ts';
import type { Access, Activity, OpeningEvent, SessionRecord } from '../state/session-record.ts';
import type { Route } from '../../link/reports.ts';

/** A busy forward writes its totals this often, so that a crash loses less than a minute of them. */
const PROGRESS_MS = 45_000;
/** A user is told of a refusal once it is stored, or after this long. */
const REFUSAL_WAIT_MS = 5000;

const CLOSING_TYPES = {
  'shell.start': 'shell.end',
  'exec.start': 'exec.end',
  'subsystem.start': 'subsystem.end',
  'forward.open': 'forward.close',
  'listen.open': 'listen.close',
  'agent.open': 'agent.close',
  'x11.open': 'x11.close',
  'target.register': 'target.unregister',
} as const satisfies Record<OpeningEvent['type'], NewEvent['type']>;

/** The fields of an opening event that later events of the activity repeat. */
const REPEATED = [
  'session',
  'user',
  'channel',
  'listener',
  'target',
  'login',
  'command',
  'subsystem',
  'destination',
  'bind',
  'address',
  'route',
];

export function describePlace(place: Destination): string {
  return 'path' in place ? place.path : formatHostPort(place.host, place.port);
}

function repeated({ opening }: Activity): object {
  return Object.fromEntries(REPEATED.map((name) => [name, (opening as Record<string, unknown>)[name]]));
}

/** Grants activities and keeps their books: no activity starts before its event is durable, and each gets its end. */
export class Ledger {
  readonly refusals: Refusals;
  readonly #context: Context;

  constructor(context: Context) {
    this.#context = context;
    this.refusals = new Refusals(context.control.store);
  }

  /** For something new. */
  decide(session: SessionRecord, access: Access): Decision {
    const now = Date.now();
    const expired = whyExpired(session, now);
    return expired ? denial(expired) : decide(this.#context.control, session, access, now);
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
    this.refusals.count({ type: 'access.denied', user: session.user, action: 'listen', reason });
    throw new Refusal(reason, 'resource-shortage');
  }

  async deny(
    session: SessionRecord,
    access: Omit<Access, 'action'> & { action: string },
    why: Decision | string,
  ): Promise<never> {
    const { metrics } = this.#context;
    const { rule, reason } = typeof why === 'string' ? denial(why) : why;
    const { destination, bind, target, login, command, subsystem } = access;
    const action = access.action === 'enter' ? 'session' : access.action;
    metrics.denials.inc({ action });
    const stored = this.refusals.add({
      type: 'access.denied',
      ...session.stamp,
      action,
      reason,
      rule,
      source: session.sourceText,
      target,
      login,
      command,
      subsystem,
      destination: destination && describePlace(destination),
      address: destination && 'address' in destination ? destination.address : undefined,
      bind: bind && describePlace(bind),
    });
    await within(REFUSAL_WAIT_MS, stored, 'it is kept until the store is back').catch(() => undefined);
    throw new Refusal(`access denied: ${reason}`);
  }

  /** Decides, and commits the event that `describe` gives. All `accesses` must be allowed. */
  async open(
    session: SessionRecord,
    route: Route,
    accesses: readonly Access[],
    describe: (number: number, decision: Allowed) => OpeningEvent,
  ): Promise<Activity> {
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
    const opening = { ...describe(number, decision), ...session.stamp };
    const times = { startedAt: now, activeAt: now, reportedAt: now };
    const counts = { bytesIn: 0, bytesOut: 0, connections: 0, carried: undefined };
    const activity: Activity = {
      number,
      accesses,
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
      void this.finish(session, activity, { bytesIn: 0, bytesOut: 0, reason });
      throw new Refusal(reason);
    }
    metrics.channels.inc({ route });
    return activity;
  }

  /** Takes an activity's totals so far. */
  count(session: SessionRecord, activity: Activity, { bytesIn, bytesOut }: Counts): void {
    const moreIn = bytesIn - activity.bytesIn;
    const moreOut = bytesOut - activity.bytesOut;
    if (moreIn + moreOut <= 0) return;
    activity.bytesIn = bytesIn;
    activity.bytesOut = bytesOut;
    activity.activeAt = performance.now();
    if (activity.parent) activity.parent.activeAt = activity.activeAt;
    // The channels inside an inspected jump count for themselves.
    if (activity.accesses[0]!.action === 'enter') return;
    session.bytesIn += moreIn;
    session.bytesOut += moreOut;
    this.#context.metrics.bytes.inc({ route: activity.route, direction: 'in' }, moreIn);
    this.#context.metrics.bytes.inc({ route: activity.route, direction: 'out' }, moreOut);
  }

  /** Writes the totals of a forward, if they have changed and it is time. */
  reportProgress(session: SessionRecord, activity: Activity, now: number): void {
    const { opening, activeAt, reportedAt, bytesIn, bytesOut, carried } = activity;
    if (opening.type !== 'forward.open' || activeAt <= reportedAt || now - reportedAt < PROGRESS_MS) return;
    activity.reportedAt = now;
    // The closing event has the totals, and its room is held.
    if (!this.#context.control.store.health.ok || this.whyNoRoom(session, activity.parent ? 'connection' : 'anything'))
      return;
    const event = { ...repeated(activity), type: 'forward.progress', bytesIn, bytesOut, ...carried };
    void this.#context.control.store.appendClosing(event as NewEvent);
  }

  finish(session: SessionRecord, activity: Activity, ending: Ending): Promise<unknown> {
    if (!session.activities.delete(activity.number)) return Promise.resolve();
    this.count(session, activity, ending);
    if (activity.unstored) this.#reportUnstored(activity);
    const { type } = activity.opening;
    const carriesBytes = type !== 'listen.open' && type !== 'target.register';
    const event = {
      ...repeated(activity),
      ...activity.carried,
      ...(carriesBytes && ending),
      ...(type === 'listen.open' && { connections: activity.connections }),
      ...(type === 'target.register' && { bind: undefined }),
      type: CLOSING_TYPES[type],
      reason: activity.stopped?.reason ?? ending.reason,
      durationMs: performance.now() - activity.startedAt,
    };
    const stored = this.#context.control.store.appendClosing(event as NewEvent);
    for (const listener of activity.onEnd) listener(stored);
    return stored;
  }

  #reportUnstored({ opening, unstored }: Activity): void {
    const { session, user, channel, target, login } = opening as NewEvent<'exec.start'>;
    const reason = 'the user had been stopped, and the store had no more room for the results of their transfer';
    const gap = { type: 'audit.gap', missing: 'file-events', reason, count: unstored } as const;
    void this.#context.control.store.appendClosing({ ...gap, session, user, channel, target, login });
  }
}

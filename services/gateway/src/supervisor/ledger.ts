import type { NewEvent } from '@sallyport/audit';
import { type Decision, formatHostPort } from '@sallyport/policy';
import type { Counts, Destination, Ending } from '../link/protocol.ts';
import { Refusal } from '../link/refusal.ts';
import { type Allowed, STORE_AWAY, assertCanGrant, decide, denial } from './authority.ts';
import type { Context } from './context.ts';
import type { Access, Activity, OpeningEvent, SessionRecord } from './session-record.ts';
import type { Route } from './types.ts';

/** A busy forward writes its totals this often, so that a crash loses less than a minute of them. */
const PROGRESS_MS = 45_000;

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
  readonly #context: Context;

  constructor(context: Context) {
    this.#context = context;
  }

  decide(session: SessionRecord, access: Access): Decision {
    return decide(this.#context.control, session, access, Date.now());
  }

  /** Resolves if the access is allowed now. Otherwise it is audited as denied, and refused. */
  async allow(session: SessionRecord, access: Access): Promise<Allowed> {
    assertCanGrant(this.#context.control);
    const decision = this.decide(session, access);
    return decision.decision === 'allow' ? decision : this.deny(session, access, decision);
  }

  async deny(
    session: SessionRecord,
    access: Omit<Access, 'action'> & { action: string },
    why: Decision | string,
  ): Promise<never> {
    const { control, metrics } = this.#context;
    const { rule, reason } = typeof why === 'string' ? denial(why) : why;
    const { destination, bind, target, login, command, subsystem } = access;
    const action = access.action === 'enter' ? 'session' : access.action;
    metrics.denials.inc({ action });
    const event: NewEvent = {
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
    };
    // Waiting slows a user who asks for refusals faster than they can be written.
    await control.store.append(event).catch(() => undefined);
    throw new Refusal(`access denied: ${reason}`);
  }

  /** Decides, and commits the event that `describe` gives. All `accesses` must be allowed. */
  async open(
    session: SessionRecord,
    route: Route,
    accesses: readonly Access[],
    describe: (number: number, decision: Allowed) => OpeningEvent,
  ): Promise<Activity> {
    const { control, metrics, settings } = this.#context;
    assertCanGrant(control);
    if (session.phase !== 'active' || session.stopped) throw new Refusal('the session is ending');
    const limit = settings.limits.channelsPerSession;
    if (session.activities.size >= limit)
      return this.deny(session, accesses[0]!, `a session may have ${limit} channels`);
    // From the decision to the entry below nothing waits, so a change of policy finds the activity or comes before it.
    const decisions = accesses.map((access) => this.decide(session, access));
    const denied = decisions.findIndex(({ decision }) => decision === 'deny');
    if (denied >= 0) return this.deny(session, accesses[denied]!, decisions[denied]!);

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
    } catch {
      session.activities.delete(number);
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
  reportProgress(activity: Activity, now: number): void {
    const { opening, activeAt, reportedAt, bytesIn, bytesOut, carried } = activity;
    if (opening.type !== 'forward.open' || activeAt <= reportedAt || now - reportedAt < PROGRESS_MS) return;
    activity.reportedAt = now;
    const event = { ...repeated(activity), type: 'forward.progress', bytesIn, bytesOut, ...carried };
    void this.#context.control.store.appendClosing(event as NewEvent);
  }

  finish(session: SessionRecord, activity: Activity, ending: Ending): Promise<unknown> {
    if (!session.activities.delete(activity.number)) return Promise.resolve();
    this.count(session, activity, ending);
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
}

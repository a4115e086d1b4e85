import type { NewEvent } from '@sallyport/audit';
import type { Counts, Ending } from '../../link/protocol.ts';
import type { Context } from '../state/context.ts';
import type { ActivityRecord, OpeningEvent, SessionRecord } from '../state/session-record.ts';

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
  'terminal.join': 'terminal.leave',
  'target.register': 'target.unregister',
} as const satisfies Record<OpeningEvent['type'], NewEvent['type']>;

/** The fields of an opening event that later events of the activity repeat. */
const REPEATED = [
  'session',
  'user',
  'agent',
  'grant',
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
  'mode',
  'owner',
  'ownerSession',
  'ownerChannel',
];

function repeated({ opening }: ActivityRecord): object {
  return Object.fromEntries(REPEATED.map((name) => [name, (opening as Record<string, unknown>)[name]]));
}

/** Counts what activities carry, and writes the one closing event of each. */
export class Accounting {
  readonly #context: Context;

  constructor(context: Context) {
    this.#context = context;
  }

  /** Takes an activity's totals so far. */
  count(session: SessionRecord, activity: ActivityRecord, { bytesIn, bytesOut }: Counts): void {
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
  reportProgress(session: SessionRecord, activity: ActivityRecord, now: number): void {
    const { opening, activeAt, reportedAt, bytesIn, bytesOut, carried } = activity;
    if (opening.type !== 'forward.open' || activeAt <= reportedAt || now - reportedAt < PROGRESS_MS) return;
    activity.reportedAt = now;
    // The closing event has the totals, and its room is held.
    const { store } = this.#context.control;
    if (!store.health.ok || store.limitOn(session.user, activity.parent ? 'connection' : 'anything')) return;
    const event = { ...repeated(activity), type: 'forward.progress', bytesIn, bytesOut, ...carried };
    void store.appendClosing(event as NewEvent);
  }

  finish(session: SessionRecord, activity: ActivityRecord, ending: Ending): Promise<unknown> {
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

  #reportUnstored({ opening, unstored }: ActivityRecord): void {
    const { session, user, channel, target, login } = opening as NewEvent<'exec.start'>;
    const reason = 'the user had been stopped, and the store had no more room for the results of their transfer';
    const gap = { type: 'audit.gap', missing: 'file-events', reason, count: unstored } as const;
    void this.#context.control.store.appendClosing({ ...gap, session, user, channel, target, login });
  }
}

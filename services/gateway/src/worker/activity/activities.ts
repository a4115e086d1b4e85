import type { Route } from '../../link/reports.ts';
import type { Scope } from '../scope.ts';
import { Activity, type Tally } from './activity.ts';
import type { ActivityEvent } from './machine.ts';

/** The activities of one inbound connection, and the bytes that they have carried. */
export class Activities implements Tally {
  readonly all = new Map<number, Activity>();
  bytesIn = 0;
  bytesOut = 0;
  readonly #scope: Scope;
  readonly #jump: Activity | undefined;

  /** What goes on inside a `jump` counts for that too, and so for the session. */
  constructor(scope: Scope, jump: Activity | undefined) {
    this.#scope = scope;
    this.#jump = jump;
  }

  /**
   * Call it in the turn in which the supervisor's answer arrives, so that no `stop` can miss it. If the connection has
   * ended meanwhile, the activity is finished at once, and this throws.
   */
  open(number: number, kind: Activity['kind'], route: Route = this.#scope.route): Activity {
    const activity = new Activity(this.#scope, this, number, kind, route);
    const reason = this.#scope.whyInactive;
    this.all.set(number, activity);
    if (reason !== undefined) activity.send({ type: 'disconnected', reason });
    activity.throwIfFinished();
    return activity;
  }

  /** One whose machine has failed reports nothing. The supervisor closes it out with the session. */
  get areFinished(): boolean {
    for (const activity of this.all.values()) if (!activity.isFinished) return false;
    return true;
  }

  get hasListener(): boolean {
    return [...this.all.values()].some(({ kind }) => kind === 'listener');
  }

  send(event: ActivityEvent): void {
    for (const activity of this.all.values()) activity.send(event);
  }

  count(bytesIn: number, bytesOut: number): void {
    this.bytesIn += bytesIn;
    this.bytesOut += bytesOut;
    this.#jump?.count(bytesIn, bytesOut);
  }

  forget({ number }: Activity): void {
    this.all.delete(number);
  }
}

import { Refusal } from '../../link/refusal.ts';
import type { Authorizer } from '../access/authorizer.ts';
import type { ProvenIdentity } from '../identity.ts';
import type { Context } from '../state/context.ts';
import type { SessionRecord } from '../state/session-record.ts';
import { LoginFailures } from './failures.ts';
import { Login, type LoginScope } from './login.ts';
import { SessionStarts } from './starts.ts';

/** The logins that are under way. A stranger has one from the first thing that they claim. */
export class Logins implements LoginScope {
  readonly context: Context;
  readonly authorizer: Authorizer;
  readonly failures: LoginFailures;
  readonly starts: SessionStarts;
  readonly #pending = new Map<SessionRecord, Login>();

  constructor(context: Context, authorizer: Authorizer) {
    this.context = context;
    this.authorizer = authorizer;
    this.failures = new LoginFailures(context.control.store);
    this.starts = new SessionStarts(context, authorizer);
  }

  /** Starts it if there is none yet. */
  of(session: SessionRecord, proven?: ProvenIdentity): Login {
    if (session.phase !== 'login') throw new Refusal('the session has logged in');
    if (!this.#pending.has(session)) this.#pending.set(session, new Login(this, session, proven));
    return this.#pending.get(session)!;
  }

  /** For when it has succeeded, or its connection has ended. Gives the failures that count against its source. */
  forget(session: SessionRecord): number {
    const login = this.#pending.get(session);
    this.#pending.delete(session);
    login?.leave();
    return login?.failures ?? 0;
  }
}

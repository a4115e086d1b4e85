import type { Claim } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import { STORE_AWAY, assertCanGrant, describeLock, lockOnSession, storeAway, whyExpired } from '../access/authority.ts';
import type { Authorizer } from '../access/authorizer.ts';
import type { Context } from '../state/context.ts';
import type { SessionRecord } from '../state/session-record.ts';
import { parseUserName } from './user-name.ts';
import { whyLoggedOut } from './validity.ts';

function tooManySessions({ identity }: SessionRecord, allowed: number): string {
  if (!identity.agent) return `this user may have ${allowed} sessions at a time`;
  return `its owner may have ${allowed + 1} sessions at a time, and the last is kept for them`;
}

/** Makes a session of a connection whose identity is proven, within the limits on sessions. */
export class SessionStarts {
  readonly #context: Context;
  readonly #authorizer: Authorizer;
  readonly #sessionsOf = new Map<string, Set<string>>();
  #count = 0;

  constructor(context: Context, authorizer: Authorizer) {
    this.#context = context;
    this.#authorizer = authorizer;
  }

  /** Gives what stands in its way, if anything does. A user with `maxSessions` first takes a seat in the store. */
  async admit(session: SessionRecord, claim: Claim): Promise<string | undefined> {
    const { control } = this.#context;
    const { id, user } = session;
    // Their groups, and with them their limits, may have changed while they signed in or typed a code.
    if ((session.identity.id ?? session.identity.machineKey) !== undefined) whyLoggedOut(control, session);
    const limit = this.#limitOf(session);
    if (limit === undefined || this.#obstacle(session)) return this.#start(session, claim);
    assertCanGrant(control);
    const here = [...(this.#sessionsOf.get(user) ?? [])];
    const isSeated = await control.store.seats.take({ session: id, user, limit, here }).catch(storeAway);
    if (!isSeated) return tooManySessions(session, limit);
    const starting = this.#start(session, claim);
    // A seat that cannot be given back runs out by itself.
    const release = (): void => void control.store.seats.release(id).catch(() => undefined);
    starting.then((obstacle) => obstacle && release(), release);
    return starting;
  }

  /** An agent leaves its owner a seat, from which they can approve its commands or end it. */
  #limitOf({ user, identity }: SessionRecord): number | undefined {
    const limit = this.#context.control.policy.user(user, identity.groups)?.maxSessions;
    return limit !== undefined && identity.agent ? limit - 1 : limit;
  }

  #obstacle(session: SessionRecord): string | undefined {
    const { control, settings } = this.#context;
    const lock = lockOnSession(control, session, Date.now());
    const allowed = this.#limitOf(session) ?? Infinity;
    if (lock) return describeLock(lock);
    if ((this.#sessionsOf.get(session.user)?.size ?? 0) >= allowed) return tooManySessions(session, allowed);
    if (this.#count >= settings.limits.sessions) return `the gateway is at its limit of ${this.#count} sessions`;
    const noRoom = this.#authorizer.whyNoRoom(session, 'anything');
    if (noRoom) return noRoom;
    // The policy may have changed while a password was hashed or a code was typed.
    return whyLoggedOut(control, session) ?? whyExpired(session, Date.now());
  }

  async #start(session: SessionRecord, claim: Claim): Promise<string | undefined> {
    const { control, metrics } = this.#context;
    if (session.phase !== 'login' || session.stopped) throw new Refusal('the connection has ended');
    assertCanGrant(control);
    const obstacle = this.#obstacle(session);
    if (obstacle) return obstacle;

    const { wanted } = parseUserName(claim.name);
    const { mfa, method, id: identity, groups, machineKey, agent } = session.identity;
    const key = agent ? undefined : session.identity.key;
    const common = { ...session.stamp, source: session.sourceText, method, client: claim.client, ...claim.algorithms };
    session.wanted = wanted && { ...wanted, target: control.policy.target(wanted.target)?.name ?? wanted.target };
    session.phase = 'active';
    this.#sessionsOf.set(session.user, (this.#sessionsOf.get(session.user) ?? new Set()).add(session.id));
    this.#count++;
    try {
      await Promise.all([
        control.store.append({
          type: 'auth.success',
          ...common,
          mfa,
          identity,
          groups,
          machineKey,
          fingerprint: (agent ?? key)?.fingerprint,
          keyType: agent?.keyType ?? key?.type,
          keyId: key?.certificate?.keyId,
          serial: key?.certificate?.serial.toString(),
          authority: key?.certificate?.authority.fingerprint,
        }),
        control.store.append({ type: 'session.start', ...common, ...session.wanted, worker: session.worker.id }),
      ]);
    } catch {
      // Without a start in the audit it never became a session, and gets no end there either.
      session.stopped ??= { reason: STORE_AWAY, at: performance.now() };
      this.release(session, 'login');
      throw new Refusal(STORE_AWAY);
    }
    metrics.logins.inc({ method, result: 'success' });
    metrics.sessions.inc();
    return undefined;
  }

  /** Takes it off the count if it is active, and gives whether it was. */
  release(session: SessionRecord, next: 'login' | 'ended'): boolean {
    const { phase } = session;
    if (phase !== 'ended') session.phase = next;
    if (phase !== 'active') return false;
    const ids = this.#sessionsOf.get(session.user)!;
    ids.delete(session.id);
    if (ids.size === 0) this.#sessionsOf.delete(session.user);
    this.#count--;
    return true;
  }
}

import { type KeyVerdict, UNRESTRICTED, checkKeyLogin } from '@sallyport/policy';
import { type PublicKey, parsePublicKey, printable } from '@sallyport/ssh';
import type { Claim, Factor, Welcome } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import { STORE_AWAY, assertCanGrant, describeLock, lockOnSession, storeAway, whyExpired } from '../access/authority.ts';
import type { Context } from '../state/context.ts';
import type { Ledger } from '../access/authorizer.ts';
import { LoginFailures } from './failures.ts';
import type { SessionRecord } from '../state/session-record.ts';
import { judgeKey } from './user-keys.ts';
import { parseUserName } from './user-name.ts';

const METHOD_LABELS = new Set(['publickey', 'password', 'keyboard-interactive']);
/** Remembered for one connection. Beyond these, each offer is a failure of its own. */
const MAX_REVOKED_OFFERS = 64;

type Declined = Extract<KeyVerdict, { accepted: false }>;

/** Why the policy no longer lets this session be logged in, if it does not. It refreshes the key's restrictions. */
export function whyLoggedOut({ control }: Context, session: SessionRecord): string | undefined {
  const user = control.policy.user(session.user);
  const { passwords, totp, departures } = control.credentials;
  if (!user || departures.get(user.name)?.some(({ revision }) => revision > session.revision))
    return 'the user is no longer in the policy';
  const { stamps } = session;
  if (stamps.password && stamps.password !== passwords.get(user.name)) return 'the password was changed or removed';
  if (stamps.totp && stamps.totp !== totp.get(user.name)) return 'the TOTP secret was changed or removed: log in again';
  if (user.mfa && !session.mfa) return 'the policy now requires a one-time code: log in again';
  if (!session.key) return user.password ? undefined : 'the policy no longer allows this user a password';
  const verdict = judgeKey(control, session.user, session.key, session.provedAt);
  if (!verdict.accepted) return 'the key is no longer accepted';
  session.restrictions = verdict.restrictions;
  return (
    checkKeyLogin(verdict.restrictions, session.source.address, session.provedAt) && 'the key is no longer accepted'
  );
}

const tooManySessions = (allowed: number): string => `this user may have ${allowed} sessions at a time`;

/** Decides who a connection is. Until a factor has passed, an unknown user gets the answers of a wrong key. */
export class Logins {
  readonly failures: LoginFailures;
  readonly #context: Context;
  readonly #ledger: Ledger;
  readonly #sessionsOf = new Map<string, Set<string>>();
  #count = 0;

  constructor(context: Context, ledger: Ledger) {
    this.#context = context;
    this.#ledger = ledger;
    this.failures = new LoginFailures(context.control.store);
  }

  #judge(session: SessionRecord, user: string, key: PublicKey): KeyVerdict {
    const now = Date.now();
    const verdict = judgeKey(this.#context.control, user, key, now);
    const reason = verdict.accepted && checkKeyLogin(verdict.restrictions, session.source.address, now);
    return reason ? { accepted: false, reason } : verdict;
  }

  wouldTakeKey(session: SessionRecord, claim: Claim, line: string): boolean {
    const key = parsePublicKey(line);
    const verdict = this.#judge(session, parseUserName(claim.name).user, key);
    if (!verdict.accepted) this.#decline(session, claim, key, verdict);
    return verdict.accepted;
  }

  /** An agent offers key after key, so these are written only if the login fails in the end, or the key is revoked. */
  #decline(session: SessionRecord, claim: Claim, key: PublicKey, { reason, revoked }: Declined): 'reject' {
    if (revoked) {
      const offered = (session.revokedOffers ??= new Set());
      if (offered.has(key.fingerprint)) return 'reject';
      if (offered.size < MAX_REVOKED_OFFERS) offered.add(key.fingerprint);
      return this.fail(session, claim, 'publickey', reason, key);
    }
    session.declined = { claim, key, reason, count: (session.declined?.count ?? 0) + 1 };
    return 'reject';
  }

  fail(
    session: SessionRecord,
    claim: Claim,
    method: string,
    reason: string,
    key?: PublicKey,
    attempts?: number,
  ): 'reject' {
    const { control, metrics } = this.#context;
    const { user } = parseUserName(claim.name);
    session.failures++;
    metrics.logins.inc({ method: METHOD_LABELS.has(method) ? method : 'other', result: 'failure' });
    this.failures.add(session.source.address, control.policy.user(user) !== undefined, {
      type: 'auth.failure',
      user,
      source: session.sourceText,
      method: printable(method, 64),
      fingerprint: key?.fingerprint,
      reason,
      attempts,
      client: claim.client,
    });
    return 'reject';
  }

  async prove(session: SessionRecord, claim: Claim, factor: Factor): Promise<Welcome | 'partial' | 'reject'> {
    const { control } = this.#context;
    const wanted = parseUserName(claim.name);
    if (session.phase !== 'login' || (session.user !== '') !== (factor.method === 'keyboard-interactive'))
      return 'reject';
    if (factor.method === 'keyboard-interactive') {
      const wait = Math.ceil((await fromStore(control.store.totp.guess(session.user))) / 1000);
      if (wait > 0) return this.#turnAway(session, claim, `too many wrong one-time codes. Wait ${wait} s`);
      const stamp = await fromStore(control.checkTotp(session.user, factor.code));
      if (!stamp) return this.fail(session, claim, factor.method, 'wrong or used one-time code', session.key);
      session.stamps.totp = stamp;
      session.mfa = true;
      return this.#admit(session, claim, wanted);
    }

    if (factor.method === 'password') {
      const stamp = await fromStore(control.checkPassword(wanted.user, factor.password));
      if (!stamp) return this.fail(session, claim, 'password', 'wrong password');
      if (!control.policy.user(wanted.user)?.password) {
        return this.fail(session, claim, 'password', 'the policy does not allow this user a password');
      }
      session.stamps.password = stamp;
      session.restrictions = UNRESTRICTED;
    } else {
      const key = parsePublicKey(factor.key);
      const verdict = this.#judge(session, wanted.user, key);
      if (!verdict.accepted) return this.#decline(session, claim, key, verdict);
      const { touchRequired, verifyRequired } = verdict.restrictions;
      if (
        (touchRequired && factor.securityKey?.touched === false) ||
        (verifyRequired && !factor.securityKey?.verified)
      ) {
        return this.fail(session, claim, 'publickey', 'the security key did not confirm its user', key);
      }
      session.key = key;
      session.restrictions = verdict.restrictions;
    }
    session.user = wanted.user;
    session.provedAt = Date.now();
    session.revision = control.revision;
    session.declined = undefined;

    const user = control.policy.user(wanted.user)!;
    if (!user.mfa && !user.mfaUnlocksRules) return this.#admit(session, claim, wanted);
    if (await fromStore(control.hasTotp(user.name))) {
      session.awaitingCode = claim;
      session.failures = 0;
      return 'partial';
    }
    if (!user.mfa) return this.#admit(session, claim, wanted);
    return this.#turnAway(session, claim, 'a one-time code is required, and none is enrolled. Ask an administrator');
  }

  /** For a user who has proved a factor, and so may be told why. */
  #turnAway(session: SessionRecord, claim: Claim, reason: string): Promise<never> {
    session.awaitingCode = undefined;
    this.fail(session, claim, session.key ? 'publickey' : 'password', reason, session.key);
    session.failures = 0;
    return this.#ledger.deny(session, { action: 'login' }, reason);
  }

  #obstacle(session: SessionRecord): string | undefined {
    const { control, settings } = this.#context;
    const lock = lockOnSession(control, session, Date.now());
    const allowed = control.policy.user(session.user)?.maxSessions ?? Infinity;
    if (lock) return describeLock(lock);
    if ((this.#sessionsOf.get(session.user)?.size ?? 0) >= allowed) return tooManySessions(allowed);
    if (this.#count >= settings.limits.sessions) return `the gateway is at its limit of ${this.#count} sessions`;
    const noRoom = this.#ledger.whyNoRoom(session, 'anything');
    if (noRoom) return noRoom;
    // The policy may have changed while a password was hashed or a code was typed.
    return whyLoggedOut(this.#context, session) ?? whyExpired(session, Date.now());
  }

  /** A user with `maxSessions` first takes a seat in the store, which all nodes share. */
  async #admit(session: SessionRecord, claim: Claim, wanted: Welcome): Promise<Welcome> {
    const { control } = this.#context;
    const { id, user } = session;
    const limit = control.policy.user(user)?.maxSessions;
    if (limit === undefined || this.#obstacle(session)) return this.#start(session, claim, wanted);
    assertCanGrant(control);
    const here = [...(this.#sessionsOf.get(user) ?? [])];
    const isSeated = await control.store.seats.take({ session: id, user, limit, here }).catch(storeAway);
    if (!isSeated) return this.#turnAway(session, claim, tooManySessions(limit));
    return this.#start(session, claim, wanted).catch((error: unknown) => {
      // A seat that cannot be given back runs out by itself.
      control.store.seats.release(id).catch(() => undefined);
      throw error;
    });
  }

  async #start(session: SessionRecord, claim: Claim, wanted: Welcome): Promise<Welcome> {
    const { control, metrics } = this.#context;
    if (session.phase !== 'login' || session.stopped) throw new Refusal('the connection has ended');
    assertCanGrant(control);
    const obstacle = this.#obstacle(session);
    if (obstacle) return this.#turnAway(session, claim, obstacle);

    const target = wanted.target && (control.policy.target(wanted.target)?.name ?? wanted.target);
    const { key, mfa } = session;
    const method = key ? 'publickey' : 'password';
    const common = { ...session.stamp, source: session.sourceText, method, client: claim.client, ...claim.algorithms };
    session.phase = 'active';
    session.target = target;
    session.awaitingCode = undefined;
    this.#tally(session, true);
    try {
      await Promise.all([
        control.store.append({
          type: 'auth.success',
          ...common,
          mfa,
          fingerprint: key?.fingerprint,
          keyType: key?.type,
          keyId: key?.certificate?.keyId,
          serial: key?.certificate?.serial.toString(),
          authority: key?.certificate?.authority.fingerprint,
        }),
        control.store.append({
          type: 'session.start',
          ...common,
          target,
          login: wanted.login,
          worker: session.worker.id,
        }),
      ]);
    } catch {
      session.stopped ??= { reason: STORE_AWAY, at: performance.now() };
      session.unrecorded = true;
      throw new Refusal(STORE_AWAY);
    }
    metrics.logins.inc({ method, result: 'success' });
    metrics.sessions.inc();
    return { ...wanted, target };
  }

  #tally({ id, user }: SessionRecord, isActive: boolean): void {
    const ids = this.#sessionsOf.get(user) ?? new Set();
    if (isActive) ids.add(id);
    else ids.delete(id);
    this.#count += isActive ? 1 : -1;
    if (ids.size === 0) this.#sessionsOf.delete(user);
    else this.#sessionsOf.set(user, ids);
  }

  /** Call it once for each connection, before its phase becomes `ended`. */
  leave(session: SessionRecord): void {
    const { declined, awaitingCode } = session;
    if (session.phase === 'active') this.#tally(session, false);
    else if (declined) this.fail(session, declined.claim, 'publickey', declined.reason, declined.key, declined.count);
    else if (awaitingCode && session.failures === 0) {
      this.fail(session, awaitingCode, 'keyboard-interactive', 'no one-time code was given', session.key);
    }
  }
}

async function fromStore<Answer>(answer: Promise<Answer>): Promise<Answer> {
  try {
    return await answer;
  } catch {
    throw new Refusal('the gateway cannot check credentials just now. Try again shortly');
  }
}

import { type KeyVerdict, checkKeyLogin } from '@sallyport/policy';
import { type PublicKey, parsePublicKey, printable } from '@sallyport/ssh';
import { type Actor, createActor } from 'xstate';
import type { Claim, Factor, LoginAnswer } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import type { Authorizer } from '../access/authorizer.ts';
import type { Identity, ProvenIdentity } from '../identity.ts';
import type { Context } from '../state/context.ts';
import type { SessionRecord } from '../state/session-record.ts';
import type { LoginFailures } from './failures.ts';
import { type Attempt, type Outcome, loginMachine } from './machine.ts';
import type { SessionStarts } from './starts.ts';
import { judgeKey } from './user-keys.ts';
import { parseUserName } from './user-name.ts';

const METHOD_LABELS = new Set(['publickey', 'password', 'keyboard-interactive']);
/** Remembered for one connection. Beyond these, each offer is a failure of its own. */
const MAX_REVOKED_OFFERS = 64;

export interface LoginScope {
  readonly context: Context;
  readonly authorizer: Authorizer;
  readonly failures: LoginFailures;
  readonly starts: SessionStarts;
}

type Declined = Extract<KeyVerdict, { accepted: false }>;

function fromStore<Answer>(answer: Promise<Answer>): Promise<Answer> {
  return answer.catch(() => {
    throw new Refusal('the gateway cannot check credentials just now. Try again shortly');
  });
}

/** The work behind a login's machine. Until a factor has passed, an unknown user gets the answers of a wrong key. */
export class Login {
  readonly isProven: boolean;
  /** Those that count against its source, if it never logs in. */
  failures = 0;
  readonly #scope: LoginScope;
  readonly #session: SessionRecord;
  readonly #actor: Actor<typeof loginMachine>;
  /** Of the latest factor. */
  #claim!: Claim;
  /** The last key that was offered in vain, for the audit if the login never succeeds. */
  #declined: { claim: Claim; key: PublicKey; reason: string; count: number } | undefined;
  /** The fingerprints of revoked keys that it has offered. Each is audited once, however the login ends. */
  readonly #revokedOffers = new Set<string>();

  constructor(scope: LoginScope, session: SessionRecord, proven?: ProvenIdentity) {
    this.isProven = proven !== undefined;
    this.#scope = scope;
    this.#session = session;
    if (proven) this.#identify(proven);
    this.#actor = createActor(loginMachine, { input: this });
    // It rejects every factor from then on, and the worker's timeout ends the connection.
    this.#actor.subscribe({ error: (err) => scope.context.log.error({ err, session: session.id }, 'A login failed') });
    this.#actor.start();
  }

  get #isActive(): boolean {
    return this.#actor.getSnapshot().status === 'active';
  }

  wouldTakeKey(claim: Claim, line: string): boolean {
    const key = parsePublicKey(line);
    const verdict = this.#judge(claim, key);
    if (!verdict.accepted) this.#decline(claim, key, verdict);
    return verdict.accepted;
  }

  prove(claim: Claim, factor: Factor): Promise<LoginAnswer> {
    return new Promise((resolve, reject) => {
      if (this.#isActive) this.#actor.send({ type: factor.method, attempt: { claim, factor, resolve, reject } });
      else resolve('reject');
    });
  }

  /** The connection has ended. */
  leave(): void {
    this.#actor.send({ type: 'left' });
  }

  fail(claim: Claim, method: string, reason: string, key?: PublicKey, attempts?: number): 'wrong' {
    const { context, failures } = this.#scope;
    const { user } = parseUserName(claim.name);
    this.failures++;
    context.metrics.logins.inc({ method: METHOD_LABELS.has(method) ? method : 'other', result: 'failure' });
    failures.add(this.#session.source.address, context.control.policy.user(user) !== undefined, {
      type: 'auth.failure',
      user,
      source: this.#session.sourceText,
      method: printable(method, 64),
      fingerprint: key?.fingerprint,
      reason,
      attempts,
      client: claim.client,
    });
    return 'wrong';
  }

  #judge(claim: Claim, key: PublicKey): KeyVerdict {
    const now = Date.now();
    const verdict = judgeKey(this.#scope.context.control, parseUserName(claim.name).user, key, now);
    const reason = verdict.accepted && checkKeyLogin(verdict.restrictions, this.#session.source.address, now);
    return reason ? { accepted: false, reason } : verdict;
  }

  /** An agent offers key after key, so these are written only if the login fails in the end, or the key is revoked. */
  #decline(claim: Claim, key: PublicKey, { reason, revoked }: Declined): 'wrong' {
    if (!revoked) this.#declined = { claim, key, reason, count: (this.#declined?.count ?? 0) + 1 };
    if (!revoked || this.#revokedOffers.has(key.fingerprint)) return 'wrong';
    if (this.#revokedOffers.size < MAX_REVOKED_OFFERS) this.#revokedOffers.add(key.fingerprint);
    return this.fail(claim, 'publickey', reason, key);
  }

  #identify(proven: ProvenIdentity & Pick<Identity, 'key' | 'passwordStamp'>): void {
    this.#session.identity = { ...proven, provedAt: Date.now(), revision: this.#scope.context.control.revision };
    this.#declined = undefined;
  }

  /** For someone who has proved a factor, and so may be told why. */
  #turnAway(reason: string): Promise<never> {
    const { method, key } = this.#session.identity;
    this.fail(this.#claim, method, reason, key);
    this.failures = 0;
    const denied = this.#scope.authorizer.deny(this.#session, { action: 'login' }, reason);
    this.#actor.send({ type: 'turnedAway' });
    return denied;
  }

  /** Tells the machine what came of a step. The worker gets its answer even if the connection has ended meanwhile. */
  #step(attempt: Attempt, step: (claim: Claim, factor: Factor) => Promise<Outcome>): void {
    this.#claim = attempt.claim;
    step(attempt.claim, attempt.factor).then(
      (type) => (this.#isActive ? this.#actor.send({ type, attempt }) : attempt.resolve('reject')),
      (error) => {
        this.#actor.send({ type: 'turnedAway' });
        attempt.reject(error);
      },
    );
  }

  checkFirstFactor(attempt: Attempt): void {
    const { control } = this.#scope.context;
    this.#step(attempt, async (claim, factor) => {
      const { user: name } = parseUserName(claim.name);
      const proven = { name, origin: 'policy', method: factor.method, mfa: false } as const;
      if (factor.method === 'publickey') {
        const key = parsePublicKey(factor.key);
        const verdict = this.#judge(claim, key);
        if (!verdict.accepted) return this.#decline(claim, key, verdict);
        const { touchRequired, verifyRequired } = verdict.restrictions;
        const { touched, verified } = factor.securityKey ?? {};
        if ((touchRequired && touched === false) || (verifyRequired && !verified)) {
          return this.fail(claim, 'publickey', 'the security key did not confirm its user', key);
        }
        this.#identify({ ...proven, key });
        this.#session.restrictions = verdict.restrictions;
      } else {
        const passwordStamp = await fromStore(control.checkPassword(name, (factor as { password: string }).password));
        if (!passwordStamp) return this.fail(claim, 'password', 'wrong password');
        if (!control.policy.user(name)?.password) {
          return this.fail(claim, 'password', 'the policy does not allow this user a password');
        }
        this.#identify({ ...proven, passwordStamp });
      }
      return this.#nextFactor(name);
    });
  }

  async #nextFactor(name: string): Promise<Outcome> {
    const { control } = this.#scope.context;
    const { mfa, mfaUnlocksRules } = control.policy.user(name)!;
    if (!mfa && !mfaUnlocksRules) return 'passed';
    if (await fromStore(control.hasTotp(name))) {
      this.failures = 0;
      return 'needsCode';
    }
    return mfa ? this.#turnAway('a one-time code is required, and none is enrolled. Ask an administrator') : 'passed';
  }

  checkCode(attempt: Attempt): void {
    const { control } = this.#scope.context;
    const { identity } = this.#session;
    this.#step(attempt, async (claim, factor) => {
      const wait = Math.ceil((await fromStore(control.store.totp.guess(identity.name))) / 1000);
      if (wait > 0) return this.#turnAway(`too many wrong one-time codes. Wait ${wait} s`);
      const totpStamp = await fromStore(control.checkTotp(identity.name, (factor as { code: string }).code));
      if (!totpStamp) return this.fail(claim, factor.method, 'wrong or used one-time code', identity.key);
      this.#session.identity = { ...identity, totpStamp, mfa: true };
      return 'passed';
    });
  }

  namesItsIdentity({ name }: Claim): boolean {
    return parseUserName(name).user === this.#session.user;
  }

  admit(attempt: Attempt): void {
    this.#step(attempt, async (claim) => {
      const obstacle = await this.#scope.starts.admit(this.#session, claim);
      return obstacle ? this.#turnAway(obstacle) : 'admitted';
    });
  }

  accept({ resolve }: Attempt): void {
    resolve({ wanted: this.#session.wanted });
  }

  reportDeclinedKeys(): void {
    const declined = this.#declined;
    if (declined) this.fail(declined.claim, 'publickey', declined.reason, declined.key, declined.count);
  }

  reportMissingCode(): void {
    if (this.failures > 0) return;
    this.fail(this.#claim, 'keyboard-interactive', 'no one-time code was given', this.#session.identity.key);
  }
}

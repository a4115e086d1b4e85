import { type KeyVerdict, checkKeyLogin } from '@sallyport/policy';
import { type PublicKey, parsePublicKey, printable } from '@sallyport/ssh';
import { type Actor, createActor } from 'xstate';
import type { Claim, Factor, LoginAnswer } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import { assertCanGrant, describeLock, lockOnSession } from '../access/authority.ts';
import type { Authorizer } from '../access/authorizer.ts';
import { SIGN_IN_NAME, groupsOf, hasTotpSecret, totpHolder } from '../access/standing.ts';
import type { Identity, KnownIdentity, ProvenIdentity } from '../identity.ts';
import type { Context } from '../state/context.ts';
import type { SessionRecord } from '../state/session-record.ts';
import type { KeyAtDoor, SignInLink } from '../types.ts';
import { waitUntil } from '../wait-until.ts';
import type { LoginFailures } from './failures.ts';
import { judgeMachineKey } from './machine-keys.ts';
import { type Attempt, type Outcome, loginMachine } from './machine.ts';
import type { SessionStarts } from './starts.ts';
import { judgeKey, judgeKeyAtDoor, judgeLeasedKey } from './user-keys.ts';
import { parseUserName } from './user-name.ts';

const METHOD_LABELS = new Set(['publickey', 'password', 'keyboard-interactive']);
/** Remembered for one connection. Beyond these, each offer is a failure of its own. */
const MAX_REVOKED_OFFERS = 64;
/** To scan a QR code and type its first code. */
const ENROLMENT_MS = 5 * 60_000;
/** The worker's own deadline for a held login comes this much after the link's. */
const HOLD_MARGIN_MS = 15_000;

/** All that a connection may do which will never be a session. `command` is how its user enrols. */
export type Confinement =
  | { readonly to: 'sign-in'; readonly door: KeyAtDoor }
  | { readonly to: 'totp'; readonly command: string };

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
  /** Set as it becomes confined. */
  confinement: Confinement | undefined;
  readonly #scope: LoginScope;
  readonly #session: SessionRecord;
  readonly #actor: Actor<typeof loginMachine>;
  /** Of the latest factor. */
  #claim!: Claim;
  /** Given to its user, once its key is known to have lapsed. */
  #link!: SignInLink;
  #left: AbortController | undefined;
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
    this.#left?.abort();
  }

  /** A connection that came only to sign in has done so, and is no failure. */
  signedIn(): void {
    this.#declined = undefined;
    this.failures = 0;
  }

  /** What the audit says of a connection that came to sign in, if it does not. */
  failedToSignIn(reason: string): void {
    this.#declined &&= { ...this.#declined, reason };
  }

  fail(claim: Claim, method: string, reason: string, key?: Pick<PublicKey, 'fingerprint'>, attempts?: number): 'wrong' {
    const { context, failures } = this.#scope;
    const { policy, identities } = context.control;
    const { user } = parseUserName(claim.name);
    this.failures++;
    context.metrics.logins.inc({ method: METHOD_LABELS.has(method) ? method : 'other', result: 'failure' });
    const isKnown = (policy.user(user) ?? policy.workload(user) ?? identities.named(user)) !== undefined;
    failures.add(this.#session.source.address, isKnown, {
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

  #isAtDoor({ name }: Claim): boolean {
    const { control, signOn } = this.#scope.context;
    return (
      name === SIGN_IN_NAME && (signOn.hasProvider || control.policy.workloads.length > 0) && !control.policy.user(name)
    );
  }

  /** A `machine`'s key comes first, so that it never gets more than its own. With `owner`, it is an enrolled one. */
  #judge(claim: Claim, key: PublicKey): KeyVerdict & { readonly owner?: KnownIdentity; readonly machine?: Identity } {
    const { control } = this.#scope.context;
    const { address } = this.#session.source;
    const { user } = parseUserName(claim.name);
    const now = Date.now();
    if (this.#isAtDoor(claim)) return judgeKeyAtDoor(control, key, address, now);
    const ofMachine = judgeMachineKey(control, user, key, now);
    if (ofMachine) return ofMachine;
    const verdict = judgeKey(control, user, key, now);
    if (!verdict.accepted) return verdict.revoked ? verdict : (judgeLeasedKey(control, user, key) ?? verdict);
    const reason = checkKeyLogin(verdict.restrictions, address, now);
    return reason ? { accepted: false, reason } : verdict;
  }

  /** An agent offers key after key, so these are written only if the login fails in the end, or the key is revoked. */
  #decline(claim: Claim, key: PublicKey, { reason, revoked }: Declined): 'wrong' {
    if (!revoked) this.#declined = { claim, key, reason, count: (this.#declined?.count ?? 0) + 1 };
    if (!revoked || this.#revokedOffers.has(key.fingerprint)) return 'wrong';
    if (this.#revokedOffers.size < MAX_REVOKED_OFFERS) this.#revokedOffers.add(key.fingerprint);
    return this.fail(claim, 'publickey', reason, key);
  }

  /** An identity that rests on an earlier login keeps the time and the revision of that one. */
  #identify(proven: ProvenIdentity & Partial<Identity>): void {
    this.#session.identity = { provedAt: Date.now(), revision: this.#scope.context.control.revision, ...proven };
    this.#declined = undefined;
  }

  /** For someone who has proved a factor, and so may be told why. */
  #turnAway(reason: string): Promise<never> {
    const { method, key, agent } = this.#session.identity;
    this.fail(this.#claim, method, reason, agent ?? key);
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
        if (this.#isAtDoor(claim)) return this.#confineToSignIn(claim, key);
        const { owner, machine } = verdict;
        if (machine) return this.#takeMachine(machine);
        const leased = owner && ({ origin: 'provider', id: owner.id, groups: groupsOf(control, owner) } as const);
        this.#identify(leased ? { ...proven, ...leased, key } : { ...proven, key });
        this.#session.restrictions = verdict.restrictions;
      } else {
        const passwordStamp = await fromStore(control.checkPassword(name, (factor as { password: string }).password));
        if (!passwordStamp) return this.fail(claim, 'password', 'wrong password');
        if (!control.policy.user(name)?.password) {
          return this.fail(claim, 'password', 'the policy does not allow this user a password');
        }
        this.#identify({ ...proven, passwordStamp });
      }
      return this.#nextFactor(claim);
    });
  }

  /** Its admission gives it its restrictions. */
  #takeMachine(identity: Identity): Outcome {
    this.#session.identity = identity;
    this.#declined = undefined;
    return 'passed';
  }

  #doorOf({ client }: Claim, key: PublicKey): KeyAtDoor {
    return { key, source: this.#session.source.address, client };
  }

  #confineToSignIn(claim: Claim, key: PublicKey): Outcome {
    this.confinement = { to: 'sign-in', door: this.#doorOf(claim, key) };
    this.#declined = { claim, key, reason: 'no sign-in followed', count: 1 };
    return 'confined';
  }

  async #nextFactor(claim: Claim): Promise<Outcome> {
    const { control } = this.#scope.context;
    const { identity } = this.#session;
    const { mfa, mfaUnlocksRules } = control.policy.user(identity.name, identity.groups)!;
    // The code comes before any link, since a client that has been let in to wait can be asked nothing more.
    if ((mfa || mfaUnlocksRules) && (await fromStore(control.hasTotp(totpHolder(control, identity))))) {
      this.failures = 0;
      return 'needsCode';
    }
    return mfa ? this.#offerEnrolment(claim) : this.#passedOrLapsed(claim);
  }

  async #offerEnrolment({ name }: Claim): Promise<Outcome> {
    const { signOn } = this.#scope.context;
    const session = this.#session;
    const offer = await fromStore(signOn.totpOffer(session));
    const command = offer === 'invitation' ? 'totp INVITATION' : 'totp';
    if (offer && name === session.user) {
      this.confinement = { to: 'totp', command };
      this.failures = 0;
      return 'confined';
    }
    const enrol = `"${command}" as ${session.user}`;
    const advice = {
      invitation: `Run ${enrol}, with the invitation that an operator has made for you`,
      'sign-in': `Run ${enrol}`,
      none: session.identity.id ? `Sign in as ${SIGN_IN_NAME}, then run ${enrol}` : 'Ask an administrator',
    };
    return this.#turnAway(`a one-time code is required, and none is enrolled. ${advice[offer ?? 'none']}`);
  }

  async #passedOrLapsed(claim: Claim): Promise<Outcome> {
    const { control, signOn } = this.#scope.context;
    const session = this.#session;
    const { id, key } = session.identity;
    if (id === undefined || this.isProven) return 'passed';
    if ((control.identities.lease(key!.fingerprint)?.endsAt ?? Infinity) > Date.now()) return 'passed';
    const lock = lockOnSession(control, session, Date.now());
    if (lock) return this.#turnAway(describeLock(lock));
    assertCanGrant(control);
    this.#link = await fromStore(signOn.newLink({ ...this.#doorOf(claim, key!), named: id }));
    this.failures = 0;
    return 'lapsed';
  }

  holdForLease({ resolve }: Attempt): void {
    const { url, expiresAt } = this.#link;
    resolve({ hold: { link: url, forMs: Date.parse(expiresAt) - Date.now() + HOLD_MARGIN_MS } });
  }

  confine({ resolve }: Attempt): void {
    const forMs = this.confinement!.to === 'totp' ? ENROLMENT_MS : this.#scope.context.signOn.linkMs + HOLD_MARGIN_MS;
    resolve({ hold: { link: undefined, forMs } });
  }

  /** Whatever else ends the wait, such as a key that is removed, is for the admission to refuse. */
  awaitLease(attempt: Attempt): void {
    const { control } = this.#scope.context;
    const { id, key } = this.#session.identity;
    const terms = { deadline: Date.parse(this.#link.expiresAt), left: (this.#left = new AbortController()).signal };
    const isOver = (lease = control.identities.lease(key!.fingerprint)): boolean =>
      !lease || lease.owner.id !== id || lease.owner.state !== 'active' || lease.endsAt > Date.now();
    this.#step(attempt, async () => {
      if ((await waitUntil(control.identities, isOver, terms)) || terms.left.aborted) return 'passed';
      return this.#turnAway("the key's lease has ended, and nobody signed in at the link. Connect again");
    });
  }

  askForCode({ claim, resolve }: Attempt): void {
    this.#claim = claim;
    resolve('partial');
  }

  checkCode(attempt: Attempt): void {
    const { control } = this.#scope.context;
    const { identity } = this.#session;
    const holder = totpHolder(control, identity);
    this.#step(attempt, async (claim, factor) => {
      const wait = Math.ceil((await fromStore(control.store.totp.guess(holder))) / 1000);
      if (wait > 0) return this.#turnAway(`too many wrong one-time codes. Wait ${wait} s`);
      const totpStamp = await fromStore(control.checkTotp(holder, (factor as { code: string }).code));
      if (!totpStamp) return this.fail(claim, factor.method, 'wrong or used one-time code', identity.key);
      this.#session.identity = { ...identity, totpStamp, mfa: true };
      return this.#passedOrLapsed(claim);
    });
  }

  namesItsIdentity({ name }: Claim): boolean {
    return parseUserName(name).user === this.#session.user;
  }

  /** For an identity that was proven elsewhere: whether a login with a key would be asked for a code now. */
  get owesCode(): boolean {
    const { control } = this.#scope.context;
    const { identity } = this.#session;
    const { mfa, mfaUnlocksRules } = control.policy.user(identity.name, identity.groups) ?? {};
    return !identity.mfa && (mfa || mfaUnlocksRules) === true && hasTotpSecret(control, identity);
  }

  admit(attempt: Attempt): void {
    this.#step(attempt, async (claim) => {
      const { name, groups, mfa } = this.#session.identity;
      if (this.isProven && !mfa && this.#scope.context.control.policy.user(name, groups)?.mfa) {
        return this.#turnAway('the policy requires a one-time code, and none is enrolled');
      }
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

  /** It has proved its key, so it costs its source no penalty: Ansible gives up on a hundred connections at once. */
  reportUnusedLink(): void {
    this.fail(this.#claim, 'publickey', "the key's lease has ended, and the client left", this.#session.identity.key);
    this.failures = 0;
  }

  reportMissingCode(): void {
    if (this.failures > 0) return;
    this.fail(this.#claim, 'keyboard-interactive', 'no one-time code was given', this.#session.identity.key);
  }
}

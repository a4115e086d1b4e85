// What holds for a user in fact: the policy together with their stored credentials, the locks and the clock.
import type { Policy, User } from '@sallyport/policy';
import type { Lock, Store } from '@sallyport/store';
import type { ControlPlane } from '../supervisor/types.ts';

const NOT_ENROLLED = 'a one-time code is required, and none is enrolled';

export interface KeyStatus {
  fingerprint: string;
  isAuthority: boolean;
  expiresAt: string | null;
  state: 'valid' | 'expired' | 'revoked' | 'locked';
}

export interface UserStatus {
  lock: Lock | null;
  /** When a one-time code is needed: at every login, for some rules, or never. */
  mfa: 'required' | 'rules' | 'off';
  totp: boolean;
  /** Whether one is set and the policy allows it. */
  password: boolean;
  keys: KeyStatus[];
  /** When their last way of logging in expires, or did. */
  expiresAt: string | null;
  maxSessions: number | null;
  maxSessionAgeMs: number | null;
  endAtExpiry: boolean;
  /** Why they can do nothing, a lock on the user aside. */
  shutOut: string[];
}

export interface ShutOut {
  user: string;
  reason: string;
}

const timeOrNull = (time: number | undefined): string | null =>
  time !== undefined && Number.isFinite(time) ? new Date(time).toISOString() : null;

/** The facts of one moment, which can be held against any policy. */
export class UserFacts {
  readonly #credentials: Record<'passwords' | 'totp', ReadonlyMap<string, string>>;
  readonly #certificates: ReadonlyMap<string, string>;
  readonly #lockOn: ControlPlane['lockOn'];
  readonly #now = Date.now();

  /** `certificates` says when the last one that the gateway issued to each user expires. */
  constructor(control: Pick<ControlPlane, 'credentials' | 'lockOn'>, certificates: ReadonlyMap<string, string>) {
    this.#credentials = control.credentials;
    this.#certificates = certificates;
    this.#lockOn = control.lockOn.bind(control);
  }

  static async of(store: Store, control: Pick<ControlPlane, 'credentials' | 'lockOn'>): Promise<UserFacts> {
    return new UserFacts(control, await store.certificates.holders());
  }

  #keysOf(policy: Policy, user: string): KeyStatus[] {
    return policy.keysOf(user).map(({ fingerprint, isAuthority, expiresAt, revoked }) => {
      const lapsed = revoked ? 'revoked' : (expiresAt ?? Infinity) <= this.#now ? 'expired' : undefined;
      const state = lapsed ?? (this.#lockOn({ key: fingerprint }, this.#now) ? 'locked' : 'valid');
      return { fingerprint, isAuthority, expiresAt: timeOrNull(expiresAt), state };
    });
  }

  statusOf(policy: Policy, user: User): UserStatus {
    const { name } = user;
    const keys = this.#keysOf(policy, name);
    const totp = this.#credentials.totp.has(name);
    const password = user.password && this.#credentials.passwords.has(name);
    const certificate = this.#certificates.get(name);
    const ends = [
      ...keys.filter(({ state }) => state === 'valid' || state === 'expired').map(({ expiresAt }) => expiresAt),
      ...(password ? [null] : []),
      ...(certificate ? [certificate] : []),
    ];
    const lastEnd = ends.reduce((last, end) => Math.max(last, end === null ? Infinity : Date.parse(end)), -Infinity);

    const shutOut: string[] = [];
    if (lastEnd <= this.#now) {
      const states = new Set([...keys.map(({ state }) => state), ...(certificate ? ['expired'] : [])]);
      if (states.size > 0) shutOut.push(`every key or certificate of theirs is ${[...states].join(' or ')}`);
      else shutOut.push(user.password ? 'they have no key, and no password is set' : 'they have no key or certificate');
    }
    if (user.mfa && !totp) shutOut.push(NOT_ENROLLED);
    if (!policy.hasRights({ user: name, mfa: true }, this.#now)) shutOut.push('no rule allows them anything');
    else if (!user.mfa && !totp && !policy.hasRights({ user: name }, this.#now)) shutOut.push(NOT_ENROLLED);
    return {
      lock: this.#lockOn({ user: name }, this.#now) ?? null,
      mfa: user.mfa ? 'required' : user.mfaUnlocksRules ? 'rules' : 'off',
      totp,
      password,
      keys,
      expiresAt: timeOrNull(lastEnd),
      maxSessions: user.maxSessions ?? null,
      maxSessionAgeMs: user.maxSessionAgeMs ?? null,
      endAtExpiry: user.endAtExpiry,
      shutOut,
    };
  }

  /** Those for whom `after` adds a reason. A new user usually gets a key and a rule in further steps. */
  shutOutBy(before: Policy, after: Policy): ShutOut[] {
    const removed = before.users.filter(({ name }) => !after.user(name));
    const hindered = after.users.flatMap((user) => {
      const reasons = this.statusOf(after, user).shutOut;
      const old = reasons.length > 0 ? before.user(user.name) : undefined;
      const known = old && this.statusOf(before, old).shutOut;
      const added = reasons.filter((reason) => (known ? !known.includes(reason) : reason === NOT_ENROLLED));
      return added.length > 0 ? { user: user.name, reason: added.join('; ') } : [];
    });
    return [...removed.map(({ name }) => ({ user: name, reason: 'they are no longer in the policy' })), ...hindered];
  }
}

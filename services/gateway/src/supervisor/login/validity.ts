// Whether a login still holds: at its admission, after each change, and at each request of a browser.
import { UNRESTRICTED, checkKeyLogin } from '@sallyport/policy';
import { groupsOf, hasLeftSince, totpHolder, whyLinkedUserIsOut, whyNoStanding } from '../access/standing.ts';
import { type LoggedIn, PORTAL_METHOD } from '../identity.ts';
import type { ControlPlane } from '../types.ts';
import { whyMachineKeyIsVoid } from './machine-keys.ts';
import { judgeKey } from './user-keys.ts';

function whyNotThatPerson(control: ControlPlane, login: LoggedIn): string | undefined {
  const { identity } = login;
  const { name, origin, id } = identity;
  if (origin === 'policy') return whyLinkedUserIsOut(control, name);
  // Rules name both alike, so a name from elsewhere must not get the rights of a user of the policy.
  if (id === undefined)
    return (control.policy.user(name) ?? control.policy.workload(name)) && 'a user of the policy has this name';
  const known = control.identities.get(id);
  if (known?.name !== name) return 'the identity was removed or renamed';
  login.identity = { ...identity, groups: groupsOf(control, known) };
  return whyNoStanding(control, known);
}

function whyKeyIsVoid(control: ControlPlane, login: LoggedIn): string | undefined {
  const { name, id, key, method, provedAt } = login.identity;
  if (!key) return undefined;
  if (id !== undefined) {
    const lease = control.identities.lease(key.fingerprint);
    if (lease?.owner.id !== id || control.policy.isRevoked(key.fingerprint)) return 'the key is no longer accepted';
    login.restrictions = { ...UNRESTRICTED, expiresAt: lease.endsAt };
    return undefined;
  }
  const verdict = judgeKey(control, name, key, provedAt);
  if (!verdict.accepted) return 'the key is no longer accepted';
  login.restrictions = verdict.restrictions;
  const fault = checkKeyLogin(verdict.restrictions, login.source.address, provedAt);
  // A browser may be at another address than the client that proved the key.
  return fault && (method === PORTAL_METHOD ? fault : 'the key is no longer accepted');
}

/**
 * Why this may no longer be logged in, if it may not. It refreshes the identity's groups and the key's restrictions.
 * Someone who `isEnrolling` has no one-time code to give yet.
 */
export function whyLoggedOut(control: ControlPlane, login: LoggedIn, isEnrolling = false): string | undefined {
  const { origin, machineKey } = login.identity;
  if (!machineKey) return whyPersonIsOut(control, login, isEnrolling);
  return (origin !== 'workload' && whyPersonIsOut(control, login, false)) || whyMachineKeyIsVoid(control, login);
}

function whyPersonIsOut(control: ControlPlane, login: LoggedIn, isEnrolling: boolean): string | undefined {
  const notThem = whyNotThatPerson(control, login);
  if (notThem) return notThem;
  const { name, groups, origin, mfa, passwordStamp, totpStamp, revision } = login.identity;
  const user = control.policy.user(name, groups);
  const { passwords, totp } = control.credentials;
  if (origin !== 'policy' && !user) return 'the name is not a valid user name';
  if (!user || hasLeftSince(control, name, revision)) return 'the user is no longer in the policy';
  if (passwordStamp && passwordStamp !== passwords.get(name)) return 'the password was changed or removed';
  if (totpStamp && totpStamp !== totp.get(totpHolder(control, login.identity))) {
    return 'the TOTP secret was changed or removed: log in again';
  }
  if (user.mfa && !mfa && !isEnrolling) return 'the policy now requires a one-time code: log in again';
  if (passwordStamp && !user.password) return 'the policy no longer allows this user a password';
  return whyKeyIsVoid(control, login);
}

// Logins with a workload's lease or an agent's key.
import { type KeyVerdict, UNRESTRICTED } from '@sallyport/policy';
import type { PublicKey } from '@sallyport/ssh';
import type { MachineKey } from '@sallyport/store';
import { unfitClaim } from '../access/claims.ts';
import { type Identity, identityOf, type LoggedIn, type StoredLogin } from '../identity.ts';
import type { ControlPlane } from '../types.ts';

function identityWith({ revision }: ControlPlane, known: MachineKey, key: PublicKey, now: number): Identity {
  const own = { machineKey: known.id, method: 'publickey' };
  if (known.kind === 'workload') {
    return { ...own, name: known.user, origin: 'workload', groups: [], mfa: false, key, provedAt: now, revision };
  }
  const { basis, ...agent } = known;
  return { ...identityOf(basis as StoredLogin), ...own, agent: { ...agent, keyType: key.type } };
}

/** A lease that the policy has shortened since holds for the shorter time. */
export function machineKeyEnd({ policy }: Pick<ControlPlane, 'policy'>, key: MachineKey): number {
  const leaseMs = (key.kind === 'workload' && policy.workload(key.user)?.leaseMs) || Infinity;
  return Math.min(Date.parse(key.expiresAt), Date.parse(key.createdAt) + leaseMs);
}

/** Undefined unless this name has such a key now. Whether it still holds is for the admission to say. */
export function judgeMachineKey(
  control: ControlPlane,
  user: string,
  key: PublicKey,
  now: number,
): (KeyVerdict & { readonly machine?: Identity }) | undefined {
  const live = control.machineKeys.withKey(user, key.fingerprint).filter((one) => machineKeyEnd(control, one) > now);
  const known = live.toSorted((one, other) => one.expiresAt.localeCompare(other.expiresAt)).at(-1);
  if (!known) return undefined;
  if (key.certificate) return { accepted: false, reason: 'this key logs in without a certificate' };
  return { accepted: true, restrictions: UNRESTRICTED, machine: identityWith(control, known, key, now) };
}

/** An agent's owner aside. */
export function whyKeyMustEnd(
  { policy }: Pick<ControlPlane, 'policy'>,
  key: MachineKey,
  groups: Identity['groups'],
): string | undefined {
  if (policy.isRevoked(key.fingerprint)) return 'the key is revoked';
  if (key.kind === 'agent') {
    const allowedMs = policy.agentTime(key.user, groups) ?? 0;
    const isWithin = Date.parse(key.expiresAt) - Date.parse(key.createdAt) <= allowedMs;
    return isWithin ? undefined : `the policy no longer allows ${key.user} such an agent`;
  }
  const workload = policy.workload(key.user);
  if (!workload) return 'the workload is no longer in the policy';
  const claim = unfitClaim(workload, key.claims);
  return claim && `the claim ${claim} of its token no longer fits the policy`;
}

/** For an agent, `login` has just been judged as its owner's. It refreshes the groups and narrows the restrictions. */
export function whyMachineKeyIsVoid(control: ControlPlane, login: LoggedIn): string | undefined {
  const { identity } = login;
  const known = control.machineKeys.get(identity.machineKey!);
  if (!known) return 'the key has ended';
  const over = whyKeyMustEnd(control, known, identity.groups);
  if (over) return over;
  const expiresAt = machineKeyEnd(control, known);
  if (identity.origin === 'workload') {
    login.identity = { ...identity, groups: control.policy.workload(known.user)!.groups };
    login.restrictions = { ...UNRESTRICTED, expiresAt };
    return undefined;
  }
  const owners = identity.key ? login.restrictions : UNRESTRICTED;
  const only = { pty: false, agentForwarding: false, x11Forwarding: false };
  login.restrictions = { ...owners, ...only, expiresAt: Math.min(expiresAt, owners.expiresAt ?? Infinity) };
  return undefined;
}

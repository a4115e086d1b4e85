// A session keeps its logins to targets, and the rules for a name must not come to hold on another machine.
import { type Policy, type Target, targetAcceptsAddress } from '@sallyport/policy';
import { describeDoubt } from '../../names/index.ts';
import type { Context } from '../state/context.ts';
import type { SessionRecord, ReachedHost } from '../state/session-record.ts';

function isSameMachine(one: Target, other: Target): boolean {
  return (
    one.address?.host === other.address?.host &&
    one.address?.port === other.address?.port &&
    one.via?.target === other.via?.target &&
    one.registeredBy === other.registeredBy
  );
}

export function whyLoginsAreStale(policy: Policy, { upstreams, hostKeys }: SessionRecord): string | undefined {
  for (const { hosts } of upstreams.values()) {
    for (const { target: before } of hosts) {
      const { name } = before;
      const target = policy.target(name);
      if (target && !isSameMachine(before, target)) return `${name} has a new address: connect again`;
      if (target && before.pattern && !target.pattern) return `${name} now has an entry of its own: connect again`;
    }
  }
  for (const [fingerprint, what] of hostKeys) {
    if (policy.isRevoked(fingerprint)) return `${what} is revoked`;
  }
  return undefined;
}

/** Why a machine may not be reached as a host of a pattern, by the policy in force. */
export async function whyNotPatternHost(
  { names, control: { policy } }: Context,
  { target: { name }, addresses }: ReachedHost,
  login: 'new' | 'open',
): Promise<string | undefined> {
  const target = policy.target(name);
  if (!target?.pattern || addresses.length === 0) return undefined;
  if (!addresses.every((address) => targetAcceptsAddress(target, address))) {
    return `its name resolves outside the networks of ${target.pattern}`;
  }
  // That entry's rules, labels and locks would not hold under the pattern's name.
  const { targets, doubts } = await names.indexOf(policy).at(addresses, target.address!.port);
  if (targets.length > 0) return 'its address is that of a target which has an entry of its own';
  const doubt = doubts.find(
    ({ kind, wasResolved }) => kind === 'behind' || (kind !== 'absent' && (login === 'new' || !wasResolved)),
  );
  return doubt && describeDoubt(doubt);
}

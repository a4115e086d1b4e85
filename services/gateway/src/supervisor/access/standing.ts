// Whether an identity of the store counts, beside the users of the policy.
import type { Policy } from '@sallyport/policy';
import { identityHolder } from '@sallyport/store';
import type { KnownIdentity, ProvenIdentity } from '../identity.ts';
import type { ControlPlane } from '../types.ts';

export type People = Pick<ControlPlane, 'policy' | 'credentials' | 'identities'>;

/** The SSH user name that signs in at the provider or trades a token, unless the policy has such a user. */
export const SIGN_IN_NAME = 'login';

const foldedNames = new WeakMap<Policy, Set<string>>();

/** Or of a workload. In any letter case, since a person who reads the audit would take the two for one. */
export function isUserOfPolicy(policy: Policy, name: string): boolean {
  if (!foldedNames.has(policy)) {
    foldedNames.set(policy, new Set([...policy.users, ...policy.workloads].map((user) => user.name.toLowerCase())));
  }
  return foldedNames.get(policy)!.has(name.toLowerCase());
}

/** A link is to one person. It does not pass to a later user of that name. */
export function isLinked({ policy, credentials }: People, { name, linkedIn }: KnownIdentity): boolean {
  if (linkedIn === null || !policy.user(name)) return false;
  return !credentials.departures.get(name)?.some(({ revision, isBack }) => revision > linkedIn && !isBack);
}

/** Whether a user of this name has left the policy after that revision. */
export function hasLeftSince({ credentials }: Pick<People, 'credentials'>, name: string, revision: number): boolean {
  return credentials.departures.get(name)?.some((departure) => departure.revision > revision) === true;
}

export function whyNameIsNotTheirs(people: People, identity: KnownIdentity): string | undefined {
  if (!identity.holdsName) return 'the name is not theirs';
  if (identity.linkedIn !== null) return isLinked(people, identity) ? undefined : 'the linked user has left the policy';
  return isUserOfPolicy(people.policy, identity.name) ? 'a user of the policy has this name' : undefined;
}

export function whyNoStanding(people: People, identity: KnownIdentity): string | undefined {
  if (identity.state !== 'active') return `this account is ${identity.state}`;
  if (!identity.isOfProvider) return 'this account is not of the provider that the gateway uses';
  return whyNameIsNotTheirs(people, identity);
}

/** A user of the policy leaves with the identity that is linked to them. */
export function whyLinkedUserIsOut(people: People, user: string): string | undefined {
  const identity = people.identities.named(user);
  const isOut = identity && identity.state !== 'active' && isLinked(people, identity);
  return isOut ? `this account is ${identity.state}` : undefined;
}

export function groupsOf(people: People, identity: KnownIdentity): readonly string[] {
  if (!isLinked(people, identity)) return identity.chosenGroups;
  return [...new Set([...people.policy.user(identity.name)!.groups, ...identity.chosenGroups])];
}

/** As in a `Subject`. Only moderation asks for them. */
export function linkedGroupsOf(people: People, user: string): readonly string[] | undefined {
  const identity = people.policy.hasSharing ? people.identities.named(user) : undefined;
  return identity && isLinked(people, identity) ? groupsOf(people, identity) : undefined;
}

/** Under which name the store keeps their TOTP secret. A linked identity shares the user's. */
export function totpHolder(
  { policy }: Pick<People, 'policy'>,
  { id, name }: Pick<ProvenIdentity, 'id' | 'name'>,
): string {
  return id === undefined || policy.user(name) ? name : identityHolder(id);
}

export function hasTotpSecret(people: People, identity: Pick<ProvenIdentity, 'id' | 'name'>): boolean {
  return people.credentials.totp.has(totpHolder(people, identity));
}

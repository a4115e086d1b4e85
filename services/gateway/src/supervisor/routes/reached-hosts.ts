// A session keeps its logins to targets, and the rules for a name must not come to hold on another machine.
import { normalizeAddress, type Policy, type Target, targetAcceptsAddress } from '@sallyport/policy';
import { describeDoubt, isSelfAddress, isSelfName, type Located, LookupError } from '../../names/index.ts';
import { linkedGroupsOf } from '../access/standing.ts';
import type { Context } from '../state/context.ts';
import type { SessionRecord, ReachedHost } from '../state/session-record.ts';

/** A target, and then the hops that lead to it, back towards the gateway. */
export function wayBack(policy: Policy, name: string | undefined): Target[] {
  const target = name === undefined ? undefined : policy.target(name);
  return target ? [target, ...wayBack(policy, target.via?.target)] : [];
}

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
      if (target && before.inventory !== target.inventory) return `${name} is now listed elsewhere: connect again`;
    }
  }
  for (const [fingerprint, what] of hostKeys) {
    if (policy.isRevoked(fingerprint)) return `${what} is revoked`;
  }
  return undefined;
}

/** Users choose the names of a pattern's hosts, and a source those of an inventory's. */
export const isUnwritten = ({ pattern, inventory }: Target): boolean => (pattern ?? inventory) !== undefined;

export const outsideNetworks = ({ pattern, inventory }: Target): string =>
  `its name resolves outside the networks of ${pattern ?? `the inventory ${inventory}`}`;

/** The written targets that a hop may find at the address of an inventory's host. Hops side by side may have networks alike. */
async function writtenBehind({ names }: Context, policy: Policy, host: Target): Promise<Located> {
  const address = normalizeAddress(host.address!.host);
  if (!address || isSelfAddress(address)) return { targets: [], doubts: [] };
  const isOnWay = ({ via }: Target, to: Target): boolean =>
    !via || wayBack(policy, to.name).some(({ name }) => name === via.target);
  const { targets, doubts } = await names.indexOf(policy).writtenAt([address], host.address!.port);
  return { targets, doubts: doubts.filter(({ target }) => isOnWay(target, host) || isOnWay(host, target)) };
}

/** The targets that come before this one, and are at the addresses that the gateway dials for it. */
async function rivalsAt({ names }: Context, policy: Policy, { target, addresses }: ReachedHost): Promise<Located> {
  const [index, { port }] = [names.indexOf(policy), target.address!];
  if (target.pattern) return index.at(addresses, port);
  const hidden = addresses.filter((address) => !isSelfAddress(address) && policy.isBehindHop(address, port));
  const isThere = ({ address }: Target): boolean => address?.port === port && hidden.includes(address.host);
  const targets = hidden.length > 0 ? policy.writtenTargets.filter(isThere) : [];
  return targets.length > 0 ? { targets, doubts: [] } : index.firstAt(addresses, port, target.inventory);
}

/** Why a machine may not be reached as a host of a pattern or an inventory, by the policy in force. */
export async function whyNotPatternHost(
  context: Context,
  { target: { name }, addresses }: ReachedHost,
  login: 'new' | 'open',
): Promise<string | undefined> {
  const { policy } = context.control;
  const target = policy.target(name);
  if (!target || !isUnwritten(target)) return undefined;
  const isBehindHop = target.inventory !== undefined && target.via !== undefined;
  if (!isBehindHop && addresses.length === 0) return undefined;
  const { host } = target.address!;
  const namesItsHop = isBehindHop && isSelfName(host) && !normalizeAddress(host);
  if (namesItsHop || !addresses.every((one) => targetAcceptsAddress(target, one))) return outsideNetworks(target);
  const [pattern] = target.inventory
    ? addresses.flatMap((one) => policy.patternAt(one, target.address!.port) ?? [])
    : [];
  if (pattern) return `its name resolves into the networks of the pattern ${pattern}`;
  // That entry's rules, labels and locks would not hold under this name.
  const { targets, doubts } = await (isBehindHop
    ? writtenBehind(context, policy, target)
    : rivalsAt(context, policy, { target, addresses }));
  if (targets.length > 0) return 'its address is that of a target which has an entry of its own';
  const doubt = doubts.find(
    ({ kind, wasResolved }) =>
      kind === 'behind' || (kind !== 'absent' && ((login === 'new' && !target.inventory) || !wasResolved)),
  );
  return doubt && describeDoubt(doubt);
}

/** The hosts of patterns that these rules name one by one, and that are or may be at the same place as this one. */
async function namedHostsAt(
  { names, control: { policy } }: Context,
  user: string,
  rules: readonly string[],
  { target, addresses }: ReachedHost,
): Promise<Target[]> {
  const items = policy.document.rules!.flatMap(({ name, targets = [] }) => (rules.includes(name) ? targets : []));
  const found: Target[] = [];
  for (const term of new Set(items.flatMap((item) => item.split('&')))) {
    const host = policy.target(term.trim());
    if (!host?.pattern || host.via || host.address?.port !== target.address!.port) continue;
    const isThere = await names.resolve(host.name, user).then(
      (theirs) => theirs.some((address) => addresses.includes(address)),
      (error) => !(error instanceof LookupError && error.isAbsent),
    );
    if (isThere) found.push(host);
  }
  return found;
}

/** The names of the moderated rules that cover a session's user now or later: anywhere, or on this account. */
export function moderatedRulesOf(
  { control }: Context,
  session: SessionRecord,
  account: Parameters<Policy['moderatedRules']>[1] = {},
): string[] {
  if (!control.policy.hasSharing) return [];
  const subject = { ...session.subject, linkedGroups: linkedGroupsOf(control, session.user) };
  return control.policy.moderatedRules(subject, account, Date.now());
}

/**
 * Why a user may not log in to a host of a pattern or an inventory: DNS says that it is a server on which they are
 * moderated by another name. The policy cannot see that for itself.
 */
export async function whyModeratedElsewhere(
  context: Context,
  session: SessionRecord,
  host: ReachedHost,
  login: string,
): Promise<string | undefined> {
  const [{ policy }, { target, addresses }] = [context.control, host];
  if (!isUnwritten(target) || addresses.length === 0) return undefined;
  const rulesOn = (name?: string): string[] => moderatedRulesOf(context, session, { target: name, login });
  const own = rulesOn(target.name);
  const others = rulesOn().filter((rule) => !own.includes(rule));
  if (others.length === 0) return undefined;
  const named = await namedHostsAt(context, session.user, others, host);
  const { targets, doubts } = await context.names.indexOf(policy).allAt(addresses, target.address!.port);
  if (policy !== context.control.policy) return whyModeratedElsewhere(context, session, host, login);
  // A name that fails to resolve is still known by its last addresses.
  const open = doubts.filter(({ kind, wasResolved }) => kind !== 'absent' && !(kind === 'unanswered' && wasResolved));
  for (const { name } of [...targets, ...named, ...open.map((doubt) => doubt.target)]) {
    const rule = rulesOn(name).find((one) => !own.includes(one));
    if (rule)
      return `it may be the same server as ${name}, where rule ${rule} requires a moderator: connect to ${name}`;
  }
  return undefined;
}

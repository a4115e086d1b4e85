// From a holder to their rules, and from the ways that those leave to the items of a review.
import type { Model } from '../decisions/decide.ts';
import { endOf } from '../decisions/grants.ts';
import { restrictionsFor } from '../decisions/moderation.ts';
import { loginItem } from '../rules/logins.ts';
import { actionBits } from '../rules/rules.ts';
import type { GrantedAccess } from '../types.ts';
import { formatHostPort } from '../values/address.ts';
import { globMatches } from '../values/glob.ts';
import { actionsIn, limit } from './limits.ts';
import type { Access, Holder } from '../review-types.ts';
import type { Named, Way } from './ways.ts';

const AFTER_SIGN_IN = limit(() => 'after a sign-in at the provider');

/** A linked user has two sets of rules: with a key of the policy, and after a sign-in. None if the name is unknown. */
export function rulesOf(model: Model, { user: name, groups, linkedGroups }: Holder, now: number): Named[] {
  const { users, index } = model;
  const linked = linkedGroups && users.find(name, linkedGroups);
  const isWorkload = users.workloads.has(name);
  return [groups, ...(linkedGroups ? [linkedGroups] : [])].flatMap((theirs) => {
    const user = users.find(name, theirs);
    if (!user) return [];
    const asModerator = isWorkload ? [] : index.moderatorsRights.filter(({ who }) => who(user));
    const rules = [...index.naming(user), ...restrictionsFor(model, { user, linked }), ...asModerator].filter(
      (rule) => now < rule.validUntil && !(isWorkload && rule.mfa),
    );
    return {
      model,
      user,
      now,
      allows: rules.filter(({ denies }) => !denies),
      denies: rules.filter(({ denies }) => denies),
    };
  });
}

function keyOf({ rule, route, address, logins, limits }: Way): string {
  const rights = logins.map(({ item, actions }) => [item, actions]);
  return JSON.stringify([rule.name, route, address, rights, limits.map(({ key }) => key)]);
}

/** The ways of each set of rules, without repeating those that the second shares with the first. */
export function waysOf([own, linked]: readonly Named[], find: (named: Named) => Way[]): Way[] {
  const ways = own ? find(own) : [];
  if (!linked) return ways;
  const known = new Set(ways.map(keyOf));
  const added = find(linked).filter((way) => !known.has(keyOf(way)));
  return [...ways, ...added.map((way) => ({ ...way, limits: [AFTER_SIGN_IN, ...way.limits] }))];
}

const timeOf = (time: number): string | null => (Number.isFinite(time) ? new Date(time).toISOString() : null);

export function accessOf({ rule, route, address, logins, limits }: Way, place: string, now: number): Access {
  const actions = logins.reduce((bits, login) => bits | login.actions, 0);
  const lesser = logins.filter((login) => login.actions !== actions);
  return {
    target: address ?? place,
    route,
    logins: route === 'login' ? logins.map(({ item }) => item) : [],
    actions: actionsIn(rule, actions),
    rule: rule.name,
    state: rule.approval ? 'on-request' : 'standing',
    conditions: [
      ...limits.filter((one) => one.actions & actions).map(({ text }) => text),
      ...lesser.map((login) => `as ${login.item} only ${actionsIn(rule, login.actions).join(', ')}`),
    ],
    from: now < rule.validFrom ? timeOf(rule.validFrom) : null,
    until: timeOf(rule.validUntil),
    grant: null,
  };
}

/** The part of a way that a grant opens. */
function opened(way: Way, grant: GrantedAccess): Way | undefined {
  const { login = '' } = grant;
  const item = way.route === 'login' ? loginItem(login) : '';
  const fitting = way.logins.filter((one) => one.item === item || (one.isGlob && globMatches(one.item, login)));
  const actions = fitting.reduce((bits, one) => bits | one.actions, 0) & actionBits(...grant.actions);
  if (actions === 0) return undefined;
  const limits = way.limits.filter(({ isApproval }) => !isApproval);
  const address = way.address && grant.endpoint && formatHostPort(grant.endpoint.host, grant.endpoint.port);
  return { ...way, address, logins: [{ item, isGlob: false, actions }], limits };
}

/** A running grant as an item, under the first of these ways that it opens. */
export function grantedAccess(ways: readonly Way[], grant: GrantedAccess, place: string, now: number): Access[] {
  const theirs = ways.filter(({ rule }) => rule.name === grant.rule && endOf(grant, rule) > now);
  const [way] = theirs.flatMap((one) => opened(one, grant) ?? []);
  if (!way) return [];
  const access = accessOf(way, place, now);
  const until = timeOf(Math.min(endOf(grant, way.rule), way.rule.validUntil));
  const conditions = [`granted until ${until}`, ...(grant.command ? ['for one command'] : []), ...access.conditions];
  return [{ ...access, state: 'granted', conditions, until, grant: grant.id }];
}

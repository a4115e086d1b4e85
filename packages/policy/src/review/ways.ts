// What the rules leave a user on a target in the best of circumstances, and what those circumstances are.
import type { Model } from '../decisions/decide.ts';
import { usableRules } from '../decisions/entering.ts';
import { suggestedLogins } from '../decisions/login-choice.ts';
import { loginTest } from '../rules/conditions.ts';
import { loginItem, suggestLogin } from '../rules/logins.ts';
import { USEFUL_ACTIONS } from '../rules/rule-index.ts';
import { GUEST_ACTIONS, type Rule } from '../rules/rules.ts';
import type { User } from '../types.ts';
import { detailLimitsOf, exceptionBy, type Limit, limit, limitsOf, moderationBy } from './limits.ts';
import { ALL, type Fit, globCovers, globsMayMeet, NONE } from '../decisions/places.ts';
import type { Access } from '../review-types.ts';

/** A user with the rules that name them and have not ended. */
export interface Named {
  readonly model: Model;
  readonly user: User;
  readonly allows: readonly Rule[];
  readonly denies: readonly Rule[];
  readonly now: number;
}

export interface WayLogin {
  /** As an item of `logins`. Empty for a tunnel or listener. */
  readonly item: string;
  readonly isGlob: boolean;
  /** One bit each. */
  readonly actions: number;
}

/** What one allow rule leaves. */
export interface Way {
  readonly rule: Rule;
  readonly route: Access['route'];
  /** Of a tunnel or listener on the gateway, as written. */
  readonly address?: string;
  readonly logins: readonly WayLogin[];
  readonly limits: readonly Limit[];
}

/** Whether the two rules' dates have some time to come in common. */
export function mayCoincide(deny: Rule, allow: Rule, now: number): boolean {
  return deny.validUntil > Math.max(now, allow.validFrom) && deny.validFrom < allow.validUntil;
}

/** Whether the deny rule holds at every time and from every source at which the allow rule still will. */
export function alwaysCoincides(deny: Rule, allow: Rule, now: number): boolean {
  const isAsLong = deny.validFrom <= Math.max(now, allow.validFrom) && deny.validUntil >= allow.validUntil;
  return isAsLong && !deny.hours && !deny.sources;
}

/** The deny rules that are about every login that a glob matches, as rules about every login. */
function denyingAll(denies: readonly Rule[], glob: string): Rule[] {
  const covers = ({ logins }: Rule): boolean =>
    !logins ||
    (logins.excluded.length === 0 &&
      logins.included.some(({ kind, text }) => kind === 'glob' && globCovers(text, glob)));
  return denies.filter(covers).map((deny) => ({ ...deny, logins: undefined }));
}

function deniesSome({ logins }: Rule, glob: string, { name }: User): boolean {
  const texts = logins?.included.map((one) => (one.kind === 'glob' ? one.text : suggestLogin(one, name)!));
  return texts?.some((text) => globsMayMeet(text.toLowerCase(), glob.toLowerCase())) ?? true;
}

function loginsLeft(rule: Rule, certain: readonly Rule[], user: User): (WayLogin & { meets(deny: Rule): boolean })[] {
  const { included, excluded } = rule.logins!;
  const names = { ...rule, logins: { included: included.filter(({ kind }) => kind !== 'glob'), excluded } };
  const globs = new Set(included.flatMap(({ kind, text }) => (kind === 'glob' ? text : [])));
  const actionsOf = (denies: readonly Rule[], login: string | undefined): number => {
    const { left } = usableRules(denies, login, user);
    // Agent and X11 forwarding count beside something else, which another rule may allow.
    const isUsable = (rule.onTarget & USEFUL_ACTIONS || USEFUL_ACTIONS) & left;
    const matching = denies.filter(loginTest(login, user));
    const isModerated = matching.some(({ moderated }) => moderated);
    const own =
      isUsable && !(isModerated && rule.approval?.terms.each) ? left | (isModerated ? 0 : ~USEFUL_ACTIONS) : 0;
    const asGuest = matching.reduce((bits, deny) => bits & ~deny.onTarget, GUEST_ACTIONS);
    return rule.onTarget & ((own & ~GUEST_ACTIONS) | asGuest);
  };
  return [
    ...Array.from(suggestedLogins([names], user), (login) => ({
      item: loginItem(login),
      isGlob: false,
      actions: actionsOf(certain, login),
      meets: loginTest(login, user),
    })),
    ...Array.from(globs, (glob) => ({
      item: glob,
      isGlob: true,
      actions: actionsOf(denyingAll(certain, glob), undefined),
      meets: (deny: Rule) => deniesSome(deny, glob, user),
    })),
  ].filter(({ actions }) => actions !== 0);
}

function wayOf(rule: Rule, denies: readonly Rule[], { user, now }: Named, fit: Fit): Way | undefined {
  const near = denies.filter(
    (deny) => (deny.moderated || deny.onTarget & rule.onTarget) && mayCoincide(deny, rule, now),
  );
  const certain = near.filter((deny) => fit(deny) === ALL && alwaysCoincides(deny, rule, now));
  const logins = loginsLeft(rule, certain, user);
  if (logins.length === 0) return undefined;
  const limits = [...limitsOf(rule, user, now), ...detailLimitsOf(rule)];
  if (fit(rule) !== ALL) limits.push(limit((list) => `only the hosts that match ${list(rule.entry.targets!)}`));
  const globs = logins.filter(({ isGlob }) => isGlob).map(({ item }) => item);
  const excluded = rule.logins!.excluded.map(({ text }) => text);
  if (globs.length > 0 && excluded.length > 0) {
    limits.push({ ...limit((list) => `not as ${list(excluded)}`), logins: globs });
  }
  for (const deny of near) {
    const covered = deny.moderated ? logins.filter(({ meets }) => meets(deny)).map(({ item }) => item) : [];
    if (covered.length > 0) {
      limits.push(...moderationBy(deny, now, fit(deny) !== ALL).map((one) => ({ ...one, logins: covered })));
    }
    const met = logins.filter(({ actions, meets }) => actions & deny.onTarget && meets(deny));
    const actions = met.reduce((bits, login) => bits | login.actions, 0) & deny.onTarget;
    if (actions === 0) continue;
    const exception = exceptionBy(deny, actions, now, fit(deny) !== ALL);
    limits.push({ ...exception, logins: met.map(({ item }) => item) });
  }
  return { rule, route: 'login', logins, limits };
}

export function loginWays(named: Named, fit: Fit): Way[] {
  const allows = named.allows.filter((rule) => rule.onTarget !== 0 && fit(rule) !== NONE);
  if (allows.length === 0) return [];
  const denies = named.denies.filter((rule) => fit(rule) !== NONE);
  const ways = allows.flatMap((rule) => wayOf(rule, denies, named, fit) ?? []);
  const hasAny = ({ logins }: Way, bits: number): boolean => logins.some(({ actions }) => actions & bits);
  if (ways.some((way) => hasAny(way, USEFUL_ACTIONS))) return ways;
  return ways
    .filter((way) => hasAny(way, GUEST_ACTIONS))
    .map((way) => ({ ...way, logins: way.logins.map((one) => ({ ...one, actions: one.actions & GUEST_ACTIONS })) }));
}

// How two sets of ways into one place differ. Only what they allow counts, not which rule allows it.
import { ACTIONS } from '../document/schema.ts';
import { loginItem, OWN_NAME } from '../rules/logins.ts';
import { actionBits } from '../rules/rules.ts';
import type { Limit } from './limits.ts';
import { globCovers } from '../decisions/places.ts';
import type { AccessChange } from '../review-types.ts';
import type { Way, WayLogin } from './ways.ts';

export type Difference = Omit<AccessChange, 'users' | 'targets'> & { readonly address: string | undefined };

/** One action as one login, under one rule. */
interface Right {
  readonly way: Way;
  readonly login: WayLogin;
  readonly limits: readonly Limit[];
}

function rightsTo(bit: number, ways: readonly Way[]): Right[] {
  return ways.flatMap((way) =>
    way.logins
      .filter(({ actions }) => actions & bit)
      .map((login) => {
        const limits = way.limits.filter(
          ({ actions, logins }) => actions & bit && (logins?.includes(login.item) ?? true),
        );
        return { way, login, limits };
      }),
  );
}

/** Whether `one` is about all that `other` is, whatever their limits. */
function spans(one: Right, other: Right): boolean {
  if (one.way.route !== other.way.route || one.way.address !== other.way.address) return false;
  return one.login.isGlob ? globCovers(one.login.item, other.login.item) : one.login.item === other.login.item;
}

function covers(one: Right, other: Right): boolean {
  return spans(one, other) && one.limits.every(({ key }) => other.limits.some((limit) => limit.key === key));
}

const wordsOf = (right: Right | undefined): string[] | null => right?.limits.map(({ text }) => text) ?? null;

/** Gives each changed right as the change, the right that names it, and its two sides. */
function* changedRights(
  before: readonly Right[],
  after: readonly Right[],
): Generator<[Difference['change'], Right, Right | undefined, Right | undefined]> {
  const lost = new Set(before.filter((old) => !after.some((right) => covers(right, old))));
  for (const right of after.filter((one) => !before.some((old) => covers(old, one)))) {
    const earlier = before.filter((old) => spans(old, right));
    const replaced = earlier.find((old) => lost.has(old) && spans(right, old));
    if (replaced) lost.delete(replaced);
    yield [replaced ? 'terms' : 'gain', right, replaced ?? earlier[0], right];
  }
  for (const old of lost) yield ['loss', old, old, after.find((right) => spans(right, old))];
}

/** Joins the items that are equal but for one list. */
function joined<Key extends 'actions' | 'logins'>(items: readonly Difference[], key: Key): Difference[] {
  const groups = Map.groupBy(items, (item) => JSON.stringify({ ...item, [key]: undefined }));
  return Array.from(groups.values(), (group) => ({
    ...group[0]!,
    [key]: [...new Set(group.flatMap((item): readonly string[] => item[key]))],
  }));
}

export function differenceOf(before: readonly Way[], after: readonly Way[], user: string): Difference[] {
  const found: Difference[] = [];
  const own = loginItem(user);
  for (const action of ACTIONS) {
    const bit = actionBits(action);
    for (const [change, { way, login }, old, fresh] of changedRights(rightsTo(bit, before), rightsTo(bit, after))) {
      const { route, address, rule } = way;
      const isOwn = login.item === own && rule.logins?.included.some(({ kind }) => kind === 'own');
      const logins = route === 'login' ? [isOwn ? OWN_NAME : login.item] : [];
      const sides = { before: wordsOf(old), after: wordsOf(fresh) };
      found.push({ change, route, address, logins, actions: [action], rule: rule.name, ...sides });
    }
  }
  return joined(joined(found, 'actions'), 'logins');
}

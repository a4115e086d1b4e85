// Whose rights a revision can have changed. It errs towards too many.
import { isDeepStrictEqual } from 'node:util';
import type { PolicyDocument } from '../document/schema.ts';
import type { Rule } from '../rules/rules.ts';
import type { Target, User } from '../types.ts';
import type { Model } from './decide.ts';

/** With more changed entries than this, everyone counts. */
const MAX_CHANGES = 16;
/** Likewise with more rules to try on each user. */
const MAX_RULES = 200;

interface Side {
  readonly document: PolicyDocument;
  readonly model: Model;
}

/** Those that only one of the lists has. Both are in the same order, but for what changed. */
function changedIn<Item>(one: readonly Item[], other: readonly Item[], identity: (item: Item) => unknown): Item[] {
  const isSame = (a: Item | undefined, b: Item | undefined): boolean => !!a && !!b && identity(a) === identity(b);
  let [head, tail] = [0, 0];
  while (isSame(one[head], other[head])) head++;
  while (head + tail < Math.min(one.length, other.length) && isSame(one.at(-1 - tail), other.at(-1 - tail))) tail++;
  return [...one.slice(head, one.length - tail), ...other.slice(head, other.length - tail)];
}

export function affectedUsers(before: Side, after: Side): readonly User[] {
  const { all } = after.model.users;
  const [{ users: oldUsers, rules: _rules, targets: _targets, ...old }, { users }] = [before.document, after.document];
  const keys = [...Object.keys(old), ...Object.keys(after.document)] as (keyof typeof old)[];
  const hosts = [before, after].map(({ model }) => model.targets.inventories.map(({ shown }) => shown.targets));
  if (keys.some((key) => !['users', 'rules', 'targets'].includes(key) && old[key] !== after.document[key])) return all;
  if (hosts[0]!.some((list, at) => list !== hosts[1]![at])) return all;

  const rules = changedIn<Rule>(before.model.index.rules, after.model.index.rules, ({ entry }) => entry);
  const targets = changedIn<Target>(before.model.targets.written.all, after.model.targets.written.all, (one) => one);
  if (rules.length + targets.length > MAX_CHANGES) return all;
  const selected = targets.map(({ name, labels }) => ({ name, labels }));
  const isSelectedAlike = targets.length === 2 && isDeepStrictEqual(selected[0], selected[1]);
  if (targets.length > 0 && !isSelectedAlike) {
    rules.push(...after.model.index.rules.filter((rule) => !rule.denies && targets.some((one) => rule.targets?.(one))));
  }
  // Moderation spreads between patterns, and to the tunnels that lead to a target.
  if (targets.length > 0) rules.push(...after.model.index.moderated.values());
  // Rules with the same `who` need only one try.
  const selectors = new Map(
    rules.map((rule) => [JSON.stringify([rule.entry.who, rule.entry.approval?.by, rule.entry.moderated?.by]), rule]),
  );
  if (selectors.size > MAX_RULES) return all;
  const tried = [...selectors.values()];
  return all.filter(
    (user) =>
      users![user.name] !== oldUsers?.[user.name] ||
      tried.some(({ who, approval, moderated }) => who(user) || approval?.by(user) || moderated?.by(user)) ||
      targets.some(({ registeredBy }) => registeredBy === user.name),
  );
}

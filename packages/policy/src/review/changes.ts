// Who gains and who loses what between two policies. Only the users and targets that a change can concern are compared.
import { isDeepStrictEqual } from 'node:util';
import type { Model } from '../decisions/decide.ts';
import type { Rule } from '../rules/rules.ts';
import type { Target } from '../types.ts';
import { TARGETS_PER_STEP } from './catalog.ts';
import { type Difference, differenceOf } from './difference.ts';
import { rulesOf, waysOf } from './holders.ts';
import { type Fit, fitOn, isModeratedAsAlias, isAbout, isTemplate, patternNamed } from '../decisions/places.ts';
import { gatewayWays, type TunnelEnd, tunnelEndOf, tunnelWays } from './tunnels.ts';
import type { AccessChange, HolderPair, Sample, Steps } from '../review-types.ts';
import { loginWays, type Named, type Way } from './ways.ts';

export const MAX_SAMPLE_NAMES = 10;
/** Groups that are passed over between two chances to pause. */
const GROUPS_PER_STEP = 256;

type Pair<Item> = readonly [before: Item, after: Item];

/** Targets that the same rules are about, in each of the two policies. */
interface Group {
  readonly fits: Pair<Fit | undefined>;
  /** Only where the target's own entry opens or closes a way for tunnels. */
  readonly ends: Pair<TunnelEnd | undefined>;
  /** The entries differ, so that even a rule which is the same may decide otherwise. */
  readonly hasMoved: boolean;
  readonly names: string[];
  count: number;
}

const both = <From, To>(pair: Pair<From>, convert: (item: From, side: 0 | 1) => To): Pair<To> => [
  convert(pair[0], 0),
  convert(pair[1], 1),
];

function tunnelKey(model: Model, target: Target | undefined): string {
  if (target?.jump !== 'opaque') return '';
  const { restrictions } = model.index;
  const moderation = restrictions.size > 0 ? [...restrictions.values()].filter(fitOn(model, target)) : [];
  return JSON.stringify([target.address, target.via?.target, moderation.map(({ entry }) => entry)]);
}

function* groupsOf(models: Pair<Model>): Steps<never, Group[]> {
  const groups = new Map<unknown, Map<unknown, Group>>();
  const find = (model: Model, { name, pattern }: Target): Target | undefined =>
    name === pattern ? patternNamed(model, name)?.template : model.targets.find(name);
  let seen = 0;
  for (const side of [0, 1] as const) {
    for (const target of models[side].targets.all) {
      if (++seen % TARGETS_PER_STEP === 0) yield;
      const pair = both(models, (model, at) => (at === side ? target : find(model, target)));
      const isListedBefore = pair[0] && pair[0].name === target.name && (isTemplate(target) || !pair[0].pattern);
      if (side === 1 && isListedBefore) continue;
      const changesTunnels = tunnelKey(models[0], pair[0]) !== tunnelKey(models[1], pair[1]);
      const isAlias = pair.some((one, at) => one && isModeratedAsAlias(models[at]!, one));
      const isAlone = changesTunnels || isAlias || isTemplate(target);
      const [first, second] = both(pair, (one, at) => one && (isAlone ? one : models[at].index.classOf(one)));
      const row = groups.get(first) ?? groups.set(first, new Map()).get(first)!;
      if (!row.has(second)) {
        const fits = both(pair, (one, at) => one && fitOn(models[at], one));
        const ends = both(pair, (one, at) => (one && changesTunnels ? tunnelEndOf(models[at], one) : undefined));
        // One target that has not moved shows it for all: the others have the same rules as it on both sides.
        const isSame = pair[0]?.name === pair[1]?.name && isDeepStrictEqual(pair[0]?.labels, pair[1]?.labels);
        row.set(second, { fits, ends, hasMoved: changesTunnels || isAlias || !isSame, names: [], count: 0 });
      }
      const group = row.get(second)!;
      if (group.count++ < MAX_SAMPLE_NAMES) group.names.push(target.name);
    }
  }
  return [...groups.values()].flatMap((row) => [...row.values()]);
}

/** Gives each rule that is written alike in both policies its counterpart. */
function* twinsOf([before, after]: Pair<Model>): Steps<never, Map<Rule, Rule>> {
  const earlier = new Map(before.index.rules.map((rule) => [rule.name, rule]));
  const twins = new Map<Rule, Rule>();
  for (const rule of after.index.rules) {
    const old = earlier.get(rule.name);
    if (old && isDeepStrictEqual(old.entry, rule.entry)) twins.set(old, rule).set(rule, old);
    if (rule.index % GROUPS_PER_STEP === 0) yield;
  }
  return twins;
}

/** On each side, the rules that do not apply to the holder in the same way on the other. */
function changedRules(sets: Pair<readonly Named[]>, twins: ReadonlyMap<Rule, Rule>): Pair<Rule[]> {
  return both(sets, (mine, side) =>
    mine.flatMap(({ user, allows, denies }, at) => {
      const other = sets[1 - side]![at];
      const isAlike = other?.user.mfa === user.mfa && sets[0].length === sets[1].length;
      const theirs = new Set(isAlike ? [...other.allows, ...other.denies] : []);
      return [...allows, ...denies].filter((rule) => !theirs.has(twins.get(rule)!));
    }),
  );
}

/** Collects one holder's differences, and joins those that differ only by their targets. */
class Tally {
  readonly #user: string;
  readonly #found = new Map<string, { difference: Omit<Difference, 'address'>; names: string[]; count: number }>();

  constructor(user: string) {
    this.#user = user;
  }

  add([before, after]: Pair<readonly Way[]>, targets?: Sample): void {
    if (before.length + after.length === 0) return;
    for (const { address, ...difference } of differenceOf(before, after, this.#user)) {
      const key = JSON.stringify(difference);
      const entry = this.#found.get(key) ?? this.#found.set(key, { difference, names: [], count: 0 }).get(key)!;
      entry.names.push(...(targets?.names ?? [address!]).slice(0, MAX_SAMPLE_NAMES - entry.names.length));
      entry.count += targets?.count ?? 1;
    }
  }

  get changes(): AccessChange[] {
    const users = { names: [this.#user], count: 1 };
    return Array.from(this.#found.values(), ({ difference, ...targets }) => ({ ...difference, users, targets }));
  }
}

export function* changesBetween(
  models: Pair<Model>,
  holders: Iterable<HolderPair>,
  now: number,
): Steps<readonly AccessChange[]> {
  const twins = yield* twinsOf(models);
  const groups = yield* groupsOf(models);
  const moved = groups.filter(({ hasMoved }) => hasMoved);
  for (const holder of holders) {
    const sets = both(holder, (one, side) => (one ? rulesOf(models[side], one, now) : []));
    const changed = changedRules(sets, twins);
    const allows = both(sets, (mine) => mine.flatMap((named) => named.allows));
    const isChanged = changed[0].length + changed[1].length > 0;
    const tally = new Tally((holder[0] ?? holder[1])!.user);
    if (changed.some((rules) => rules.some(({ onGateway, moderated }) => onGateway !== 0 || moderated))) {
      tally.add(both(sets, (mine) => waysOf(mine, gatewayWays)));
    }
    let passed = 0;
    for (const group of isChanged ? groups : moved) {
      if (++passed % GROUPS_PER_STEP === 0) yield;
      const { fits, ends, hasMoved } = group;
      const rules = hasMoved ? allows : changed;
      if (!ends[0] && !ends[1] && !isAbout(rules[0], fits[0]) && !isAbout(rules[1], fits[1])) continue;
      const ways = both(sets, (mine, side) => {
        const [fit, end] = [fits[side], ends[side]];
        return waysOf(mine, (named) => [...(fit ? loginWays(named, fit) : []), ...(end ? tunnelWays(named, end) : [])]);
      });
      tally.add(ways, group);
      yield;
    }
    yield tally.changes;
  }
}

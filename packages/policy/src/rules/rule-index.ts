import { isGlob } from '../values/glob.ts';
import { actionBits, GUEST_ACTIONS, type Rule } from './rules.ts';
import { type Action, ACTIONS } from '../document/schema.ts';
import { type Member, targetKey } from './selectors.ts';
import { moderatorsRightOf, restrictionOf } from './stand-ins.ts';
import type { Target } from '../types.ts';

/** One bit for each rule, in the order written. */
type RuleSet = Int32Array;

/** What makes an upstream worth opening. Agent and X11 forwarding only accompany a shell or command. */
export const USEFUL_ACTIONS: number = actionBits('shell', 'exec', 'sftp', 'subsystem', 'connect', 'listen');

/** The key of the rules that have to be tried on everyone. */
const ANYONE = '';
/** Distinct sets that are kept for sharing. Hosts of patterns could otherwise add to them without end. */
const MAX_SHARED_SETS = 20_000;

export const MAX_SAMPLES = 32;
const NO_RULES: readonly Rule[] = [];

function emptySet(rules: readonly Rule[]): RuleSet {
  return new Int32Array(Math.ceil(rules.length / 32));
}

function include(set: RuleSet, { index }: Rule): void {
  set[index >> 5] = (set[index >> 5] ?? 0) | (1 << (index & 31));
}

function has(set: RuleSet, { index }: Rule): boolean {
  return ((set[index >> 5] ?? 0) & (1 << (index & 31))) !== 0;
}

/** How one kind of thing, user or target, is looked up. Keys only find rules worth trying; `selects` decides. */
interface Lookup<T> {
  itemsOf(rule: Rule): readonly string[];
  /** A key that everything matching the item has. */
  keyOf(item: string): string;
  /** A thing's groups or labels, which many things may share, and their keys. */
  traitsOf(thing: T): object;
  keysOfTraits(thing: T): string[];
  keysOfName(thing: T): string[];
  /** Whether the item says nothing of the name. */
  isAboutTraits(item: string): boolean;
  selects(rule: Rule, thing: T): boolean;
}

/** What holds for all things with the same traits. */
interface ByTraits {
  readonly selected: readonly Rule[];
  readonly set: RuleSet;
  /** Rules that may select such a thing, depending on its name. */
  readonly undecided: readonly Rule[];
}

/** The rules that select each user or target, worked out on first use so that compiling does not cost users × rules. */
class Selections<T extends object> {
  readonly #lookup: Lookup<T>;
  readonly #always: RuleSet;
  /** The rules that select by traits alone. */
  readonly #nameless: RuleSet;
  readonly #byKey = new Map<string, Rule[]>();
  readonly #byTraits = new WeakMap<object, ByTraits>();
  /** The same, for traits that are equal and not shared. */
  readonly #byTraitKeys = new Map<string, ByTraits>();
  readonly #known = new WeakMap<T, RuleSet>();
  readonly #shared = new Map<string, RuleSet>();

  constructor(rules: readonly Rule[], lookup: Lookup<T>) {
    this.#lookup = lookup;
    this.#always = emptySet(rules);
    this.#nameless = emptySet(rules);
    for (const rule of rules) {
      const items = lookup.itemsOf(rule);
      const included = items.filter((item) => !item.startsWith('!')).map((item) => item.trim());
      if (included.includes('*') && included.length === items.length) {
        include(this.#always, rule);
        continue;
      }
      if (items.every((item) => item === '*' || lookup.isAboutTraits(item))) include(this.#nameless, rule);
      for (const key of included.map(lookup.keyOf)) {
        const found = this.#byKey.get(key);
        if (!found) this.#byKey.set(key, [rule]);
        else if (found.at(-1) !== rule) found.push(rule);
      }
    }
  }

  #setOf(selected: readonly Rule[]): RuleSet {
    let identity = '';
    for (const { index } of selected) identity += String.fromCharCode(index);
    let set = this.#shared.get(identity);
    if (set) return set;
    set = this.#always.slice();
    for (const rule of selected) include(set, rule);
    if (this.#shared.size < MAX_SHARED_SETS) this.#shared.set(identity, set);
    return set;
  }

  #ofTraits(thing: T): ByTraits {
    const traits = this.#lookup.traitsOf(thing);
    let known = this.#byTraits.get(traits);
    if (known) return known;
    const keys = [ANYONE, ...this.#lookup.keysOfTraits(thing)];
    const identity = JSON.stringify(keys);
    known = this.#byTraitKeys.get(identity) ?? this.#byTraitsAlone(thing, keys);
    if (this.#byTraitKeys.size < MAX_SHARED_SETS) this.#byTraitKeys.set(identity, known);
    this.#byTraits.set(traits, known);
    return known;
  }

  #byTraitsAlone(thing: T, keys: readonly string[]): ByTraits {
    const [selected, undecided]: [Rule[], Rule[]] = [[], []];
    for (const key of keys) {
      for (const rule of this.#byKey.get(key) ?? NO_RULES) {
        if (!has(this.#nameless, rule)) undecided.push(rule);
        else if (this.#lookup.selects(rule, thing)) selected.push(rule);
      }
    }
    return { selected, undecided, set: this.#setOf(selected) };
  }

  /** Things that the same rules select get the same object. It remembers nothing of the thing, so it suits long lists. */
  workOut(thing: T): RuleSet {
    const { selected, undecided, set } = this.#ofTraits(thing);
    const more = undecided.filter((rule) => this.#lookup.selects(rule, thing));
    for (const key of this.#lookup.keysOfName(thing)) {
      for (const rule of this.#byKey.get(key) ?? NO_RULES) if (this.#lookup.selects(rule, thing)) more.push(rule);
    }
    return more.length === 0 ? set : this.#setOf(selected.concat(more));
  }

  of(thing: T): RuleSet {
    let set = this.#known.get(thing);
    if (!set) this.#known.set(thing, (set = this.workOut(thing)));
    return set;
  }
}

const USER_LOOKUP: Lookup<Member> = {
  itemsOf: (rule) => rule.entry.who,
  keyOf: (item) => (item === '*' ? ANYONE : item),
  // The array of groups is the caller's, and may change.
  traitsOf: (user) => user,
  keysOfTraits: ({ groups }) => groups.map((group) => `group:${group}`),
  keysOfName: ({ name }) => [name],
  isAboutTraits: (item) => item.includes(':'),
  selects: (rule, user) => rule.who(user),
};

/** Keys are a name, `label=value`, `label=`, or the fixed part of a glob as `start*` or `*end`. */
function targetLookup(): Lookup<Target> {
  const startLengths = new Set<number>();
  const endLengths = new Set<number>();
  return {
    itemsOf: (rule) => rule.entry.targets ?? (rule.targets ? ['*'] : []),
    keyOf(item) {
      const term = item.replace(/&.*/s, '').trim();
      const [, label, value = ''] = /^(.*?)=(.*)$/s.exec(term) ?? [];
      if (label !== undefined) return `${label.trim()}=${isGlob(value) ? '' : value.trim()}`;
      const [start = '', ...rest] = targetKey(term).split(/[*?]/);
      const end = rest.at(-1);
      if (end === undefined) return start;
      if (start === '' && end === '') return ANYONE;
      if (start.length >= end.length) startLengths.add(start.length);
      else endLengths.add(end.length);
      return start.length >= end.length ? `${start}*` : `*${end}`;
    },
    traitsOf: ({ labels }) => labels,
    keysOfTraits: ({ labels }) =>
      Object.entries(labels).flatMap(([label, value]) => [`${label}=`, `${label}=${value}`]),
    keysOfName({ name }) {
      const keys = [name];
      for (const length of startLengths) keys.push(`${name.slice(0, length)}*`);
      for (const length of endLengths) keys.push(`*${name.slice(-length)}`);
      return keys;
    },
    isAboutTraits: (item) => item.split('&').every((term) => term.includes('=')),
    selects: (rule, target) => rule.targets?.(target) === true,
  };
}

/** Narrows the rules to those that name a user, a target (or the gateway) and an action, by intersecting three bit sets. */
export class RuleIndex {
  readonly rules: readonly Rule[];
  readonly #users: Selections<Member>;
  readonly #targets: Selections<Target>;
  readonly #onTarget = new Map<Action | 'any', RuleSet>();
  readonly #onGateway = new Map<Action | 'any', RuleSet>();
  /** For each rule. Policies that differ only in their targets share one index. */
  readonly #samples = new WeakMap<readonly Target[], Target[][]>();
  /** The rules with `approval`, by name. */
  readonly onRequest: ReadonlyMap<string, Rule>;
  /** The rules with `moderated`, by name. */
  readonly moderated: ReadonlyMap<string, Rule>;
  /** For each of those, the deny rule that stands in for it. */
  readonly restrictions: ReadonlyMap<Rule, Rule>;
  /** For each of those, the allow rule that its moderators have. */
  readonly moderatorsRights: readonly Rule[];
  readonly hasSharing: boolean;
  readonly #moderated: RuleSet;

  constructor(rules: readonly Rule[]) {
    this.rules = rules;
    this.onRequest = new Map(rules.filter(({ approval }) => approval).map((rule) => [rule.name, rule]));
    this.moderated = new Map(rules.filter(({ moderated }) => moderated).map((rule) => [rule.name, rule]));
    this.hasSharing = rules.some((rule) => rule.moderated || (!rule.denies && rule.onTarget & GUEST_ACTIONS));
    this.restrictions = new Map(Array.from(this.moderated.values(), (rule) => [rule, restrictionOf(rule)]));
    this.moderatorsRights = Array.from(this.moderated.values(), moderatorsRightOf);
    this.#moderated = emptySet(rules);
    for (const rule of this.moderated.values()) include(this.#moderated, rule);
    this.#users = new Selections(rules, USER_LOOKUP);
    this.#targets = new Selections(rules, targetLookup());
    for (const action of [...ACTIONS, 'any'] as const) {
      const bits = action === 'any' ? USEFUL_ACTIONS : actionBits(action);
      const [onTarget, onGateway] = [emptySet(rules), emptySet(rules)];
      for (const rule of rules) {
        if (rule.onTarget & bits) include(onTarget, rule);
        if (rule.onGateway & bits) include(onGateway, rule);
      }
      this.#onTarget.set(action, onTarget);
      this.#onGateway.set(action, onGateway);
    }
  }

  /** In the order written. Without a target, the rules about the gateway. */
  candidates(user: Member, target: Target | undefined, action: Action | 'any'): Rule[] {
    const ofAction = (target ? this.#onTarget : this.#onGateway).get(action) ?? emptySet([]);
    const ofUser = this.#users.of(user);
    const ofTarget = target ? this.#targets.of(target) : ofUser;
    return this.#inAll(ofAction, ofUser, ofTarget);
  }

  /** The `restrictions` that name a user. */
  restrictionsFor(user: Member): readonly Rule[] {
    if (this.moderated.size === 0) return NO_RULES;
    const ofUser = this.#users.of(user);
    return this.#inAll(this.#moderated, ofUser, ofUser).map((rule) => this.restrictions.get(rule)!);
  }

  /** The rules that name a user and some action on some target. */
  onTargetsFor(user: Member): Rule[] {
    const ofUser = this.#users.of(user);
    return this.#inAll(this.#onTarget.get('any')!, ofUser, ofUser);
  }

  /** Every rule that names a user. */
  naming(user: Member): Rule[] {
    const ofUser = this.#users.of(user);
    return this.#inAll(ofUser, ofUser, ofUser);
  }

  /** Whether a rule selects the targets for which `classOf` gave this. */
  selects(targetClass: object, rule: Rule): boolean {
    return has(targetClass as RuleSet, rule);
  }

  /** A few of the targets that a rule selects, no two of which have the same candidates. */
  samplesOf(rule: Rule, all: readonly Target[]): readonly Target[] {
    let samples = this.#samples.get(all);
    if (!samples) {
      this.#samples.set(all, (samples = this.rules.map(() => [])));
      const classes = new Map<RuleSet, Target>();
      for (const target of all) classes.set(this.#targets.workOut(target), target);
      const wanting = emptySet(this.rules).fill(-1);
      for (const [set, target] of classes) {
        for (const { index } of this.#inAll(wanting, set, set)) {
          if (samples[index]!.push(target) === MAX_SAMPLES) wanting[index >> 5]! &= ~(1 << (index & 31));
        }
      }
    }
    return samples[rule.index]!;
  }

  #inAll(first: RuleSet, second: RuleSet, third: RuleSet): Rule[] {
    const found: Rule[] = [];
    for (let word = 0; word < first.length; word++) {
      let bits = (first[word] ?? 0) & (second[word] ?? 0) & (third[word] ?? 0);
      for (; bits !== 0; bits &= bits - 1) {
        const rule = this.rules[word * 32 + 31 - Math.clz32(bits & -bits)];
        if (rule) found.push(rule);
      }
    }
    return found;
  }

  /** Targets for which this gives the same object have the same candidates. */
  classOf(target: Target): object {
    return this.#targets.workOut(target);
  }
}

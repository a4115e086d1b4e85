// Whether the rules leave a user anything at all. It is asked of every user at once, so it stops at the first rule that
// does, and tries only a few of that rule's targets.
import { datesHold } from '../rules/conditions.ts';
import type { Model } from './decide.ts';
import { usableLogins } from './entering.ts';
import { MAX_SAMPLES } from '../rules/rule-index.ts';
import { GUEST_ACTIONS, type Rule } from '../rules/rules.ts';
import type { Member } from '../rules/selectors.ts';
import type { Subject } from '../types.ts';

/** Rules by each item of their `who`. */
type RulesByItem = Map<string, { rule: Rule }[]>;

function byItem(rules: readonly Rule[]): RulesByItem {
  const items = rules.flatMap((rule) => rule.entry.who.map((item) => ({ rule, item: item.trim() })));
  return Map.groupBy(items, ({ item }) => item);
}

function* naming(rules: RulesByItem, user: Member, counts: (rule: Rule) => boolean): Generator<Rule> {
  for (const item of [user.name, ...user.groups.map((group) => `group:${group}`), '*']) {
    for (const { rule } of rules.get(item) ?? []) if (counts(rule) && rule.who(user)) yield rule;
  }
}

function coversAllTargets({ entry: { targets = ['*'] } }: Rule): boolean {
  return targets.includes('*') && !targets.some((item) => item.startsWith('!'));
}

export class Rights {
  readonly #model: Model;
  readonly #allows: RulesByItem;
  /** Only those that hold at every hour and from everywhere. */
  readonly #denies: RulesByItem;

  constructor(model: Model) {
    const { rules } = model.index;
    this.#model = model;
    this.#allows = byItem(rules.filter(({ denies }) => !denies));
    this.#denies = byItem(rules.filter(({ denies, sources, hours }) => denies && !sources && !hours));
  }

  has(subject: Omit<Subject, 'source'>, now: number): boolean {
    const { users, targets, index } = this.#model;
    const user = users.find(subject.user, subject.groups);
    if (!user) return false;
    if (targets.registrants.has(user.name)) return true;
    if ([...index.onRequest.values()].some(({ approval }) => approval!.by(user))) return true;
    if (index.moderatorsRights.some((rule) => now < rule.validUntil && rule.who(user))) return true;
    const denies = [...naming(this.#denies, user, (rule) => datesHold(rule, now))];
    const everywhere = denies.filter(coversAllTargets);
    const deniedOnGateway = denies.reduce((bits, rule) => bits | (rule.onGateway & ~rule.narrowed), 0);
    const deniedOnTargets = everywhere.reduce(
      (bits, rule) => (rule.logins ? bits : bits | (rule.onTarget & ~rule.narrowed)),
      0,
    );
    const isOpen = (rule: Rule): boolean =>
      ((rule.onGateway & ~deniedOnGateway) | (rule.onTarget & ~deniedOnTargets)) !== 0 &&
      now < rule.validUntil &&
      (!rule.mfa || subject.mfa === true);
    for (const rule of naming(this.#allows, user, isOpen)) {
      if (rule.onGateway !== 0 || rule.onTarget & GUEST_ACTIONS & ~deniedOnTargets) return true;
      const samples = index.samplesOf(rule, targets.all);
      // A deny of some targets may spare one that is not among the samples.
      const known = samples.length < MAX_SAMPLES ? denies : everywhere;
      if (samples.some((one) => usableLogins([rule, ...known.filter((deny) => deny.targets?.(one))], user)))
        return true;
    }
    return false;
  }
}

// Which rules are about a target. A pattern stands for many hosts, so a rule may be about only some of them.
import type { Model } from './decide.ts';
import type { Rule } from '../rules/rules.ts';
import { readTargetTerm, targetKey } from '../rules/selectors.ts';
import type { Target } from '../types.ts';
import { globMatches, isGlob } from '../values/glob.ts';

export const NONE = 0;
export const SOME = 1;
export const ALL = 2;

/** How many of a place's hosts a rule is about: one of the three above. */
export type Fit = (rule: Rule) => number;

export const isTemplate = ({ name, pattern }: Target): boolean => name === pattern;

/** The pattern that is written under just this name. */
export function patternNamed({ targets }: Model, name: string): { template: Target; port: number } | undefined {
  return targets.written.patterns.find(({ template }) => template.name === name);
}

/** True only if `outer` matches all that `inner` does. */
export function globCovers(outer: string, inner: string): boolean {
  return outer === inner || (!outer.includes('?') && globMatches(outer, inner));
}

/** False only if no text matches both. */
export function globsMayMeet(one: string, other: string): boolean {
  if (!isGlob(one)) return globMatches(other, one);
  if (!isGlob(other)) return globMatches(one, other);
  const [mine, theirs] = [one.split(/[*?]/), other.split(/[*?]/)];
  const [start, otherStart, end, otherEnd] = [mine[0]!, theirs[0]!, mine.at(-1)!, theirs.at(-1)!];
  return (
    (start.startsWith(otherStart) || otherStart.startsWith(start)) && (end.endsWith(otherEnd) || otherEnd.endsWith(end))
  );
}

function fitOfCondition({ targets }: Model, condition: string, template: Target): number {
  if (condition.includes('=')) return readTargetTerm(condition)(template) ? ALL : NONE;
  const name = targetKey(condition);
  if (globCovers(name, template.name)) return ALL;
  if (!globsMayMeet(name, template.name)) return NONE;
  return isGlob(name) || targets.find(name)?.pattern === template.name ? SOME : NONE;
}

function fitOfPattern(model: Model, rule: Rule, template: Target): number {
  let [included, excluded] = [NONE, NONE];
  for (const item of rule.entry.targets ?? (rule.targets ? ['*'] : [])) {
    const conditions = item.replace(/^!/, '').split('&');
    const fit = Math.min(...conditions.map((condition) => fitOfCondition(model, condition.trim(), template)));
    if (item.startsWith('!')) excluded = Math.max(excluded, fit);
    else included = Math.max(included, fit);
  }
  return Math.min(included, ALL - excluded);
}

/** Whether moderation may come to this target from another entry for its server. */
export function hasModeratedTwins({ index, targets }: Model, target: Target): boolean {
  if (index.moderated.size === 0) return false;
  return targets.servers.twinsOf(target).some((twin) => index.moderatorsRights.some((rule) => rule.targets!(twin)));
}

export function fitOn(model: Model, target: Target): Fit {
  if (isTemplate(target)) {
    const known = new Map<Rule, number>();
    return (rule) => known.get(rule) ?? known.set(rule, fitOfPattern(model, rule, target)).get(rule)!;
  }
  const { index } = model;
  const targetClass = index.classOf(target);
  const twins = index.moderated.size > 0 ? model.targets.servers.twinsOf(target) : [];
  return (rule) => (index.selects(targetClass, rule) || (rule.isStandIn && twins.some(rule.targets!)) ? ALL : NONE);
}

/** Targets for which this gives the same object have the same `Fit`. */
export function classOf(model: Model, target: Target): object {
  return isTemplate(target) || hasModeratedTwins(model, target) ? target : model.index.classOf(target);
}

export function isAbout(rules: readonly Rule[], fit: Fit | undefined): boolean {
  if (fit) for (const rule of rules) if (fit(rule) !== NONE) return true;
  return false;
}

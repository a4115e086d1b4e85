// Which rules are about a target. A pattern stands for many hosts, so a rule may be about only some of them.
import type { Model } from './decide.ts';
import { mayShareHosts, type Pattern, type WrittenTargets } from '../directory/written-targets.ts';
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

const conditionsOf = (item: string): string[] =>
  item
    .replace(/^!/, '')
    .split('&')
    .map((condition) => condition.trim());

function fitOfItem(model: Model, item: string, template: Target): number {
  return Math.min(...conditionsOf(item).map((condition) => fitOfCondition(model, condition, template)));
}

function fitOfPattern(model: Model, rule: Rule, template: Target): number {
  let [included, excluded] = [NONE, NONE];
  for (const item of rule.entry.targets ?? (rule.targets ? ['*'] : [])) {
    const fit = fitOfItem(model, item, template);
    if (item.startsWith('!')) excluded = Math.max(excluded, fit);
    else included = Math.max(included, fit);
  }
  return Math.min(included, ALL - excluded);
}

/** Whether a rule selects hosts of this pattern by a glob or label, so that nobody can list them and look them up. */
export function selectsUnnamed(model: Model, rule: Rule, pattern: Pattern): boolean {
  const { patterns } = model.targets.written;
  const preferred = patterns.slice(0, patterns.indexOf(pattern));
  const isOpen = (condition: string): boolean =>
    condition.includes('=') ||
    (isGlob(condition) && !preferred.some(({ template }) => globCovers(template.name, targetKey(condition))));
  const selects = (item: string): boolean =>
    !item.startsWith('!') && fitOfItem(model, item, pattern.template) !== NONE && conditionsOf(item).every(isOpen);
  return fitOfPattern(model, rule, pattern.template) !== NONE && rule.entry.targets!.some(selects);
}

/** A pattern whose hosts a moderated rule covers without selecting them all. */
export interface Spread {
  /** The pattern with the moderated hosts, for which this one's may be other names. It can be the same. */
  readonly from: string;
  /** The hosts that the rule excludes by name. */
  readonly except: readonly string[];
}

const knownSpreads = new WeakMap<WrittenTargets, WeakMap<Rule['entry'], ReadonlyMap<string, Spread>>>();

function* findSpreads(model: Model, rule: Rule): Generator<[string, Spread]> {
  const { patterns } = model.targets.written;
  const sources = patterns.filter((pattern) => selectsUnnamed(model, rule, pattern));
  const excluded = rule.entry.targets!.filter((item) => item.startsWith('!')).map((item) => item.slice(1).trim());
  for (const pattern of patterns) {
    const { name, via } = pattern.template;
    const source = sources.find((one) => one.template.via?.target === via?.target && mayShareHosts(one, pattern));
    if (!source || fitOfPattern(model, rule, pattern.template) === ALL) continue;
    const except = excluded.map(targetKey).filter((host) => model.targets.written.expand(host)?.pattern === name);
    yield [name, { from: source.template.name, except }];
  }
}

/** By the name of the pattern that a moderated rule spreads to. */
export function spreadsOf(model: Model, rule: Rule): ReadonlyMap<string, Spread> {
  const { written } = model.targets;
  const known = knownSpreads.get(written) ?? knownSpreads.set(written, new WeakMap()).get(written)!;
  return known.get(rule.entry) ?? known.set(rule.entry, new Map(findSpreads(model, rule))).get(rule.entry)!;
}

/**
 * How far a moderated rule covers a target as another name for what it selects. That is only where a user or a source
 * chooses the name: a written entry is moderated as it is denied or locked, by itself.
 */
export function fitAsAlias(model: Model, target: Target): Fit {
  if (model.index.moderated.size === 0 || (target.pattern ?? target.inventory) === undefined) return () => NONE;
  const twins = model.targets.servers.twinsOf(target);
  return (rule) => {
    if (twins.some(rule.targets!)) return ALL;
    const except = target.pattern ? spreadsOf(model, rule).get(target.pattern)?.except : undefined;
    if (!except || except.includes(target.name)) return NONE;
    return isTemplate(target) && except.length > 0 ? SOME : ALL;
  };
}

export function isModeratedAsAlias(model: Model, target: Target): boolean {
  const { restrictions } = model.index;
  return restrictions.size > 0 && [...restrictions.values()].some(fitAsAlias(model, target));
}

function fitAsWritten(model: Model, target: Target): Fit {
  if (isTemplate(target)) {
    const known = new Map<Rule, number>();
    return (rule) => known.get(rule) ?? known.set(rule, fitOfPattern(model, rule, target)).get(rule)!;
  }
  const { index } = model;
  const targetClass = index.classOf(target);
  return (rule) => (index.selects(targetClass, rule) ? ALL : NONE);
}

export function fitOn(model: Model, target: Target): Fit {
  const written = fitAsWritten(model, target);
  if (model.index.moderated.size === 0) return written;
  const asAlias = fitAsAlias(model, target);
  return (rule) => (rule.isStandIn ? Math.max(written(rule), asAlias(rule)) : written(rule));
}

/** Targets for which this gives the same object have the same `Fit`. */
export function classOf(model: Model, target: Target): object {
  return isTemplate(target) || isModeratedAsAlias(model, target) ? target : model.index.classOf(target);
}

export function isAbout(rules: readonly Rule[], fit: Fit | undefined): boolean {
  if (fit) for (const rule of rules) if (fit(rule) !== NONE) return true;
  return false;
}

// Whether a user may do anything at all on a target, and on which.
import { type Circumstances, circumstancesHold, loginTest, type Moment } from '../rules/conditions.ts';
import { byName } from '../directory/targets.ts';
import { isModeratedAsAlias } from './places.ts';
import { sampleLogin } from '../rules/logins.ts';
import { USEFUL_ACTIONS } from '../rules/rule-index.ts';
import type { Rule } from '../rules/rules.ts';
import type { Member } from '../rules/selectors.ts';
import type { Decision, ReachableTarget, Subject, Target, TargetRequest } from '../types.ts';
import { circumstancesOf, type Model } from './decide.ts';
import { bestGrant, grantedLogins, type Holdings, isStanding } from './grants.ts';
import { candidateLogins, chooseLogin, suggestedLogins } from './login-choice.ts';
import { moderationOn, refusal, restrictionsFor } from './moderation.ts';
import { grantOf, withLimitsOfReadings } from './terms.ts';
import { allowance, denial, describe, needsApproval, noRule } from './wording.ts';

/**
 * The allow rules that leave this login something to do once the deny rules are taken off, and the first of those.
 * `left` has the actions that no deny rule takes whole.
 */
export function usableRules(
  rules: readonly Rule[],
  login: string | undefined,
  user: Member,
): { allows: Rule[]; deny?: Rule; left: number } {
  const matching = rules.filter(loginTest(login, user));
  const denies = matching.filter((rule) => rule.denies && (rule.onTarget & ~rule.narrowed & USEFUL_ACTIONS) !== 0);
  const left = denies.reduce((bits, rule) => bits & ~(rule.onTarget & ~rule.narrowed), USEFUL_ACTIONS);
  const isModerated = denies.some(({ moderated }) => moderated);
  const isUsable = (rule: Rule): boolean =>
    !rule.denies && (rule.onTarget & left) !== 0 && !(isModerated && rule.approval?.terms.each);
  return { allows: matching.filter(isUsable), deny: denies[0], left };
}

/** The rules about a target that hold in these circumstances. */
export function rulesOn(model: Model, target: Target, circumstances: Circumstances): Rule[] {
  return model.index
    .candidates(circumstances.user, target, 'any')
    .filter((rule) => circumstancesHold(rule, circumstances))
    .concat(moderationOn(model, target, circumstances));
}

export function decideTarget(model: Model, subject: TargetRequest & Holdings, now: Moment): Decision {
  const circumstances = circumstancesOf(model, subject, now);
  if (typeof circumstances === 'string') return denial(circumstances);
  const { user } = circumstances;
  const request = { target: subject.target, login: subject.login };
  const target = model.targets.find(subject.target);
  if (!target) return noRule(request);
  const rules = rulesOn(model, target, circumstances);
  const judge = (login: string | undefined, isSample = false): Decision => {
    const named = isSample ? undefined : login;
    const { allows: usable, deny, left } = usableRules(rules, login, user);
    const standing = usable.filter(isStanding);
    const granted = standing[0] ? undefined : bestGrant(usable, subject, { target, login, actions: left }, now);
    const allows = granted ? [granted.rule] : standing;
    if (allows[0]) {
      const grant = withLimitsOfReadings(grantOf(allows, named, false), allows, rules, user);
      return allowance(allows[0], request, grant, granted?.id);
    }
    if (usable[0] || !deny) return needsApproval(request, usable, named);
    if (deny.moderated) return refusal(deny, `${describe(request, login)} needs a rule that allows a terminal`);
    return denial(`rule ${deny.name} denies ${describe(request, login)}`, deny);
  };
  const decision = chooseLogin(request, rules, candidateLogins(rules, user, grantedLogins(subject, target)), judge);
  if (decision.decision === 'allow' || !subject.isJump || subject.login !== undefined) return decision;
  const samples = sampleLogins(rules).map((login) => judge(login, true));
  const isLiftable = (one: Decision): boolean => one.decision === 'deny' && one.approval !== undefined;
  return samples.find((one) => one.decision === 'allow') ?? [decision, ...samples].find(isLiftable) ?? decision;
}

/** For each glob of the allow rules, a login that stands for all that it matches. */
function sampleLogins(rules: readonly Rule[]): string[] {
  const patterns = rules.flatMap((rule) => (rule.denies ? [] : (rule.logins?.included ?? [])));
  return patterns.filter(({ kind }) => kind === 'glob').map(({ text }) => sampleLogin(text));
}

/** The logins that these rules of one target propose and leave usable. Undefined when they leave the user nothing. */
export function usableLogins(rules: readonly Rule[], user: Member): string[] | undefined {
  const works = (login: string): boolean => usableRules(rules, login, user).allows.length > 0;
  const logins = Array.from(suggestedLogins(rules, user)).filter(works);
  return logins.length > 0 || sampleLogins(rules).some(works) ? logins : undefined;
}

/** Calls `workOut` once for all targets that have the same rules. With `who`, their moderation counts among those. */
export function byClass<Result>(
  model: Model,
  who: Circumstances | undefined,
  workOut: (target: Target) => Result,
): (target: Target) => Result {
  const isModerated = who !== undefined && restrictionsFor(model, who).length > 0;
  const known = new Map<object, Result>();
  return (target) => {
    const targetClass = isModerated && isModeratedAsAlias(model, target) ? target : model.index.classOf(target);
    if (!known.has(targetClass)) known.set(targetClass, workOut(target));
    return known.get(targetClass)!;
  };
}

export function* eachReachable(model: Model, subject: Subject, now: number, after = ''): Generator<ReachableTarget> {
  const circumstances = circumstancesOf(model, subject, now);
  if (typeof circumstances === 'string') return;
  const standingLogins = byClass(model, circumstances, (target) =>
    usableLogins(rulesOn(model, target, circumstances).filter(isStanding), circumstances.user),
  );
  // A grant may be for a host of a pattern.
  const hosts = new Set(subject.grants?.flatMap(({ target }) => target ?? []));
  const ofPatterns = [...hosts].flatMap((name) => model.targets.find(name) ?? []).filter(({ pattern }) => pattern);
  const { sorted } = model.targets;
  for (const target of ofPatterns.length > 0 ? sorted.concat(ofPatterns).sort(byName) : sorted) {
    if (target.name <= after) continue;
    const standing = standingLogins(target);
    const granted = hosts.has(target.name)
      ? grantedLogins(subject, target).filter(
          (login) => decideTarget(model, { ...subject, target: target.name, login }, now).decision === 'allow',
        )
      : undefined;
    const logins = granted?.length ? [...new Set([...(standing ?? []), ...granted])] : standing;
    if (logins) yield { target, logins };
  }
}

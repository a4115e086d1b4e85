// Whether the rules leave a user anything at all. It is asked of every user at once, so it samples a rule's targets.
import { datesHold } from './conditions.ts';
import { type Model, usableLogins } from './decide.ts';
import { MAX_SAMPLES } from './rule-index.ts';
import type { Rule } from './rules.ts';
import type { Subject } from './types.ts';

function coversAllTargets({ entry: { targets = ['*'] } }: Rule): boolean {
  return targets.includes('*') && !targets.some((item) => item.startsWith('!'));
}

export function hasRights({ users, targets, index }: Model, subject: Omit<Subject, 'source'>, now: number): boolean {
  const user = users.find(subject.user);
  if (!user) return false;
  if (targets.registrants.has(user.name)) return true;
  const counts = (rule: Rule): boolean =>
    rule.denies
      ? !rule.sources && !rule.hours && datesHold(rule, now)
      : now < rule.validUntil && (!rule.mfa || subject.mfa === true);

  const onGateway = index.candidates(user, undefined, 'any').filter(counts);
  const denied = onGateway.reduce((bits, rule) => (rule.denies ? bits | (rule.onGateway & ~rule.narrowed) : bits), 0);
  if (onGateway.some((rule) => !rule.denies && (rule.onGateway & ~denied) !== 0)) return true;

  const onTargets = index.onTargetsFor(user).filter(counts);
  const denies = onTargets.filter((rule) => rule.denies);
  return onTargets.some((rule) => {
    const samples = rule.denies ? [] : index.samplesOf(rule, targets.all);
    // A deny of some targets may spare one that is not among the samples.
    const known = samples.length < MAX_SAMPLES ? denies : denies.filter(coversAllTargets);
    return samples.some((target) => usableLogins([rule, ...known.filter((deny) => deny.targets?.(target))], user));
  });
}

// The tests that a rule puts to a request, once the index has found that it names the user, target and action.
import type { Ip } from '../values/address.ts';
import { patternAllows, patternDenies, type Endpoint } from './endpoints.ts';
import type { Rule } from './rules.ts';
import type { Action } from '../document/schema.ts';
import { AskedLogin } from './logins.ts';
import type { Member } from './selectors.ts';
import type { Target } from '../types.ts';

/** A time, or one of the two extremes: with all timed allow rules in force and no timed deny rule, or the reverse. */
export type Moment = number | 'best' | 'worst';

/** Who asks, from where and when. */
export interface Circumstances {
  readonly user: Member;
  /** The same person with their `linkedGroups`. */
  readonly linked?: Member | undefined;
  readonly source: Ip | undefined;
  readonly mfa: boolean;
  readonly now: Moment;
}

/** What is asked, in normal form. */
export interface Operation {
  readonly action: Action;
  readonly target: Target | undefined;
  /** The command or the subsystem. Undefined if there is none, or it is not UTF-8. */
  readonly text: string | undefined;
  readonly endpoint: Endpoint | undefined;
}

export function datesHold(rule: Rule, now: number): boolean {
  return now >= rule.validFrom && now < rule.validUntil;
}

export function hoursHold({ hours }: Rule, now: number): boolean {
  return !hours || hours.zone.isWithin(hours.windows, now);
}

/** An unknown source could be any, so it meets every deny rule and no allow rule. */
export function sourceHolds(rule: Rule, source: Ip | undefined): boolean {
  return !rule.sources || (source ? rule.sources(source) : rule.denies);
}

export function timeHolds(rule: Rule, now: Moment): boolean {
  if (!rule.timed) return true;
  return typeof now === 'number' ? datesHold(rule, now) && hoursHold(rule, now) : rule.denies === (now === 'worst');
}

export function circumstancesHold(rule: Rule, { source, mfa, now }: Circumstances): boolean {
  return (mfa || !rule.mfa) && sourceHolds(rule, source) && timeHolds(rule, now);
}

/** Gives the test of a rule's `logins`. Without a login, only the rules about every login pass. */
export function loginTest(login: string | undefined, { name }: Member): (rule: Rule) => boolean {
  if (login === undefined) return ({ logins }) => !logins;
  const asked = new AskedLogin(login, name);
  return ({ logins, denies }) => !logins || (denies ? asked.mayBeIn(logins) : asked.isIn(logins));
}

/** The command, subsystem, destination or bind. */
export function detailHolds(rule: Rule, { action, text, endpoint }: Operation): boolean {
  if (endpoint) {
    const patterns = action === 'connect' ? rule.destinations : rule.binds;
    if (!patterns) return rule.denies;
    const meets = rule.denies ? patternDenies : patternAllows;
    for (const pattern of patterns) if (meets(pattern, endpoint)) return true;
    return false;
  }
  const listed = action === 'exec' ? rule.commands : action === 'subsystem' ? rule.subsystems : undefined;
  return !listed || (text !== undefined && listed.has(text));
}

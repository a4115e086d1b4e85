// The conditions of rules, in words.
import type { Action } from '../document/schema.ts';
import { actionBits, NARROWING, type Rule, TERMINAL_ACTIONS } from '../rules/rules.ts';
import type { User } from '../types.ts';

const MAX_LISTED = 8;
const EVERY_ACTION = -1;

/** One thing that narrows an access. */
export interface Limit {
  readonly text: string;
  /** Equal for limits that mean the same, also where the text leaves something out. */
  readonly key: string;
  /** The actions that it concerns, one bit each. */
  readonly actions: number;
  /** The logins that it concerns. Default: all. */
  readonly logins?: readonly string[];
  /** A grant lifts it. */
  readonly isApproval?: boolean;
}

/** Words a list, or gives all of it in a fixed order for a key. */
type Listing = (items: readonly string[]) => string;

function shortList(items: readonly string[]): string {
  const more = items.length > MAX_LISTED ? ` and ${items.length - MAX_LISTED} more` : '';
  return items.slice(0, MAX_LISTED).join(', ') + more;
}

export function limit(word: (list: Listing) => string, actions = EVERY_ACTION): Limit {
  return { text: word(shortList), key: word((items) => JSON.stringify(items.toSorted())), actions };
}

export function actionsIn(rule: Rule, bits: number): Action[] {
  return rule.actions.filter((action) => actionBits(action) & bits);
}

/** Where from and when a rule holds. */
function circumstancesOf({ entry, validFrom }: Rule, now: number, list: Listing): string[] {
  const { sources, hours, validUntil } = entry;
  return [
    sources ? `from ${list(sources)}` : [],
    hours ? `during ${list(hours.times)} (${hours.timeZone})` : [],
    now < validFrom ? `starting ${entry.validFrom}` : [],
    validUntil === undefined ? [] : `until ${validUntil}`,
  ].flat();
}

function approvalOf({ approval }: Rule): Limit[] {
  if (!approval) return [];
  const { by, count, reasonOnly, each } = approval.terms;
  const what = each ? 'on request for each command' : 'on request';
  const word = (list: Listing): string =>
    reasonOnly ? `${what}, with a reason` : `${what}, approved by ${count} of ${list(by)}`;
  return [{ ...limit(word), isApproval: true }];
}

/** Of an allow rule, whatever the place. */
export function limitsOf(rule: Rule, user: User, now: number): Limit[] {
  const keys = circumstancesOf(rule, now, (items) => JSON.stringify(items.toSorted()));
  return [
    ...approvalOf(rule),
    ...(rule.invited ? [limit(() => "when the terminal's owner invites them")] : []),
    ...(rule.isStandIn ? [limit((list) => `as a moderator of the terminals of ${list(rule.entry.who)}`)] : []),
    ...(rule.mfa || user.mfa ? [limit(() => 'with a one-time code')] : []),
    ...circumstancesOf(rule, now, shortList).map((text, at) => ({ text, key: keys[at]!, actions: EVERY_ACTION })),
  ];
}

/** What an allow rule says of single actions on a target. */
export function detailLimitsOf({ entry, readOnly }: Rule): Limit[] {
  const lists = NARROWING.flatMap(([name, action]) => {
    const items = entry[name];
    return items ? limit((list) => `${action} only for ${list(items)}`, actionBits(action)) : [];
  });
  return readOnly ? [...lists, limit(() => 'sftp is read-only', actionBits('sftp'))] : lists;
}

/** What a moderated rule asks of the shells and commands that it covers, and of typing in others'. */
export function moderationBy(restriction: Rule, now: number, namesTargets: boolean): Limit[] {
  const { by, count } = restriction.moderated!.terms;
  const where = (list: Listing): string[] => placesOf(restriction, now, namesTargets, list);
  return [
    limit(
      (list) => [`only in a terminal, moderated by ${count} of ${list(by)}`, ...where(list)].join(' '),
      TERMINAL_ACTIONS,
    ),
    limit(
      (list) => [`join only in a terminal under rule ${restriction.name}`, ...where(list)].join(' '),
      actionBits('join'),
    ),
  ];
}

/** Of a tunnel that may lead to one of a moderated rule's targets. */
export function notToModerated(restriction: Rule, now: number): Limit {
  const { targets } = restriction.entry;
  return limit((list) =>
    [`not to the SSH port of the moderated ${list(targets!)}`, ...circumstancesOf(restriction, now, list)].join(' '),
  );
}

/** Where and when a deny rule holds. */
function placesOf(deny: Rule, now: number, namesTargets: boolean, list: Listing): string[] {
  const { targets, logins } = deny.entry;
  const where = namesTargets && targets ? [`on ${list(targets)}`] : [];
  return [...where, ...(logins ? [`as ${list(logins)}`] : []), ...circumstancesOf(deny, now, list)];
}

/** A deny rule that takes away a part of these actions, or all of them at some times. */
export function exceptionBy(deny: Rule, actions: number, now: number, namesTargets: boolean): Limit {
  const { entry } = deny;
  const word = (list: Listing, what: string): string => {
    const details = NARROWING.flatMap(([name, action]) =>
      entry[name] && actionBits(action) & actions ? `for ${list(entry[name])}` : [],
    );
    return [what, ...details, ...placesOf(deny, now, namesTargets, list)].join(' ');
  };
  const text = word(shortList, `rule ${deny.name} denies ${actionsIn(deny, actions).join(', ')}`);
  return { ...limit((list) => word(list, 'denied'), actions), text };
}

// What is valid in a policy but probably not what its author meant.
import type { Model } from '../decisions/decide.ts';
import { isGlob } from '../values/glob.ts';
import { type Path, type Problem, quote, type Report } from '../problems.ts';
import { warnOfOtherRoutes } from './routes.ts';
import { actionBits, FORWARDS, NARROWING, type Rule } from '../rules/rules.ts';
import type { Action, PolicyDocument } from '../document/schema.ts';
import { AskedLogin, sampleLogin } from '../rules/logins.ts';
import { warnOfApprovals } from './approvals.ts';
import { warnOfLogins } from './logins.ts';
import { warnOfSharing } from './sharing.ts';
import { warnOfTargetEntries } from './targets.ts';
import { warnOfTypos } from './typos.ts';

/** Selector tests spent on looking for limits that another rule lifts. A very large policy is searched in part. */
const MAX_OVERLAP_TESTS = 500_000;
const EMPTY_GROUP = 'no user is in this group';

function warnOfIdleParts({ entry, index, actions, denies }: Rule, report: Report): void {
  const at = (key: string): Path => ['rules', index, key];
  for (const [list, action] of [...NARROWING, ['readOnly', 'sftp'] as const]) {
    const isListed = actions.includes(action);
    if (entry[list] && !isListed) report.warn(at(list), `this has no effect, as the rule is not about ${action}`);
    if (!entry[list] && isListed && !denies && (actionBits(action) & FORWARDS) !== 0) {
      report.warn(at('allow'), `${action} allows nothing without "${list}"`);
    }
  }
  if (denies) return;
  if (!entry.targets && (entry.logins || (actionBits(...actions) & ~FORWARDS) !== 0)) {
    report.warn(
      at('allow'),
      'without "targets" the rule is about the gateway, where there are only connect and listen',
    );
  }
  if (entry.commands && actions.includes('shell'))
    report.warn(at('commands'), 'the shell that this rule allows runs any command');
  if (entry.readOnly && (actions.includes('shell') || (actions.includes('exec') && !entry.commands))) {
    report.warn(at('readOnly'), 'the shell or commands that this rule allows can still change files');
  }
}

/** The name or `group:NAME` that no user of the policy has, if that is what the warning says. */
export function unmatchedIn({ message, path }: Problem): string | undefined {
  if (message === EMPTY_GROUP) return `group:${path.slice('groups.'.length)}`;
  return /^no user matches "(.+)"/.exec(message)?.[1];
}

function warnOfUnknownUsers(path: Path, who: readonly string[], known: ReadonlySet<string>, report: Report): void {
  for (const [position, item] of who.entries()) {
    const term = item.replace(/^!/, '').trim();
    if (term === '*' || known.has(term)) continue;
    const advice = known.has(`group:${term}`) ? `: for the group, write group:${term}` : '';
    report.warn([...path, position], `no user matches ${quote(term)}${advice}`);
  }
}

function warnOfUnknownNames({ entry, index }: Rule, known: ReadonlySet<string>, report: Report): void {
  warnOfUnknownUsers(['rules', index, 'who'], entry.who, known, report);
  warnOfUnknownUsers(['rules', index, 'approval', 'by'], entry.approval?.by ?? [], known, report);
  warnOfUnknownUsers(['rules', index, 'moderated', 'by'], entry.moderated?.by ?? [], known, report);
}

/** Until every inventory has its list, any name or label may yet come. */
export function warnOfUnknownTargets({ index, targets }: Model, report: Report): void {
  if (targets.inventories.some(({ shown }) => !shown.list)) return;
  const known = new Map<string, Set<string>>();
  for (const sets of [
    targets.written.all.map(({ labels }) => labels),
    ...targets.inventories.map((one) => one.labelSets),
  ]) {
    for (const labels of sets) {
      for (const label in labels)
        if (!known.get(label)?.add(labels[label]!)) known.set(label, new Set([labels[label]!]));
    }
  }
  for (const { entry, index: at } of index.rules) {
    for (const [position, item] of entry.targets?.entries() ?? []) {
      for (const term of item.replace(/^!/, '').split('&')) {
        const equals = term.indexOf('=');
        const [label, value] = [term.slice(0, Math.max(0, equals)).trim(), term.slice(equals + 1).trim()];
        if (isGlob(term) || (equals < 0 ? targets.find(value) : known.get(label)?.has(value))) continue;
        report.warn(
          ['rules', at, 'targets', position],
          `no target matches ${quote(equals < 0 ? value : `${label}=${value}`)}`,
        );
      }
    }
  }
}

/** The actions by which `other` gives what `rule` holds back. */
function liftingActions(rule: Rule, other: Rule): Action[] {
  if (other.approval) return [];
  const lifting: Action[] = [];
  const limitsFiles = rule.readOnly && rule.actions.includes('sftp');
  if (limitsFiles && !other.readOnly) lifting.push('sftp');
  if (limitsFiles || (rule.commands && rule.actions.includes('exec')) || rule.approval?.terms.each) {
    lifting.push('shell');
    if (!other.commands) lifting.push('exec');
  }
  if (rule.approval) {
    const isWhole = (action: Action): boolean =>
      (other.narrowed & actionBits(action)) === 0 && !(action === 'sftp' && other.readOnly);
    lifting.push(...rule.actions.filter(isWhole));
    if (rule.actions.includes('shell') && !other.commands) lifting.push('exec');
  }
  return lifting.filter((action) => other.actions.includes(action));
}

function shareLogin(first: Rule, second: Rule, user: string): boolean {
  const covers = ({ logins: own }: Rule, { logins: others }: Rule): boolean =>
    own!.included.some(({ kind, text }) => {
      const sample = kind === 'own' ? user : kind === 'glob' ? sampleLogin(text) : text;
      const asked = new AskedLogin(sample, user);
      return asked.isIn(own!) && asked.isIn(others!);
    });
  return covers(first, second) || covers(second, first);
}

function warnOfLiftedLimits({ users, targets, index }: Model, report: Report): void {
  const allows = index.rules.filter((rule) => !rule.denies && rule.targets);
  let budget = MAX_OVERLAP_TESTS;
  for (const rule of allows.filter(({ readOnly, commands, approval }) => readOnly || commands || approval)) {
    if (budget < 0) return;
    const members = users.all.filter(rule.who);
    const hosts = targets.all.filter((target) => rule.targets?.(target));
    budget -= users.all.length + targets.all.length + allows.length;
    for (const other of allows) {
      const [action] = other === rule || budget < 0 ? [] : liftingActions(rule, other);
      if (!action) continue;
      budget -= members.length + hosts.length + 1;
      const user = members.find((member) => other.who(member) && shareLogin(rule, other, member.name));
      const target = user && hosts.find((host) => other.targets?.(host));
      if (!user || !target) continue;
      const message = `rule ${other.name} lifts this limit: it allows ${user.name} ${action} on ${target.name}`;
      report.warn(['rules', rule.index, rule.approval ? 'approval' : rule.readOnly ? 'readOnly' : 'commands'], message);
      break;
    }
  }
}

function warnOfDeniedNames(rules: readonly Rule[], report: Report): void {
  const byAddress = (rule: Rule): boolean =>
    rule.destinations?.some(({ kind }) => kind === 'network' || kind === 'any') ?? false;
  const open = rules.find((rule) => !rule.denies && byAddress(rule));
  for (const rule of rules) {
    if (!open || !rule.denies || byAddress(rule) || !rule.destinations?.some(({ kind }) => kind === 'name')) continue;
    const message = `denying a name does not deny its address, and rule ${open.name} allows addresses`;
    report.warn(['rules', rule.index, 'destinations'], message);
  }
}

export function findWarnings(model: Model, document: PolicyDocument, report: Report): void {
  // Users and `group:NAME` cannot be spelled alike, so one set holds both.
  const known = new Set<string>();
  for (const { name, groups } of [...model.users.all, ...model.users.workloads.values()]) {
    known.add(name);
    for (const group of groups) known.add(`group:${group}`);
  }
  for (const group of Object.keys(document.groups ?? {})) {
    if (!known.has(`group:${group}`)) report.warn(['groups', group], EMPTY_GROUP);
  }
  warnOfTargetEntries(model, document, report);
  for (const [role, who] of Object.entries(document.roles ?? {}))
    warnOfUnknownUsers(['roles', role], who ?? [], known, report);
  warnOfUnknownUsers(['agents', 'who'], document.agents?.who ?? [], known, report);
  for (const rule of model.index.rules) {
    warnOfIdleParts(rule, report);
    warnOfUnknownNames(rule, known, report);
  }
  if (model.targets.inventories.length === 0) warnOfUnknownTargets(model, report);
  warnOfTypos(model, document, report);
  warnOfLogins(model, report);
  warnOfApprovals(model, report);
  warnOfSharing(model, report);
  warnOfOtherRoutes(model, report);
  warnOfDeniedNames(model.index.rules, report);
  warnOfLiftedLimits(model, report);
}

import type { Ip } from '../values/address.ts';
import { readApproval, type RuleApproval } from './approval.ts';
import { type EndpointPattern, readEndpointPattern } from './endpoints.ts';
import { type LoginList, OWN_NAME, readLogins } from './logins.ts';
import { type Path, quote, type Report } from '../problems.ts';
import { type Action, ACTIONS, type RuleEntry } from '../document/schema.ts';
import { type Member, readSelector, readSourceTerm, readTargetTerm, readWhoTerm, type Selector } from './selectors.ts';
import { checkSharing, readModeration, type RuleModeration } from './sharing.ts';
import { readDuration, readInstant, readWindows, type Window, Zone } from '../values/time.ts';
import type { Target } from '../types.ts';

/** Each user and target in use keeps one bit for every rule. */
const MAX_RULES = 10_000;

export interface Rule {
  readonly entry: RuleEntry;
  readonly index: number;
  readonly name: string;
  readonly denies: boolean;
  readonly actions: readonly Action[];
  readonly who: Selector<Member>;
  /** Undefined when the rule is about no target. */
  readonly targets: Selector<Target> | undefined;
  /** The actions that it covers on its targets, one bit each. */
  readonly onTarget: number;
  /** The actions that it covers on the gateway. */
  readonly onGateway: number;
  /** The actions that it covers only for the commands, subsystems, destinations or binds that it lists. */
  readonly narrowed: number;
  /** Undefined for every login. */
  readonly logins: LoginList | undefined;
  readonly destinations: readonly EndpointPattern[] | undefined;
  readonly binds: readonly EndpointPattern[] | undefined;
  readonly commands: ReadonlySet<string> | undefined;
  readonly subsystems: ReadonlySet<string> | undefined;
  readonly readOnly: boolean;
  readonly sources: Selector<Ip> | undefined;
  readonly mfa: boolean;
  /** Whether it has dates or hours. */
  readonly timed: boolean;
  readonly validFrom: number;
  readonly validUntil: number;
  readonly hours: { readonly zone: Zone; readonly windows: readonly Window[] } | undefined;
  readonly idleTimeoutMs: number | undefined;
  readonly maxDurationMs: number | undefined;
  readonly record: RuleEntry['record'];
  readonly approval: RuleApproval | undefined;
  readonly invited: boolean;
  readonly moderated: RuleModeration | undefined;
  /** It is not written in the policy, but stands for an effect of the moderated rule with its name and index. */
  readonly isStandIn?: true;
}

export function actionBits(...actions: readonly Action[]): number {
  return actions.reduce((bits, action) => bits | (1 << ACTIONS.indexOf(action)), 0);
}

export const FORWARDS: number = actionBits('connect', 'listen');
export const GUEST_ACTIONS: number = actionBits('watch', 'join');
/** What can have a terminal, and so a moderator. */
export const TERMINAL_ACTIONS: number = actionBits('shell', 'exec');

/** The lists that narrow an action. */
export const NARROWING = [
  ['destinations', 'connect'],
  ['binds', 'listen'],
  ['commands', 'exec'],
  ['subsystems', 'subsystem'],
] as const;

const ALLOW_ONLY = [
  'readOnly',
  'mfa',
  'idleTimeout',
  'maxDuration',
  'record',
  'approval',
  'invited',
  'moderated',
] as const;
const LISTS = ['who', 'deny', 'targets', 'logins', 'sources', ...NARROWING.map(([list]) => list)] as const;

function checkCoherence(entry: RuleEntry, path: Path, report: Report): void {
  if (!entry.allow === !entry.deny) report.error(path, 'a rule needs either "allow" or "deny", and not both');
  if (entry.subsystems?.includes('sftp')) {
    report.error([...path, 'subsystems'], '"sftp" is an action of its own: list it under allow or deny');
  }
  checkSharing(entry, path, report);
  if (!entry.deny) return;
  for (const key of ALLOW_ONLY) {
    if (entry[key] !== undefined) report.error([...path, key], `"${key}" has no meaning in a deny rule`, 'key');
  }
  for (const key of LISTS) {
    if (entry[key]?.length === 0) report.error([...path, key], 'with this list empty the rule would deny nothing');
  }
}

/** Where a rule's actions apply. Without `targets`, an allow is about the gateway, and a deny reaches as far as it can. */
function scopeOf(entry: RuleEntry, narrowed: number): Pick<Rule, 'onTarget' | 'onGateway'> {
  const listed = actionBits(...(entry.deny ?? entry.allow ?? []));
  if (entry.deny) {
    if (entry.targets ?? entry.logins) return { onTarget: listed, onGateway: 0 };
    return { onTarget: listed & ~(narrowed & FORWARDS), onGateway: listed & FORWARDS };
  }
  const possible = entry.moderated ? listed & TERMINAL_ACTIONS : listed;
  const granted = possible & (entry.approval?.each ? actionBits('exec') : ~(FORWARDS & ~narrowed));
  return entry.targets ? { onTarget: granted, onGateway: 0 } : { onTarget: 0, onGateway: granted & FORWARDS };
}

function readHours(entry: RuleEntry, path: Path, report: Report, zones: Map<string, Zone>): Rule['hours'] {
  const zone = report.parse([...path, 'timeZone'], entry.hours?.timeZone, (name) => {
    if (!zones.has(name)) zones.set(name, new Zone(name));
    return zones.get(name);
  });
  const windows = report.parseEach([...path, 'times'], entry.hours?.times, readWindows)?.flat();
  return zone && windows && { zone, windows };
}

function readRule(entry: RuleEntry, index: number, report: Report, zones: Map<string, Zone>): Rule {
  const at = (key: keyof RuleEntry): Path => ['rules', index, key];
  checkCoherence(entry, ['rules', index], report);
  const denies = entry.deny !== undefined;
  const narrowed = actionBits(...NARROWING.filter(([list]) => entry[list]).map(([, action]) => action));
  const { onTarget, onGateway } = scopeOf(entry, narrowed);
  const targets = entry.targets ?? (denies ? ['*'] : undefined);
  const logins = entry.logins ?? (denies ? undefined : [OWN_NAME]);
  const validFrom = report.parse(at('validFrom'), entry.validFrom, readInstant) ?? -Infinity;
  const validUntil = report.parse(at('validUntil'), entry.validUntil, (text) => readInstant(text, 'end')) ?? Infinity;
  if (validFrom >= validUntil) report.error(at('validUntil'), 'the rule ends before it starts');
  return {
    entry,
    index,
    name: entry.name,
    denies,
    actions: entry.deny ?? entry.allow ?? [],
    who: readSelector(report, at('who'), entry.who, readWhoTerm),
    targets: targets && readSelector(report, at('targets'), targets, readTargetTerm),
    onTarget,
    onGateway,
    narrowed,
    logins: logins && readLogins(report, at('logins'), logins),
    destinations: report.parseEach(at('destinations'), entry.destinations, (text) =>
      readEndpointPattern(text.trim(), 1),
    ),
    binds: report.parseEach(at('binds'), entry.binds, (text) => readEndpointPattern(text.trim(), 0)),
    commands: entry.commands && new Set(entry.commands),
    subsystems: entry.subsystems && new Set(entry.subsystems),
    readOnly: entry.readOnly ?? false,
    sources: entry.sources && readSelector(report, at('sources'), entry.sources, readSourceTerm),
    mfa: entry.mfa ?? false,
    timed: (entry.validFrom ?? entry.validUntil ?? entry.hours) !== undefined,
    validFrom,
    validUntil,
    hours: readHours(entry, at('hours'), report, zones),
    idleTimeoutMs: report.parse(at('idleTimeout'), entry.idleTimeout, readDuration),
    maxDurationMs: report.parse(at('maxDuration'), entry.maxDuration, readDuration),
    record: entry.record,
    approval: denies ? undefined : readApproval(entry, at('approval'), report),
    invited: entry.invited ?? false,
    moderated: denies ? undefined : readModeration(entry, at('moderated'), report),
  };
}

/** A revised policy shares the entries that did not change. */
const alreadyRead = new WeakMap<RuleEntry, Rule>();

export function readRules(entries: readonly RuleEntry[], report: Report): Rule[] {
  if (entries.length > MAX_RULES) {
    report.error(['rules'], `there are ${entries.length} rules; the limit is ${MAX_RULES}`);
    return [];
  }
  const zones = new Map<string, Zone>();
  const names = new Set<string>();
  return entries.map((entry, index) => {
    if (names.has(entry.name)) report.error(['rules', index, 'name'], `another rule is named ${quote(entry.name)}`);
    names.add(entry.name);
    const known = alreadyRead.get(entry);
    if (known) return known.index === index ? known : { ...known, index };
    const rule = readRule(entry, index, report, zones);
    alreadyRead.set(entry, rule);
    return rule;
  });
}

// Rules for guests and moderators that do not do what they seem to.
import type { Model } from '../decisions/decide.ts';
import { portsOf } from '../decisions/moderated-tunnels.ts';
import { SSH_PORT } from '../directory/target-entry.ts';
import type { Path, Report } from '../problems.ts';
import { usableRules } from '../decisions/entering.ts';
import { isOwnPort } from '../directory/servers.ts';
import { isWithin } from '../directory/inventories.ts';
import { mayShareHosts, type Pattern } from '../directory/written-targets.ts';
import { ALL, type Fit, fitOn, NONE, selectsUnnamed, spreadsOf } from '../decisions/places.ts';
import { loginTest } from '../rules/conditions.ts';
import { destinationEndpoint, type EndpointPattern, patternAllows } from '../rules/endpoints.ts';
import { sampleLogin, suggestLogin } from '../rules/logins.ts';
import { actionBits, type Rule, TERMINAL_ACTIONS } from '../rules/rules.ts';
import type { Member } from '../rules/selectors.ts';
import { isGuestAction } from '../rules/sharing.ts';
import type { Target } from '../types.ts';
import { parseIp } from '../values/address.ts';
import { namesFewerThan } from './approvals.ts';

/** Tests of a rule against a user or target. A very large policy is searched in part, and is told so. */
const MAX_TESTS = 1_000_000;
/** Working out a user's logins on a target costs as much as this many. */
const LOGIN_TESTS = 10;
const [SHELL, JOIN, CONNECT] = [actionBits('shell'), actionBits('join'), actionBits('connect')];

/** A port, other than its SSH port, at which this destination has the target's host. */
function otherPort(pattern: EndpointPattern, { address }: Target, sshPorts: ReadonlySet<number>): number | undefined {
  if (pattern.kind === 'path' || !address) return undefined;
  let port = pattern.lowPort;
  while (sshPorts.has(port)) port++;
  const endpoint = destinationEndpoint({ host: address.host, port }, 'nobody');
  return typeof endpoint !== 'string' && patternAllows(pattern, endpoint) ? port : undefined;
}

class SharingCheck {
  readonly #model: Model;
  readonly #report: Report;
  readonly #allows: readonly Rule[];
  readonly #knownMembers = new Map<Rule, Member[]>();
  readonly #knownHosts = new Map<Rule, Target[]>();
  #tests = 0;

  constructor(model: Model, report: Report) {
    this.#model = model;
    this.#report = report;
    this.#allows = model.index.rules.filter(({ denies }) => !denies);
  }

  /** Nothing, once the search has cost too much. */
  #those<Item>(items: readonly Item[], fits: (item: Item) => unknown, cost = 1): Item[] {
    return (this.#tests += items.length * cost) > MAX_TESTS ? [] : items.filter(fits);
  }

  #warn({ index }: Rule, keys: Path, message: string): void {
    this.#report.warn(['rules', index, ...keys], message);
  }

  #members(rule: Rule): Member[] {
    const known = this.#knownMembers;
    return known.get(rule) ?? known.set(rule, this.#those(this.#model.users.all, rule.who)).get(rule)!;
  }

  #hosts(rule: Rule): Target[] {
    const [known, selects] = [this.#knownHosts, (target: Target): unknown => rule.targets?.(target)];
    return known.get(rule) ?? known.set(rule, this.#those(this.#model.targets.all, selects)).get(rule)!;
  }

  guests(rule: Rule): void {
    if (!rule.entry.logins && rule.actions.every(isGuestAction)) {
      const message = `without "logins" this is only for terminals of the guest's own login: write logins: ["*"] for all`;
      this.#warn(rule, ['allow'], message);
    }
    if ((rule.onTarget & JOIN) === 0 || rule.onTarget & SHELL) return;
    const [members, hosts] = [this.#members(rule), this.#hosts(rule)];
    const givesShell = (other: Rule): unknown =>
      other.onTarget & SHELL && this.#those(members, other.who)[0] && this.#those(hosts, other.targets!)[0];
    if (members[0] && hosts[0] && !this.#allows.some(givesShell) && this.#tests <= MAX_TESTS) {
      this.#warn(rule, ['allow'], 'join also needs the right to a shell there, which no rule gives these users');
    }
  }

  moderated(rule: Rule, restriction: Rule): void {
    const { by, count } = rule.moderated!.terms;
    const others = rule.actions.filter((action) => (actionBits(action) & TERMINAL_ACTIONS) === 0);
    if (others.length > 0) {
      this.#warn(rule, ['allow'], `a moderated rule allows only shell and exec, not ${others.join(', ')}`);
    }
    const members = this.#members(rule);
    const stranded = namesFewerThan(count, by)
      ? 'no terminal ever starts'
      : members
          .filter(({ name }) => namesFewerThan(count, by, name))
          .map(({ name }) => `${name} never gets a terminal`)[0];
    if (stranded) this.#warn(rule, ['moderated', 'by'], `"by" names too few other people, so ${stranded}`);
    this.#otherPorts(rule, restriction, members);
    for (const other of this.#allows) if (this.#isVoidedBy(restriction, other)) this.#voided(other, rule);
  }

  otherNames(rule: Rule, restriction: Rule): void {
    this.#patterns(rule, restriction);
    this.#otherEntries(rule, restriction, this.#members(rule));
    if (this.#tests <= MAX_TESTS) return;
    this.#warn(
      rule,
      ['targets'],
      'the policy is too large to search it for other names of these servers: check that yourself',
    );
  }

  /** Users choose the names of a pattern's hosts, so any of them may be another name for a moderated server. */
  #patterns(rule: Rule, restriction: Rule): void {
    const model = this.#model;
    const { written, inventories } = model.targets;
    for (const [name, { from }] of spreadsOf(model, restriction)) {
      const message =
        name === from
          ? `this moderates all of ${name}, since any of its names may lead to a selected host: name those hosts one by one, or exclude the pattern`
          : `this also moderates ${name}, since its names may lead to hosts of ${from}: give the two patterns "networks" that do not overlap`;
      this.#warn(rule, ['targets'], message);
    }
    if (written.patterns.length === 0) return;
    const fitOf = ({ template }: Pattern): Fit => fitOn(model, template);
    const selected = written.patterns.filter((pattern) => fitOf(pattern)(restriction) !== NONE);
    const hosts = this.#hosts(rule).filter(({ pattern }) => !pattern);
    for (const pattern of written.patterns) {
      const [{ template, port, networks }, fit] = [pattern, fitOf(pattern)];
      const isListedThere = inventories.some(({ bounds }) => bounds.port === port);
      if (!networks && isListedThere && (fit(restriction) !== ALL || selectsUnnamed(model, restriction, pattern))) {
        const message = `a host of ${template.name} and one of an inventory may be one server, moderated under only one name: give the pattern its "networks"`;
        this.#warn(rule, ['targets'], message);
      }
      if (fit(restriction) === ALL || !this.#allows.some((other) => other.onTarget && fit(other) !== NONE)) continue;
      const mayBeUnseen = (host: Target): boolean => {
        if (template.via) return isOwnPort(host, port);
        const ip = host.address && parseIp(host.address.host);
        return host.via !== undefined && host.address?.port === port && (!ip || isWithin(networks, ip));
      };
      const near =
        hosts.find(mayBeUnseen) ??
        selected.find((one) => (template.via ? one.port === port : one.template.via && mayShareHosts(one, pattern)))
          ?.template;
      if (!near) continue;
      const message = `a name in ${template.name} may lead to ${near.name} without a moderator, since the gateway cannot see what a hop resolves: moderate that pattern too, or replace it with entries`;
      this.#warn(rule, ['targets'], message);
    }
  }

  /** A login that the rule covers, and with which this user gets into the entry without any moderator. */
  #freeLogin(restriction: Rule, user: Member, entry: Target): string | undefined {
    const { index } = this.#model;
    // A deny rule or a moderated one that holds only at times, or only for some addresses, leaves the way open.
    const rules = [
      ...index.candidates(user, entry, 'any').filter((one) => !one.moderated),
      ...index.restrictionsFor(user).filter(fitOn(this.#model, entry)),
    ].filter(({ denies, timed, sources }) => !denies || !(timed || sources));
    const logins = [...rules, restriction].flatMap(({ logins }) => logins?.included ?? []);
    return logins
      .map((one) => suggestLogin(one, user.name) ?? sampleLogin(one.text))
      .find((login) => {
        const isFor = loginTest(login, user);
        const isFree = isFor(restriction) && !rules.some((one) => one.moderated && isFor(one));
        return isFree && usableRules(rules, login, user).allows.length > 0;
      });
  }

  /** The members of a group that no user of the policy is in come from a provider, and may be in any other too. */
  #identities(rule: Rule): Member[] {
    const { users } = this.#model;
    const groupsIn = ({ entry }: Rule): string[] =>
      entry.who.flatMap((item) => /^group:(.+)/.exec(item.trim())?.[1] ?? []);
    const groups = groupsIn(rule).filter((group) => !users.all.some((user) => user.groups.includes(group)));
    if (groups.length === 0) return [];
    return this.#allows.map((other) => users.find('someone', [...groups, ...groupsIn(other)])!).filter(rule.who);
  }

  #otherEntries(rule: Rule, restriction: Rule, members: readonly Member[]): void {
    const { servers } = this.#model.targets;
    let people: Member[] | undefined;
    const seen = new Set<Target>();
    for (const host of this.#hosts(rule)) {
      for (const entry of servers.twinsOf(host)) {
        if (seen.has(entry) || fitOn(this.#model, entry)(restriction) !== NONE) continue;
        seen.add(entry);
        people ??= [...members, ...this.#identities(rule)];
        const [user] = this.#those(people, (one) => this.#freeLogin(restriction, one, entry), LOGIN_TESTS);
        if (!user) continue;
        const message = `${user.name} can log in as ${this.#freeLogin(restriction, user, entry)} without a moderator through ${entry.name}, which has the same address and port as ${host.name}: add it to "targets", or deny it`;
        this.#warn(rule, ['targets'], message);
      }
    }
  }

  #voided(rule: Rule, by: Rule): void {
    this.#warn(
      rule,
      ['allow'],
      `this allows nothing: rule ${by.name} moderates these accounts, so only a terminal runs there`,
    );
  }

  #isVoidedBy(restriction: Rule, rule: Rule): boolean {
    const needsNoTerminal = rule.approval?.terms.each || (rule.onTarget & ~restriction.onTarget) === 0;
    return Boolean(needsNoTerminal) && this.#covers(restriction, rule);
  }

  /** Whether the restriction always holds on every account that the rule is for. */
  #covers(restriction: Rule, rule: Rule): boolean {
    if (restriction.timed || rule.onTarget === 0) return false;
    const isCovered = (user: Member): boolean =>
      restriction.who(user) &&
      rule.logins!.included.every(({ kind, text }) =>
        loginTest(kind === 'own' ? user.name : kind === 'glob' ? sampleLogin(text) : text, user)(restriction),
      );
    const [members, hosts] = [this.#members(rule), this.#hosts(rule)];
    return members.length > 0 && hosts.length > 0 && members.every(isCovered) && hosts.every(restriction.targets!);
  }

  #otherPorts(rule: Rule, restriction: Rule, members: readonly Member[]): void {
    // A forward from a moderated account is refused.
    const tunnels = this.#those(
      this.#allows,
      (other) => other.onGateway & CONNECT || (other.onTarget & CONNECT && !this.#covers(restriction, other)),
    );
    const theirs = tunnels.filter((other) => this.#those(members, other.who).length > 0);
    if (theirs.length === 0) return;
    const [hosts, sshPorts] = [this.#hosts(rule), new Set([SSH_PORT, ...portsOf(this.#model, rule)])];
    for (const other of theirs) {
      const portAt = (host: Target): number | undefined =>
        other.destinations!.map((one) => otherPort(one, host, sshPorts)).find((port) => port !== undefined);
      const [host] = this.#those(hosts, portAt);
      if (!host) continue;
      const message = `rule ${other.name} allows tunnels to other ports of ${host.name}, such as ${portAt(host)}, and nobody moderates those`;
      return this.#warn(rule, ['moderated'], message);
    }
  }
}

export function warnOfSharing(model: Model, report: Report): void {
  const { index } = model;
  if (!index.hasSharing) return;
  const check = new SharingCheck(model, report);
  // These matter most, so they are searched for first.
  for (const [rule, restriction] of index.restrictions) check.otherNames(rule, restriction);
  for (const rule of index.rules) {
    if (rule.moderated) check.moderated(rule, index.restrictions.get(rule)!);
    else if (!rule.denies && rule.targets && rule.actions.some(isGuestAction)) check.guests(rule);
  }
}

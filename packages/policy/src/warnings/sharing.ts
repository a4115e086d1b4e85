// Rules for guests and moderators that do not do what they seem to.
import type { Model } from '../decisions/decide.ts';
import { portsOf } from '../decisions/moderated-tunnels.ts';
import { SSH_PORT } from '../directory/target-entry.ts';
import type { Path, Report } from '../problems.ts';
import { fitOn, SOME } from '../decisions/places.ts';
import { loginTest } from '../rules/conditions.ts';
import { destinationEndpoint, type EndpointPattern, patternAllows } from '../rules/endpoints.ts';
import { sampleLogin } from '../rules/logins.ts';
import { actionBits, type Rule, TERMINAL_ACTIONS } from '../rules/rules.ts';
import type { Member } from '../rules/selectors.ts';
import { isGuestAction } from '../rules/sharing.ts';
import type { Target } from '../types.ts';
import { isGlob } from '../values/glob.ts';
import { namesFewerThan } from './approvals.ts';

/** Tests of a rule against a user or target. A very large policy is searched in part. */
const MAX_TESTS = 1_000_000;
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
  #tests = 0;

  constructor(model: Model, report: Report) {
    this.#model = model;
    this.#report = report;
    this.#allows = model.index.rules.filter(({ denies }) => !denies);
  }

  /** Nothing, once the search has cost too much. */
  #those<Item>(items: readonly Item[], fits: (item: Item) => unknown): Item[] {
    return (this.#tests += items.length) > MAX_TESTS ? [] : items.filter(fits);
  }

  #warn({ index }: Rule, keys: Path, message: string): void {
    this.#report.warn(['rules', index, ...keys], message);
  }

  #members(rule: Rule): Member[] {
    return this.#those(this.#model.users.all, rule.who);
  }

  #hosts(rule: Rule): Target[] {
    return this.#those(this.#model.targets.all, (target) => rule.targets?.(target));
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
    for (const { template } of this.#model.targets.written.patterns) {
      // The gateway looks up the hosts that a rule names one by one.
      if (
        !rule.entry.targets!.some((item) => isGlob(item) || item.includes('!')) ||
        fitOn(this.#model, template)(rule) !== SOME
      )
        continue;
      const message = `only some hosts of ${template.name} are moderated, and another DNS name for one of them is not: give them entries of their own`;
      this.#warn(rule, ['targets'], message);
    }
    this.#otherPorts(rule, members);
    for (const other of this.#allows) if (this.#isVoidedBy(restriction, other)) this.#voided(other, rule);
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
    if (restriction.timed || rule.onTarget === 0 || !needsNoTerminal) return false;
    const isCovered = (user: Member): boolean =>
      restriction.who(user) &&
      rule.logins!.included.every(({ kind, text }) =>
        loginTest(kind === 'own' ? user.name : kind === 'glob' ? sampleLogin(text) : text, user)(restriction),
      );
    const [members, hosts] = [this.#members(rule), this.#hosts(rule)];
    return members.length > 0 && hosts.length > 0 && members.every(isCovered) && hosts.every(restriction.targets!);
  }

  #otherPorts(rule: Rule, members: readonly Member[]): void {
    const tunnels = this.#those(this.#allows, (other) => (other.onGateway | other.onTarget) & CONNECT);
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
  for (const rule of index.rules) {
    if (rule.moderated) check.moderated(rule, index.restrictions.get(rule)!);
    else if (!rule.denies && rule.targets && rule.actions.some(isGuestAction)) check.guests(rule);
  }
}

import { printable } from '@sallyport/ssh';
import { parseIp, readPort, splitHostPort } from '../values/address.ts';
import {
  type Circumstances,
  datesHold,
  detailHolds,
  hoursHold,
  loginTest,
  type Moment,
  sourceHolds,
  type Operation,
} from '../rules/conditions.ts';
import { circumstancesOf, decide, type Model, operationOf } from './decide.ts';
import { decideTarget } from './entering.ts';
import { suggestedLogins } from './login-choice.ts';
import { fitOn } from './places.ts';
import type { Holdings } from './grants.ts';
import { InvalidValue, type Path, quote, type Report } from '../problems.ts';
import { actionBits, NARROWING, type Rule } from '../rules/rules.ts';
import type { PolicyDocument, Question } from '../document/schema.ts';
import { readInstant } from '../values/time.ts';
import type { Bind, Explanation, HostPort, Request, Target } from '../types.ts';

/** Of a rule's list, when it is named as what a request lacked. */
const MAX_LISTED = 5;

/** The fields of a question that belong to one action, and whether that action needs them. */
const DETAILS = [
  ['command', 'exec', false],
  ['subsystem', 'subsystem', true],
  ['destination', 'connect', true],
  ['address', 'connect', false],
  ['bind', 'listen', true],
] as const;

function readEndpoint(text: string, lowestPort: 0 | 1): Bind {
  if (text.startsWith('/')) return { path: text };
  const [host, port] = splitHostPort(text);
  if (port === undefined) throw new InvalidValue(`${quote(text)} is not HOST:PORT or the path of a socket`);
  return { host, port: readPort(port, lowestPort) };
}

function readIp(text: string): string {
  if (parseIp(text)) return text;
  throw new InvalidValue(`${quote(text)} is not an IP address`);
}

/** Turns a question into the request that the gateway would make. It is of use only if nothing was reported. */
export function readQuestion(
  model: Model,
  question: Question,
  path: Path,
  report: Report,
  identityGroups?: Request['groups'],
): { request: Request & Holdings; at: number | undefined } {
  const { user, action, target, login, command, subsystem, approved } = question;
  const groups = model.users.workloads.get(user)?.groups ?? identityGroups;
  for (const [field, owner, needed] of DETAILS) {
    if (question[field] !== undefined && action !== owner) report.error([...path, field], `this goes with ${owner}`);
    if (question[field] === undefined && action === owner && needed) report.error(path, `${owner} needs "${field}"`);
  }
  const endpoint = report.parse([...path, 'destination'], question.destination, (text) => readEndpoint(text, 1));
  const address = report.parse([...path, 'address'], question.address, readIp);
  const request = {
    user,
    groups,
    source: report.parse([...path, 'source'], question.source, readIp),
    mfa: question.mfa ?? model.users.find(user, groups)?.mfa,
    approved,
    terminal: question.terminal ?? action === 'shell',
    invited: question.invited,
    action,
    target,
    login,
    command,
    subsystem,
    destination: endpoint && 'host' in endpoint ? { ...endpoint, address } : endpoint,
    bind: report.parse([...path, 'bind'], question.bind, (text) => readEndpoint(text, 0)),
  };
  return { request, at: report.parse([...path, 'at'], question.at, readInstant) };
}

function listed(items: readonly string[] = []): string {
  const more = items.length > MAX_LISTED ? ` and ${items.length - MAX_LISTED} more` : '';
  return items.slice(0, MAX_LISTED).join(', ') + more || 'none';
}

function detailLack(rule: Rule, operation: Operation): string {
  const [list] = NARROWING.find(([, action]) => action === operation.action) ?? NARROWING[0];
  const { endpoint } = operation;
  const onlyGuarded = endpoint && detailHolds(rule, { ...operation, endpoint: { ...endpoint, needs: 'nothing' } });
  if (onlyGuarded) return 'a loopback or link-local destination must be named outright, not by a wildcard or a name';
  const hint =
    endpoint?.name !== undefined && !endpoint.ip && !operation.target ? '; give "address" to try its networks' : '';
  return `its ${list} are ${listed(rule.entry[list])}${hint}`;
}

/** What keeps an allow rule from matching, each with how far off that makes it. */
function lacksOf(
  rule: Rule,
  operation: Operation,
  { login, invited }: Request,
  circumstances: Circumstances,
): [number, string][] {
  const { user, source, mfa, now } = circumstances;
  const { entry } = rule;
  const { target, action } = operation;
  const lacks: [number, string][] = [];
  if (!rule.who(user)) lacks.push([4, `it is for ${listed(entry.who)}`]);
  if (!entry.targets !== !target) {
    lacks.push([5, target ? 'it has no targets, so it is about the gateway' : 'it is about targets, not the gateway']);
  } else if (target && !rule.targets?.(target)) {
    lacks.push([3, `its targets are ${listed(entry.targets)}`]);
  }
  if ((actionBits(...rule.actions) & actionBits(action)) === 0)
    lacks.push([2, `it allows ${listed(rule.actions)}, not ${action}`]);
  else if (!detailHolds(rule, operation)) lacks.push([1, detailLack(rule, operation)]);
  const hasLogin = login === undefined ? !suggestedLogins([rule], user).next().done : loginTest(login, user)(rule);
  if (target && entry.targets && !hasLogin) lacks.push([1, `its logins are ${listed(entry.logins ?? [user.name])}`]);
  if (!sourceHolds(rule, source)) {
    lacks.push([1, `its sources are ${listed(entry.sources)}${source ? '' : ', and no source was given'}`]);
  }
  if (rule.mfa && !mfa) lacks.push([1, 'it needs a TOTP code']);
  if (rule.invited && !invited) lacks.push([1, "it needs an invitation from the terminal's owner"]);
  if (typeof now !== 'number') return lacks;
  if (!datesHold(rule, now)) {
    lacks.push([
      1,
      now < rule.validFrom ? `it starts at ${entry.validFrom}` : `it was valid until ${entry.validUntil}`,
    ]);
  }
  if (!hoursHold(rule, now)) lacks.push([1, `its hours are ${listed(entry.hours?.times)} in ${entry.hours?.timeZone}`]);
  return lacks;
}

function nearestMiss(model: Model, request: Request, target: Target | undefined, now: Moment): Explanation['nearest'] {
  const circumstances = circumstancesOf(model, request, now);
  const operation = operationOf(request, target, 'nobody');
  if (typeof circumstances === 'string' || typeof operation === 'string') return undefined;
  let nearest: Explanation['nearest'];
  let least = Infinity;
  for (const rule of model.index.rules) {
    const lacks = rule.denies ? [] : lacksOf(rule, operation, request, circumstances);
    const distance = lacks.reduce((sum, [weight]) => sum + weight, 0);
    if (distance === 0 || distance >= least) continue;
    least = distance;
    nearest = { rule: rule.name, lacks: lacks.map(([, text]) => printable(text)) };
  }
  return nearest;
}

/** The targets at a forward's destination, as far as can be told without DNS. */
function targetsAtDestination({ targets }: Model, { target, destination }: Request): Target[] {
  if (!destination || !('host' in destination)) return [];
  const { host, port, address = host } = destination;
  const named = targets.find(host);
  const byName = named && (port === 22 || port === named.address?.port) ? [named] : [];
  const vantages = [...new Set([target, undefined])];
  return [...byName, ...vantages.flatMap((via) => [...targets.at(host, port, via), ...targets.at(address, port, via)])];
}

export function targetsIn(model: Model, request: Request): string[] {
  return [request.target ?? [], targetsAtDestination(model, request).map(({ name }) => name)].flat();
}

/** The target as which the gateway would inspect this tunnel. */
function inspectedTarget(model: Model, request: Request): Target | undefined {
  if (request.target !== undefined) return undefined;
  return targetsAtDestination(model, request).find(({ jump }) => jump !== 'opaque');
}

/** As `decide`, with the tunnels that the gateway does not treat as tunnels. */
function answer(model: Model, request: Request, now: Moment): Explanation {
  const inspected = inspectedTarget(model, request);
  if (inspected) {
    const decision = decideTarget(model, { ...request, target: inspected.name, isJump: true }, now);
    return {
      ...decision,
      reason: `this is the target ${inspected.name}, so the jump is inspected: ${decision.reason}`,
    };
  }
  const decision = decide(model, request, now, 'nobody');
  const { destination, target } = request;
  if (decision.decision === 'deny' || target !== undefined || !destination || !('host' in destination)) return decision;
  const suspect = suspectedTarget(model, destination);
  if (!suspect) return decision;
  return { decision: 'deny', rule: null, reason: `this could be ${suspect}, so no plain tunnel may reach it` };
}

function suspectedTarget(
  { targets }: Model,
  endpoint: HostPort & { address?: string | undefined },
): string | undefined {
  const { host, port, address = host } = endpoint;
  if (parseIp(address) && targets.couldBePatternHost(address, port))
    return 'a host of a pattern target or an inventory';
  if ([host, address].some((one) => targets.at(one, port, undefined).length > 0)) return undefined;
  return [host, address].some((one) => targets.isBehindHop(one, port)) ? 'a target behind a hop' : undefined;
}

/** A moderator needs no rule for `watch`, in the terminals that are under their rule. */
function asModerator(model: Model, request: Request, now: Moment): Rule | undefined {
  const target = request.action === 'watch' && model.targets.find(request.target ?? '');
  if (!target) return undefined;
  const moderates = ({ name }: Rule): boolean =>
    decide(model, { ...request, moderates: name }, now).decision === 'allow';
  return model.index.moderatorsRights.filter(fitOn(model, target)).find(moderates);
}

export function explain(model: Model, request: Request, now: Moment): Explanation {
  const decision = answer(model, request, now);
  if (decision.decision === 'allow' || decision.rule !== null || decision.approval) return decision;
  const target = request.target === undefined ? undefined : model.targets.find(request.target);
  if (request.target !== undefined && !target && model.users.find(request.user, request.groups)) {
    return { ...decision, reason: `the policy has no target ${quote(request.target)}` };
  }
  const moderated = asModerator(model, request, now);
  if (moderated) {
    return {
      ...decision,
      reason: `${decision.reason}, except as a moderator of the terminals under rule ${moderated.name}`,
    };
  }
  const isPlainMiss = decision.reason.startsWith('no rule allows');
  const nearest = isPlainMiss ? nearestMiss(model, request, target, now) : undefined;
  if (!nearest) return decision;
  const reason = `${decision.reason}; nearest is rule ${nearest.rule}, but ${nearest.lacks.join(', and ')}`;
  return { ...decision, reason, nearest };
}

/** Whether the answer may change once every inventory has its list. */
function awaitsHosts(model: Model, request: Request): boolean {
  const { target, destination } = request;
  const waiting = model.targets.inventories.filter(({ shown }) => !shown.list);
  if (waiting.length === 0) return false;
  if (target !== undefined) return !model.targets.find(target);
  if (!destination || !('host' in destination) || targetsAtDestination(model, request).length > 0) return false;
  const ip = parseIp(destination.address ?? destination.host);
  return waiting.some(({ bounds }) => [22, bounds.port].includes(destination.port) && (!ip || bounds.accepts(ip)));
}

export function countSkipped(model: Model, tests: PolicyDocument['tests'] = [], report: Report): number {
  return tests.filter((test) => awaitsHosts(model, readQuestion(model, test, [], report).request)).length;
}

/**
 * A test without `at` must hold at every time. Otherwise a policy that was accepted on Friday could keep the gateway
 * from starting on Sunday. In a policy that `wasAccepted`, maybe by a version that decided otherwise, failures only warn.
 */
export function runTests(model: Model, tests: PolicyDocument['tests'] = [], report: Report, wasAccepted = false): void {
  const fail = (path: Path, message: string): void =>
    wasAccepted ? report.warn(path, message) : report.error(path, message);
  for (const [index, test] of tests.entries()) {
    const path = ['tests', index];
    const errorsBefore = report.errors.length;
    const { request, at } = readQuestion(model, test, path, report, test.identityGroups);
    if (report.errors.length > errorsBefore || awaitsHosts(model, request)) continue;
    if (!model.users.find(test.user, request.groups))
      report.warn([...path, 'user'], `the policy has no user ${quote(test.user)}`);
    if (test.target !== undefined && !model.targets.find(test.target)) {
      report.warn([...path, 'target'], `the policy has no target ${quote(test.target)}`);
    }
    const moments: Moment[] = at === undefined ? ['best', 'worst'] : [at];
    const failing = moments.filter((moment) => {
      const given = answer(model, request, moment);
      const approval = test.expect === 'approval' && given.decision === 'deny' ? given.approval : undefined;
      const { decision, rule } = approval ? { decision: 'approval', rule: approval.rule } : given;
      return decision !== test.expect || (test.rule !== undefined && rule !== test.rule);
    });
    if (failing[0] === undefined || report.isFull) continue;
    if (failing.length < moments.length) {
      fail(path, 'the result of this test depends on the time: say when with "at"');
    } else {
      const { decision, reason } = explain(model, request, failing[0]);
      const wanted = test.rule === undefined ? test.expect : `${test.expect} by rule ${test.rule}`;
      fail(path, `test failed: expected ${wanted}, got ${decision} (${reason})`);
    }
  }
}

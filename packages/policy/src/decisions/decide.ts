import { isUtf8 } from 'node:buffer';
import { printable } from '@sallyport/ssh';
import { formatHostPort, parseIp } from '../values/address.ts';
import {
  type Circumstances,
  circumstancesHold,
  detailHolds,
  loginTest,
  type Moment,
  type Operation,
} from '../rules/conditions.ts';
import {
  bindEndpoint,
  destinationEndpoint,
  patternMayAllow,
  type Endpoint,
  type Resolver,
} from '../rules/endpoints.ts';
import { bestGrant, grantedLogins, ruleToAsk, type Standing } from './grants.ts';
import { type RuleIndex, USEFUL_ACTIONS } from '../rules/rule-index.ts';
import { actionBits, type Rule } from '../rules/rules.ts';
import { AskedLogin, loginFault, sampleLogin, suggestLogin } from '../rules/logins.ts';
import type { Member } from '../rules/selectors.ts';
import type { TargetDirectory } from '../directory/targets.ts';
import type { Decision, Grant, HostPort, ReachableTarget, Request, Subject, Target, TargetRequest } from '../types.ts';
import type { UserDirectory } from '../directory/users.ts';

/** The compiled parts of a policy. */
export interface Model {
  readonly users: UserDirectory;
  readonly targets: TargetDirectory;
  readonly index: RuleIndex;
}

/** Of a host, path or name that a reason repeats. */
const MAX_SHOWN_LENGTH = 256;
const SFTP = actionBits('sftp');

function denial(reason: string, rule?: Rule): Decision {
  return { decision: 'deny', rule: rule?.name ?? null, reason: printable(reason) };
}

function shown(text: string | undefined): string {
  return text?.slice(0, MAX_SHOWN_LENGTH) ?? '';
}

/** Such as `connect to db:5432 on web1 as deploy`. Commands are left out: they are long, and may hold secrets. */
export function describe(request: Partial<Request>, login: string | undefined): string {
  const { action = 'access', target } = request;
  const endpoint = action === 'connect' ? request.destination : action === 'listen' ? request.bind : undefined;
  let text = action === 'subsystem' ? `subsystem ${shown(request.subsystem)}` : action;
  if (endpoint) {
    const where =
      'path' in endpoint ? shown(endpoint.path) : formatHostPort(shown(endpoint.host) || '*', endpoint.port);
    text += ` ${action === 'connect' ? 'to' : 'at'} ${where}`;
  }
  if (target !== undefined) text += ` ${action === 'access' ? 'to' : 'on'} ${shown(target)}`;
  return target === undefined || login === undefined ? text : `${text} as ${shown(login)}`;
}

function noRule(request: Partial<Request>): Decision {
  return denial(`no rule allows ${describe(request, request.login)}`);
}

/** `rules` are allow rules that would match with a grant. */
function needsApproval(request: Partial<Request>, rules: readonly Rule[], login: string | undefined): Decision {
  const approval = ruleToAsk(rules, request.action === 'exec')?.approval!.terms;
  if (!approval) return noRule(request);
  const needs = approval.reasonOnly ? 'a reason' : 'approval';
  const reason = printable(`${describe(request, login)} needs ${needs}, under rule ${approval.rule}`);
  return { decision: 'deny', rule: null, reason, approval: { ...approval, login } };
}

/** Gives the circumstances, or why this session may do nothing at all. */
export function circumstancesOf({ users }: Model, subject: Subject, now: Moment): Circumstances | string {
  if (typeof now === 'number' ? !Number.isFinite(now) : now !== 'best' && now !== 'worst') {
    throw new TypeError('A decision needs the time, in milliseconds since the epoch');
  }
  const user = users.find(subject.user, subject.groups);
  if (!user) return `the policy has no user ${shown(subject.user)}`;
  const mfa = subject.mfa === true;
  if (user.mfa && !mfa) return `${user.name} must give a TOTP code at login`;
  return { user, source: subject.source === undefined ? undefined : parseIp(subject.source), mfa, now };
}

function commandText(command: Request['command']): string | undefined {
  if (typeof command !== 'object') return command;
  return isUtf8(command) ? Buffer.from(command.buffer, command.byteOffset, command.length).toString() : undefined;
}

/** Gives the request in normal form, or why it can never be allowed. */
export function operationOf(request: Request, target: Target | undefined, resolver: Resolver): Operation | string {
  const { action, destination, bind, subsystem } = request;
  if (action === 'register') return 'a rule cannot allow registering';
  let endpoint: Endpoint | string | undefined;
  if (action === 'connect') {
    endpoint = destination
      ? destinationEndpoint(destination, target ? 'target' : resolver)
      : 'connect needs a destination';
  } else if (action === 'listen') {
    endpoint = bind ? bindEndpoint(bind) : 'listen needs a bind';
  } else if (request.target === undefined) {
    return `${action} needs a target: the gateway itself only forwards`;
  }
  if (typeof endpoint === 'string') return endpoint;
  if (action !== 'subsystem') return { action, target, text: commandText(request.command), endpoint };
  if (subsystem === 'sftp') return { action: 'sftp', target, text: undefined, endpoint };
  // A server that ignores case, or stops reading at a NUL, would take other spellings for sftp.
  const isName = subsystem !== undefined && /^[!-~]+$/.test(subsystem) && subsystem.toLowerCase() !== 'sftp';
  return isName ? { action, target, text: subsystem, endpoint } : 'the subsystem has no valid name';
}

function shorter(a: number | undefined, b: number | undefined): number | undefined {
  return a === undefined || (b !== undefined && b < a) ? b : a;
}

/** One rule without `readOnly` allows writing. Of the timeouts that the rules state, the shortest applies. */
function grantOf(allows: readonly Rule[], login: string | undefined, isSftp: boolean): Grant {
  let writes = !isSftp;
  let keystrokes = false;
  let input: boolean | undefined;
  let unlimited = false;
  let idleTimeoutMs: number | undefined;
  let maxDurationMs: number | undefined;
  for (const rule of allows) {
    writes ||= !rule.readOnly && (rule.onTarget & SFTP) !== 0;
    idleTimeoutMs = shorter(idleTimeoutMs, rule.idleTimeoutMs);
    maxDurationMs = shorter(maxDurationMs, rule.maxDurationMs);
    if (!rule.record) continue;
    keystrokes ||= rule.record.keystrokes === true;
    unlimited ||= rule.record.unlimited === true;
    if (input !== true) input = rule.record.input ?? input;
  }
  return {
    login,
    readOnly: !writes,
    record: { keystrokes, input: input ?? true, unlimited },
    idleTimeoutMs,
    maxDurationMs,
  };
}

/**
 * A login that only a glob admits may be another spelling of one that has a rule of its own, as `root:x` is of `root`.
 * So that rule's timeouts and recording hold for it too.
 */
function withLimitsOfReadings(grant: Grant, allows: readonly Rule[], rules: readonly Rule[], user: Member): Grant {
  if (grant.login === undefined) return grant;
  const asked = new AskedLogin(grant.login, user.name);
  if (allows.some(({ logins }) => logins && asked.isNamedIn(logins))) return grant;
  let { idleTimeoutMs, maxDurationMs } = grant;
  const record = { ...grant.record };
  for (const rule of rules) {
    const hasLimits = (rule.idleTimeoutMs ?? rule.maxDurationMs ?? rule.record) !== undefined;
    if (!hasLimits || !rule.logins || !asked.mayBeIn(rule.logins)) continue;
    idleTimeoutMs = shorter(idleTimeoutMs, rule.idleTimeoutMs);
    maxDurationMs = shorter(maxDurationMs, rule.maxDurationMs);
    for (const option of ['keystrokes', 'input', 'unlimited'] as const)
      record[option] ||= rule.record?.[option] === true;
  }
  return { ...grant, record, idleTimeoutMs, maxDurationMs };
}

function allowance(rule: Rule, request: Partial<Request>, grant: Grant, grantId?: string): Decision {
  const how = `${grant.readOnly ? ', read-only' : ''}${rule.approval ? `, with ${grantId ? `grant ${grantId}` : 'a grant'}` : ''}`;
  const reason = printable(`rule ${rule.name} allows ${describe(request, grant.login)}${how}`);
  return { decision: 'allow', rule: rule.name, reason, grant, ...(grantId !== undefined && { grantId }) };
}

const isStanding = ({ approval }: Rule): boolean => !approval;

/** The logins that allow rules propose, in order, each once. */
export function* suggestedLogins(rules: readonly Rule[], user: Member): Generator<string> {
  const seen = new Set<string>();
  for (const rule of rules) {
    const { denies, logins } = rule;
    if (denies || !logins) continue;
    for (const pattern of logins.included) {
      const login = suggestLogin(pattern, user.name);
      if (login === undefined || seen.has(login)) continue;
      if (logins.excluded.length > 0 && !new AskedLogin(login, user.name).isIn(logins)) continue;
      seen.add(login);
      yield login;
    }
  }
}

/** A grant does not change the login that a user gets without naming one. */
function* candidateLogins(rules: readonly Rule[], user: Member, granted: readonly string[]): Generator<string> {
  if (rules.every(isStanding)) return yield* suggestedLogins(rules, user);
  yield* new Set([...suggestedLogins(rules.filter(isStanding), user), ...granted, ...suggestedLogins(rules, user)]);
}

/**
 * Judges the login asked for or else each proposed one, until one is allowed. Failing that, gives the first denial that
 * a request could lift, or else the first.
 */
function chooseLogin(
  request: Partial<Request>,
  rules: readonly Rule[],
  logins: Iterable<string>,
  judge: (login: string | undefined) => Decision,
): Decision {
  if (request.login !== undefined) {
    const fault = loginFault(request.login);
    return fault ? denial(`the login is not a valid name: ${fault}`) : judge(request.login);
  }
  let first: Decision | undefined;
  let liftable: Decision | undefined;
  for (const login of logins) {
    const decision = judge(login);
    if (decision.decision === 'allow') return decision;
    if (decision.approval) liftable ??= decision;
    first ??= decision;
  }
  if (liftable) return liftable;
  first ??= judge(undefined);
  const needsLogin = first.rule === null && rules.some((rule) => !rule.denies && rule.logins?.included.length);
  return needsLogin ? denial(`${describe(request, undefined)} needs a login to be named`) : first;
}

function decideRegistration(request: Request, target: Target | undefined): Decision {
  const what = `${request.user} to register ${shown(request.target)}`;
  if (target?.registeredBy !== request.user) return denial(`the policy does not allow ${what}`);
  return { decision: 'allow', rule: null, reason: `registeredBy allows ${what}`, grant: grantOf([], undefined, false) };
}

export function decide(
  model: Model,
  request: Request & Standing,
  now: Moment,
  resolver: Resolver = 'gateway',
): Decision {
  const circumstances = circumstancesOf(model, request, now);
  if (typeof circumstances === 'string') return denial(circumstances);
  const { user } = circumstances;
  const target = request.target === undefined ? undefined : model.targets.find(request.target);
  if (request.action === 'register') return decideRegistration(request, target);
  if (request.target !== undefined && !target) return noRule(request);
  const operation = operationOf(request, target, resolver);
  if (typeof operation === 'string') return denial(operation);

  const rules = model.index
    .candidates(user, target, operation.action)
    .filter((rule) => detailHolds(rule, operation) && circumstancesHold(rule, circumstances));
  const judge = (login: string | undefined): Decision => {
    const matching = target ? rules.filter(loginTest(login, user)) : rules;
    const deny = matching.find((rule) => rule.denies);
    if (deny) {
      const byDoubt =
        operation.endpoint?.mayBe === 'anything' && operation.endpoint.name !== undefined && deny.narrowed !== 0;
      const hint = byDoubt ? '; where addresses are denied, a name that the gateway cannot resolve is too' : '';
      return denial(`rule ${deny.name} denies ${describe(request, login)}${hint}`, deny);
    }
    const isSftp = operation.action === 'sftp';
    const standing = matching.filter(isStanding);
    // A grant is used, and named, only where it adds something.
    const adds = (rule: Rule): boolean =>
      standing.length === 0 || (isSftp && !rule.readOnly && standing.every(({ readOnly }) => readOnly));
    const onRequest = matching.filter((rule) => rule.approval && adds(rule));
    const asked = { target, login, actions: actionBits(operation.action), request };
    const granted = bestGrant(onRequest, request, asked, now);
    const allows = granted ? [...standing, granted.rule] : standing;
    const grant = grantOf(allows, login, isSftp);
    const decisive = isSftp ? allows.find((rule) => rule.readOnly === grant.readOnly) : allows[0];
    if (!decisive) return needsApproval(request, onRequest, login);
    return allowance(decisive, request, withLimitsOfReadings(grant, allows, rules, user), granted?.id);
  };
  if (!target) return judge(undefined);
  return chooseLogin(request, rules, candidateLogins(rules, user, grantedLogins(request, target)), judge);
}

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
  return { allows: matching.filter((rule) => !rule.denies && (rule.onTarget & left) !== 0), deny: denies[0], left };
}

/** The rules about a target that hold in these circumstances. */
export function rulesOn({ index }: Model, target: Target, circumstances: Circumstances): Rule[] {
  return index.candidates(circumstances.user, target, 'any').filter((rule) => circumstancesHold(rule, circumstances));
}

export function decideTarget(model: Model, subject: TargetRequest & Standing, now: Moment): Decision {
  const circumstances = circumstancesOf(model, subject, now);
  if (typeof circumstances === 'string') return denial(circumstances);
  const { user } = circumstances;
  const request = { target: subject.target, login: subject.login };
  const target = model.targets.find(subject.target);
  if (!target) return noRule(request);
  const rules = rulesOn(model, target, circumstances);
  const judge = (login: string | undefined, shown = login): Decision => {
    const { allows: usable, deny, left } = usableRules(rules, login, user);
    const standing = usable.filter(isStanding);
    const granted = standing[0] ? undefined : bestGrant(usable, subject, { target, login, actions: left }, now);
    const allows = granted ? [granted.rule] : standing;
    if (allows[0]) {
      const grant = withLimitsOfReadings(grantOf(allows, shown || undefined, false), allows, rules, user);
      return allowance(allows[0], request, grant, granted?.id);
    }
    if (usable[0] || !deny) return needsApproval(request, usable, shown || undefined);
    return denial(`rule ${deny.name} denies ${describe(request, login)}`, deny);
  };
  const decision = chooseLogin(request, rules, candidateLogins(rules, user, grantedLogins(subject, target)), judge);
  if (decision.decision === 'allow' || !subject.isJump || subject.login !== undefined) return decision;
  const samples = sampleLogins(rules).map((login) => judge(login, ''));
  const isLiftable = (one: Decision): boolean => one.decision === 'deny' && one.approval !== undefined;
  return samples.find((one) => one.decision === 'allow') ?? [decision, ...samples].find(isLiftable) ?? decision;
}

export function mayResolve(model: Model, subject: Subject, { host, port }: HostPort, now: number): boolean {
  const circumstances = circumstancesOf(model, subject, now);
  const endpoint = destinationEndpoint({ host, port }, 'nobody');
  if (typeof circumstances === 'string' || typeof endpoint === 'string') return false;
  return model.index.candidates(circumstances.user, undefined, 'connect').some(
    (rule) =>
      !rule.denies &&
      rule.destinations?.some((pattern) => patternMayAllow(pattern, endpoint)) &&
      circumstancesHold(rule, circumstances) &&
      // Else a name that nobody approved would reach the resolver.
      (!rule.approval ||
        bestGrant([rule], subject, { actions: actionBits('connect'), request: { destination: { host, port } } }, now)),
  );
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

/** Calls `workOut` once for all targets that have the same rules. */
export function byClass<Result>({ index }: Model, workOut: (target: Target) => Result): (target: Target) => Result {
  const known = new Map<object, Result>();
  return (target) => {
    const targetClass = index.classOf(target);
    if (!known.has(targetClass)) known.set(targetClass, workOut(target));
    return known.get(targetClass)!;
  };
}

export function reachableTargets(model: Model, subject: Subject, now: number): ReachableTarget[] {
  const circumstances = circumstancesOf(model, subject, now);
  if (typeof circumstances === 'string') return [];
  const standingLogins = byClass(model, (target) =>
    usableLogins(rulesOn(model, target, circumstances).filter(isStanding), circumstances.user),
  );
  // A grant may be for a host of a pattern.
  const hosts = new Set(subject.grants?.flatMap(({ target }) => target ?? []));
  const ofPatterns = [...hosts].flatMap((name) => model.targets.find(name) ?? []).filter(({ pattern }) => pattern);
  const reachable: ReachableTarget[] = [];
  for (const target of [...model.targets.all, ...ofPatterns]) {
    const standing = standingLogins(target);
    const granted = grantedLogins(subject, target).filter(
      (login) => decideTarget(model, { ...subject, target: target.name, login }, now).decision === 'allow',
    );
    const logins = granted.length > 0 ? [...new Set([...(standing ?? []), ...granted])] : standing;
    if (logins) reachable.push({ target, logins });
  }
  return reachable.sort((a, b) => (a.target.name < b.target.name ? -1 : 1));
}

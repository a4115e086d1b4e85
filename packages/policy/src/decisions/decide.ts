import { isUtf8 } from 'node:buffer';
import { parseIp } from '../values/address.ts';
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
import type { RuleIndex } from '../rules/rule-index.ts';
import { actionBits, type Rule } from '../rules/rules.ts';
import type { TargetDirectory } from '../directory/targets.ts';
import type { Decision, HostPort, Request, Subject, Target } from '../types.ts';
import type { UserDirectory } from '../directory/users.ts';
import { bestGrant, grantedLogins, type Holdings, isStanding } from './grants.ts';
import { candidateLogins, chooseLogin } from './login-choice.ts';
import { decideModerator } from './guests.ts';
import { tunnelRefusal } from './moderated-tunnels.ts';
import { isInTerminal, moderationOn, refusal, refusalBy } from './moderation.ts';
import { grantOf, underModeration, withLimitsOfReadings } from './terms.ts';
import { allowance, denial, describe, needsApproval, noRule, shown } from './wording.ts';

/** The compiled parts of a policy. */
export interface Model {
  readonly users: UserDirectory;
  readonly targets: TargetDirectory;
  readonly index: RuleIndex;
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
  const linked = subject.linkedGroups && users.find(user.name, subject.linkedGroups);
  return { user, linked, source: subject.source === undefined ? undefined : parseIp(subject.source), mfa, now };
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

function decideRegistration(request: Request, target: Target | undefined): Decision {
  const what = `${request.user} to register ${shown(request.target)}`;
  if (target?.registeredBy !== request.user) return denial(`the policy does not allow ${what}`);
  return { decision: 'allow', rule: null, reason: `registeredBy allows ${what}`, grant: grantOf([], undefined, false) };
}

export function decide(
  model: Model,
  request: Request & Holdings,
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
    .filter((rule) => detailHolds(rule, operation) && circumstancesHold(rule, circumstances))
    .filter(
      ({ invited, moderated }) => (!invited || request.invited === true) && (!moderated || isInTerminal(request)),
    );
  const moderation = target ? moderationOn(model, target, circumstances) : [];
  const judge = (login: string | undefined): Decision => {
    const matching = target ? rules.filter(loginTest(login, user)) : rules;
    const deny = matching.find((rule) => rule.denies);
    if (deny) {
      const byDoubt =
        operation.endpoint?.mayBe === 'anything' && operation.endpoint.name !== undefined && deny.narrowed !== 0;
      const hint = byDoubt ? '; where addresses are denied, a name that the gateway cannot resolve is too' : '';
      return denial(`rule ${deny.name} denies ${describe(request, login)}${hint}`, deny);
    }
    if (request.action === 'watch' && request.moderates !== undefined) return decideModerator(model, request, login);
    const covering = moderation.length === 0 ? moderation : moderation.filter(loginTest(login, user));
    const refused = refusalBy(covering, request, login);
    if (refused) return refused;
    const isSftp = operation.action === 'sftp';
    const standing = matching.filter(isStanding);
    // A grant is used, and named, only where it adds something.
    const adds = (rule: Rule): boolean =>
      standing.length === 0 || (isSftp && !rule.readOnly && standing.every(({ readOnly }) => readOnly));
    const offered = matching.filter((rule) => rule.approval && adds(rule));
    // An approved command runs without a terminal.
    const onRequest = covering[0] ? offered.filter(({ approval }) => !approval!.terms.each) : offered;
    if (offered[0] && !onRequest[0]) return refusal(covering[0]!, 'a single approved command cannot run there');
    // Only those who could open it learn what a tunnel leads to.
    const closed = (standing[0] ?? offered[0]) && tunnelRefusal(model, request, target, circumstances);
    if (closed) return closed;
    const asked = { target, login, actions: actionBits(operation.action), request };
    const granted = bestGrant(onRequest, request, asked, now);
    const allows = granted ? [...standing, granted.rule] : standing;
    const grant = grantOf(allows, login, isSftp);
    const decisive = isSftp ? allows.find((rule) => rule.readOnly === grant.readOnly) : allows[0];
    if (!decisive) return needsApproval(request, onRequest, login);
    const terms = withLimitsOfReadings(grant, allows, rules, user);
    return allowance(
      decisive,
      request,
      isInTerminal(request) ? underModeration(terms, [...covering, ...allows]) : terms,
      granted?.id,
    );
  };
  if (!target) return judge(undefined);
  return chooseLogin(request, rules, candidateLogins(rules, user, grantedLogins(request, target)), judge);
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

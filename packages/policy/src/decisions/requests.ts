// What a user may ask for.
import { printable } from '@sallyport/ssh';
import type { Action } from '../document/schema.ts';
import { type Circumstances, circumstancesHold, detailHolds, loginTest } from '../rules/conditions.ts';
import { bindEndpoint, destinationEndpoint, patternMayAllow } from '../rules/endpoints.ts';
import { loginFault } from '../rules/logins.ts';
import { USEFUL_ACTIONS } from '../rules/rule-index.ts';
import { actionBits, type Rule } from '../rules/rules.ts';
import { isGuestAction } from '../rules/sharing.ts';
import type { HostPort, Policy, Requestable, Subject, Target, Wish } from '../types.ts';
import { formatHostPort } from '../values/address.ts';
import { circumstancesOf, type Model } from './decide.ts';
import { byClass, rulesOn, usableLogins, usableRules } from './entering.ts';
import { endpointHost, ruleToAsk } from './grants.ts';
import { suggestedLogins } from './login-choice.ts';
import { tunnelRefusal } from './moderated-tunnels.ts';
import { describe } from './wording.ts';

type Outcome = ReturnType<Policy['decideWish']>;

const actionsIn = (rule: Rule, bits: number): Action[] => rule.actions.filter((action) => actionBits(action) & bits);

export function* eachRequestable(model: Model, subject: Subject, now: number): Generator<Requestable> {
  const circumstances = circumstancesOf(model, subject, now);
  if (typeof circumstances === 'string') return;
  const { user } = circumstances;
  const theirs = [...model.index.onRequest.values()].filter(
    (rule) => rule.who(user) && circumstancesHold(rule, circumstances),
  );
  const onGateway = theirs
    .filter((rule) => rule.onGateway !== 0)
    .map((rule) => {
      const actions = actionsIn(rule, rule.onGateway);
      const endpoints = actions.flatMap((action) => rule.entry[action === 'connect' ? 'destinations' : 'binds'] ?? []);
      return { approval: rule.approval!.terms, actions, logins: [], endpoints };
    });
  yield* onGateway;
  if (onGateway.length === theirs.length) return;
  const offersOn = byClass(model, circumstances, (target) => {
    const rules = rulesOn(model, target, circumstances);
    const denies = rules.filter((rule) => rule.denies);
    return rules.flatMap((rule) => {
      const logins = rule.approval && usableLogins([rule, ...denies], user);
      const refused = denies.find(({ moderated, logins }) => moderated && !logins)?.onTarget ?? 0;
      const actions = actionsIn(rule, rule.onTarget & ~refused);
      return logins ? { approval: rule.approval!.terms, actions, logins, endpoints: [] } : [];
    });
  });
  for (const target of model.targets.sorted) {
    for (const { approval, actions, logins, endpoints } of offersOn(target)) {
      yield { approval, actions, logins, endpoints, target };
    }
  }
}

function fits({ approval, name, actions }: Rule, wish: Wish): boolean {
  if (!approval || name !== (wish.rule ?? name)) return false;
  return (wish.actions ?? []).every((action) => actions.includes(action));
}

function noRule(wish: Wish, what: string): string {
  const under = wish.rule === undefined ? 'no rule lets' : `rule ${wish.rule} does not let`;
  return `${under} you ask for ${what}${wish.actions ? ` with ${wish.actions.join(', ')}` : ''}`;
}

function onGateway(model: Model, circumstances: Circumstances, wish: Wish, asked: HostPort): Outcome {
  const where = formatHostPort(asked.host, asked.port);
  for (const action of ['connect', 'listen'] as const) {
    const endpoint = action === 'connect' ? destinationEndpoint(asked, 'nobody') : bindEndpoint(asked);
    if (typeof endpoint === 'string' || wish.actions?.some((one) => one !== action)) continue;
    const operation = { action, target: undefined, text: undefined, endpoint };
    // The address of a name is checked when the tunnel opens.
    const mayResolveTo = ({ denies, destinations }: Rule): boolean =>
      action === 'connect' && !denies && !endpoint.ip && destinations!.some((one) => patternMayAllow(one, endpoint));
    const rules = model.index
      .candidates(circumstances.user, undefined, action)
      .filter((rule) => circumstancesHold(rule, circumstances) && (detailHolds(rule, operation) || mayResolveTo(rule)));
    const rule = ruleToAsk(
      rules.filter((one) => fits(one, wish)),
      false,
    );
    if (!rule) continue;
    const deny = rules.find(({ denies }) => denies);
    if (deny) return `rule ${deny.name} denies ${where}, and no grant lifts that`;
    const closed = tunnelRefusal(
      model,
      { user: circumstances.user.name, action, destination: asked },
      undefined,
      circumstances,
    );
    if (closed) return closed.reason;
    const scope = { endpoint: { host: endpointHost(asked.host)!, port: asked.port }, actions: [action] };
    return { ...scope, approval: rule.approval!.terms };
  }
  return noRule(wish, where);
}

/** Watching and joining are asked for by name, so that a plain request for a target never comes to them. */
function isGuestsWish({ index }: Model, { actions, rule }: Wish): boolean {
  return (actions ?? index.onRequest.get(rule ?? '')?.actions)?.every(isGuestAction) ?? false;
}

function asGuest({ index }: Model, circumstances: Circumstances, wish: Wish, target: Target): Outcome | undefined {
  const { user } = circumstances;
  const rulesFor = (action: Action): Rule[] =>
    index.candidates(user, target, action).filter((rule) => circumstancesHold(rule, circumstances));
  const rules = [...new Set([...rulesFor('watch'), ...rulesFor('join')])];
  const offered = rules.filter((rule) => fits(rule, wish));
  for (const login of wish.login === undefined ? suggestedLogins(offered, user) : [wish.login]) {
    const isForLogin = loginTest(login, user);
    const rule = ruleToAsk(offered.filter(isForLogin), false);
    const isLeft = (action: Action): boolean => !rulesFor(action).some((one) => one.denies && isForLogin(one));
    const actions = (wish.actions ?? rule?.actions ?? []).filter(isLeft);
    if (rule && actions.length > 0) return { target: target.name, login, actions, approval: rule.approval!.terms };
  }
  return undefined;
}

function onTarget(model: Model, circumstances: Circumstances, wish: Wish): Outcome {
  const { user } = circumstances;
  const what = describe({ target: wish.target ?? '' }, wish.login);
  const target = model.targets.find(wish.target ?? '');
  if (!target) return noRule(wish, what);
  const fault = wish.login === undefined ? undefined : loginFault(wish.login);
  if (fault) return `the login is not a valid name: ${fault}`;
  if (isGuestsWish(model, wish)) return asGuest(model, circumstances, wish, target) ?? noRule(wish, what);
  const rules = rulesOn(model, target, circumstances).filter((rule) => rule.denies || fits(rule, wish));
  const logins = wish.login === undefined ? [...suggestedLogins(rules, user)] : [wish.login];
  const choices = logins.map((login) => ({ login, ...usableRules(rules, login, user) }));
  const rule = ruleToAsk(
    choices.flatMap(({ allows }) => allows),
    false,
  );
  if (!rule) {
    const deny = choices.find((choice) => choice.deny)?.deny;
    if (deny?.moderated)
      return `rule ${deny.name} requires a moderator for ${what}, so only a terminal can be asked for`;
    if (deny && rules.some(({ denies }) => !denies)) return `rule ${deny.name} denies ${what}, and no grant lifts that`;
    return logins.length === 0 && rules.some(({ denies }) => !denies)
      ? `${what} needs a login to be named`
      : noRule(wish, what);
  }
  const { terms } = rule.approval!;
  if (terms.each) return `under rule ${rule.name} each command is approved by itself: run it, and it waits for that`;
  const { login, left } = choices.find(({ allows }) => allows.includes(rule))!;
  const actions = actionsIn(rule, rule.onTarget & (left | ~USEFUL_ACTIONS)).filter(
    (action) => wish.actions?.includes(action) ?? true,
  );
  if ((actionBits(...actions) & USEFUL_ACTIONS) === 0) return noRule(wish, what);
  return { target: target.name, login, actions, approval: terms };
}

export function decideWish(model: Model, subject: Subject, wish: Wish, now: number): Outcome {
  const circumstances = circumstancesOf(model, subject, now);
  if (typeof circumstances === 'string') return printable(circumstances);
  const outcome = wish.endpoint
    ? onGateway(model, circumstances, wish, wish.endpoint)
    : onTarget(model, circumstances, wish);
  return typeof outcome === 'string' ? printable(outcome) : outcome;
}

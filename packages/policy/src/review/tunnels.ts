// Tunnels and listeners. A review does no DNS, so where a name might lead to an address it says so.
import type { Model } from '../decisions/decide.ts';
import { portsOf, restrictionAtEnd } from '../decisions/moderated-tunnels.ts';
import { detailHolds } from '../rules/conditions.ts';
import { destinationEndpoint, type Endpoint, type EndpointPattern, patternDenies } from '../rules/endpoints.ts';
import { patternMayAllow } from '../rules/endpoints.ts';
import { actionBits, type Rule } from '../rules/rules.ts';
import type { HostPort, Target } from '../types.ts';
import { exceptionBy, type Limit, limit, limitsOf, notToModerated } from './limits.ts';
import { ALL, type Fit, fitOn, isTemplate, NONE, patternNamed } from '../decisions/places.ts';
import { alwaysCoincides, mayCoincide, type Named, type Way } from './ways.ts';

const CONNECT = actionBits('connect');
const FORWARDS = [
  ['connect', 'destinations', 'tunnel'],
  ['listen', 'binds', 'listener'],
] as const;

const only = (actions: number): Way['logins'] => [{ item: '', isGlob: false, actions }];

function mayOverlap(one: EndpointPattern, other: EndpointPattern): boolean {
  if (one.kind === 'path' || other.kind === 'path') return one.kind === other.kind;
  if (one.lowPort > other.highPort || other.lowPort > one.highPort) return false;
  const [mine, theirs] = [one.network, other.network];
  return !mine || !theirs || (mine.kind === theirs.kind && mine.first <= theirs.last && theirs.first <= mine.last);
}

/** One for each destination and bind of the rules about the gateway. */
export function gatewayWays({ model, user, allows, denies, now }: Named): Way[] {
  const ways: Way[] = [];
  for (const rule of allows) {
    for (const [action, list, route] of FORWARDS) {
      const bit = actionBits(action);
      if ((rule.onGateway & bit) === 0) continue;
      const near = denies.filter((deny) => deny.onGateway & bit && mayCoincide(deny, rule, now));
      for (const [at, address] of rule.entry[list]!.entries()) {
        const met = near.filter((deny) => deny[list]?.some((one) => mayOverlap(one, rule[list]![at]!)) ?? true);
        if (met.some((deny) => alwaysCoincides(deny, rule, now) && (deny.entry[list]?.includes(address) ?? true)))
          continue;
        const limits = [...limitsOf(rule, user, now), ...met.map((deny) => exceptionBy(deny, bit, now, false))];
        const pattern = rule[list]![at]!;
        const hasPort = (port: number): boolean =>
          pattern.kind !== 'path' && port >= pattern.lowPort && port <= pattern.highPort;
        for (const deny of action === 'connect' ? denies : []) {
          const isNear = deny.moderated && mayCoincide(deny, rule, now) && [...portsOf(model, deny)].some(hasPort);
          if (isNear) limits.push(notToModerated(deny, now));
        }
        ways.push({ rule, route, address: address.trim(), logins: only(bit), limits });
      }
    }
  }
  return ways;
}

/** The far end of a tunnel. */
export interface TunnelEnd {
  readonly address: HostPort;
  readonly endpoint: Endpoint;
  /** Of the target that is there, if one is. */
  readonly fit?: Fit;
  /** It stands for every host of a pattern. */
  readonly isAnyHost: boolean;
  readonly isBehindHop: boolean;
  /** Whether a rule about targets is about one from which this address is the same machine. */
  startsAt(rule: Rule): boolean;
}

export function tunnelEndAt(address: HostPort): TunnelEnd | undefined {
  const endpoint = destinationEndpoint(address, 'nobody');
  if (typeof endpoint === 'string') return undefined;
  return { address, endpoint, isAnyHost: false, isBehindHop: false, startsAt: () => true };
}

/** Only an opaque target's SSH port takes plain tunnels. */
export function tunnelEndOf(model: Model, target: Target): TunnelEnd | undefined {
  if (target.jump !== 'opaque') return undefined;
  const isAnyHost = isTemplate(target);
  const host = target.name.replace(/[*?]/g, 'x');
  const address = isAnyHost ? { host, port: patternNamed(model, target.name)!.port } : target.address;
  const end = address && tunnelEndAt(address);
  if (!end) return undefined;
  const hop = target.via && model.targets.find(target.via.target);
  // A hop's loopback is no other machine's.
  const fit = hop && end.endpoint.needs !== 'nothing' ? fitOn(model, hop) : undefined;
  return {
    ...end,
    fit: fitOn(model, target),
    isAnyHost,
    isBehindHop: hop !== undefined,
    startsAt: (rule) => fit?.(rule) !== NONE,
  };
}

function surelyMeets(rule: Rule, { endpoint, isAnyHost }: TunnelEnd): boolean {
  if (!isAnyHost) return detailHolds(rule, { action: 'connect', target: undefined, text: undefined, endpoint });
  return rule.destinations?.some((one) => one.kind === 'any' && patternDenies(one, endpoint)) ?? rule.denies;
}

function mayMeet({ destinations = [] }: Rule, { endpoint, isAnyHost }: TunnelEnd): boolean {
  return destinations.some((pattern) => {
    if (pattern.kind === 'path' || endpoint.port < pattern.lowPort || endpoint.port > pattern.highPort) return false;
    if (isAnyHost) return true;
    return endpoint.ip ? pattern.kind === 'name' && endpoint.needs === 'nothing' : patternMayAllow(pattern, endpoint);
  });
}

/** A deny of a name leaves the address open, and a deny on some targets or logins leaves the others. */
function closesEveryWay(deny: Rule, allow: Rule, end: TunnelEnd): boolean {
  const { targets = ['*'] } = deny.entry;
  if (allow.onTarget && (deny.logins || targets.join() !== '*')) return false;
  return surelyMeets({ ...deny, destinations: deny.destinations?.filter(({ kind }) => kind !== 'name') }, end);
}

export function tunnelWays({ model, user, allows, denies, now }: Named, end: TunnelEnd): Way[] {
  return allows.flatMap((rule): Way | [] => {
    const scope = rule.onTarget & CONNECT ? 'onTarget' : 'onGateway';
    if ((rule[scope] & CONNECT) === 0 || (scope === 'onTarget' ? !end.startsAt(rule) : end.isBehindHop)) return [];
    const isSure = surelyMeets(rule, end);
    if (!isSure && !mayMeet(rule, end)) return [];
    const met = denies.filter(
      (deny) => deny[scope] & CONNECT && mayCoincide(deny, rule, now) && (surelyMeets(deny, end) || mayMeet(deny, end)),
    );
    if (met.some((deny) => alwaysCoincides(deny, rule, now) && closesEveryWay(deny, rule, end))) return [];
    const restrictions = denies.filter((deny) => deny.moderated && mayCoincide(deny, rule, now));
    if (restrictions.some((one) => end.fit?.(one) === ALL && alwaysCoincides(one, rule, now))) return [];
    const limits: Limit[] = limitsOf(rule, user, now);
    for (const one of restrictions) {
      const isAnyName = (scope === 'onTarget' || end.isAnyHost) && !end.endpoint.ip;
      const isNear = isAnyName
        ? portsOf(model, one).has(end.address.port)
        : restrictionAtEnd(model, [one], { destination: end.address, from: undefined });
      if (isNear) limits.push(notToModerated(one, now));
    }
    if (scope === 'onTarget') limits.push(limit((list) => `by a forward from ${list(rule.entry.targets!)}`));
    if (!isSure) limits.push(limit((list) => `if ${list(rule.entry.destinations!)} leads there`));
    limits.push(...met.map((deny) => exceptionBy(deny, CONNECT, now, scope === 'onTarget')));
    return { rule, route: 'tunnel', logins: only(CONNECT), limits };
  });
}

import type { Model } from '../decisions/decide.ts';
import type { GrantedAccess, Target } from '../types.ts';
import { isPort, splitHostPort } from '../values/address.ts';
import { targetKey } from '../rules/selectors.ts';
import { Catalog } from './catalog.ts';
import { changesBetween } from './changes.ts';
import { accessOf, grantedAccess, rulesOf, waysOf } from './holders.ts';
import { classOf, fitOn, isTemplate, patternNamed } from '../decisions/places.ts';
import { gatewayWays, type TunnelEnd, tunnelEndAt, tunnelEndOf, tunnelWays } from './tunnels.ts';
import type { Access, AccessChange, Holder, HolderPair, PlacedAccess, Review, Steps } from '../review-types.ts';
import { loginWays, type Named, type Way } from './ways.ts';

/** A name and an address may be one machine. A grant on a target opens every destination of its rule. */
function mayLeadTo({ endpoint: granted }: GrantedAccess, { endpoint, isAnyHost }: TunnelEnd): boolean {
  if (!granted) return true;
  const other = tunnelEndAt(granted)?.endpoint;
  const differs =
    other?.ip && endpoint.ip
      ? other.ip.host !== endpoint.ip.host
      : !other?.ip && !endpoint.ip && other?.name !== endpoint.name;
  return granted.port === endpoint.port && (isAnyHost || !differs);
}

function tunnelAccess(sets: readonly Named[], holder: Holder, end: TunnelEnd, place: string, now: number): Access[] {
  const ways = waysOf(sets, (named) => tunnelWays(named, end));
  const grants = holder.grants?.filter((grant) => mayLeadTo(grant, end)) ?? [];
  return [
    ...ways.map((way) => accessOf(way, place, now)),
    ...grants.flatMap((grant) => grantedAccess(ways, grant, place, now)),
  ];
}

export class PolicyReview implements Review {
  readonly #model: Model;
  readonly #catalog: Catalog;

  constructor(model: Model) {
    this.#model = model;
    this.#catalog = new Catalog(model);
  }

  #loginAccess(ways: readonly Way[], { grants = [] }: Holder, target: Target, now: number): Access[] {
    const granted = grants.flatMap((grant) => {
      const host = grant.target === undefined ? undefined : this.#model.targets.find(grant.target);
      const isHere = host && (isTemplate(target) ? host.pattern : host.name) === target.name;
      return isHere ? grantedAccess(ways, grant, host.name, now) : [];
    });
    return [...ways.map((way) => accessOf(way, target.name, now)), ...granted];
  }

  at(name: string, now: number): ((holder: Holder) => Access[]) | undefined {
    const model = this.#model;
    const target = model.targets.find(name) ?? patternNamed(model, targetKey(name))?.template;
    if (!target) return this.#atAddress(name, now);
    const [fit, end] = [fitOn(model, target), tunnelEndOf(model, target)];
    return (holder) => {
      const sets = rulesOf(model, holder, now);
      const ways = waysOf(sets, (named) => loginWays(named, fit));
      const tunnels = end ? tunnelAccess(sets, holder, end, target.name, now) : [];
      return ways.length === 0 ? tunnels : [...this.#loginAccess(ways, holder, target, now), ...tunnels];
    };
  }

  /** The SSH address of a target stands for that target. */
  #atAddress(text: string, now: number): ((holder: Holder) => Access[]) | undefined {
    const [host, digits] = splitHostPort(text);
    const port = Number(digits);
    const end = isPort(port, 1) ? tunnelEndAt({ host, port }) : undefined;
    if (!end) return undefined;
    const targets = this.#model.targets.at(host, port, undefined).map(({ name }) => this.at(name, now)!);
    if (targets.length > 0) return (holder) => targets.flatMap((accessTo) => accessTo(holder));
    return (holder) => tunnelAccess(rulesOf(this.#model, holder, now), holder, end, text, now);
  }

  *of(holder: Holder, now: number, from = ''): Steps<PlacedAccess> {
    const model = this.#model;
    const sets = rulesOf(model, holder, now);
    const allows = sets.flatMap((named) => named.allows);
    if (allows.length === 0) return;
    if (from === '') {
      const ways = waysOf(sets, gatewayWays);
      const granted = holder.grants?.flatMap((grant) => (grant.endpoint ? grantedAccess(ways, grant, '', now) : []));
      yield { place: '', access: [...ways.map((way) => accessOf(way, '', now)), ...(granted ?? [])] };
    }
    const mayTunnel = allows.some(({ destinations }) => destinations);
    const known = new Map<object, Way[]>();
    for (const target of this.#catalog.targetsOf(allows, mayTunnel, from)) {
      if (!target) {
        yield;
        continue;
      }
      const key = classOf(model, target);
      if (!known.has(key)) {
        const fit = fitOn(model, target);
        known.set(
          key,
          waysOf(sets, (named) => loginWays(named, fit)),
        );
      }
      const end = mayTunnel ? tunnelEndOf(model, target) : undefined;
      const access = this.#loginAccess(known.get(key)!, holder, target, now);
      if (end) access.push(...tunnelAccess(sets, holder, end, target.name, now));
      yield access.length > 0 ? { place: target.name, access } : undefined;
    }
  }

  changesSince(before: Review, holders: Iterable<HolderPair>, now: number): Steps<readonly AccessChange[]> {
    return changesBetween([(before as PolicyReview).#model, this.#model], holders, now);
  }
}

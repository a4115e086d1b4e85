// The gateway cannot see into a plain tunnel, so none may reach an SSH server on which the user is moderated.
import { isOnLoopback, isOwnPort } from '../directory/servers.ts';
import { SSH_PORT } from '../directory/target-entry.ts';
import type { TargetDirectory } from '../directory/targets.ts';
import { fitOn, NONE } from './places.ts';
import { type Circumstances, timeHolds } from '../rules/conditions.ts';
import type { Rule } from '../rules/rules.ts';
import type { Decision, Request, Target, TcpDestination } from '../types.ts';
import { contains, parseIp } from '../values/address.ts';
import type { Model } from './decide.ts';
import { refusal, restrictionsFor } from './moderation.ts';
import { describe } from './wording.ts';

const LOOPBACK = ['127.0.0.1', '::1'].map((address) => parseIp(address)!);

/** A tunnel's far end, and the target that it leaves from. */
export interface Tunnel extends Pick<Request, 'reaches'> {
  readonly destination: TcpDestination;
  readonly from: Target | undefined;
}

const knownPorts = new WeakMap<TargetDirectory, WeakMap<Rule['entry'], ReadonlySet<number>>>();

function patternsOf(model: Model, rule: Rule): Model['targets']['written']['patterns'] {
  return model.targets.written.patterns.filter(({ template }) => fitOn(model, template)(rule) !== NONE);
}

/** The SSH ports of the targets that a rule is about. */
export function portsOf(model: Model, rule: Rule): ReadonlySet<number> {
  const { targets } = model;
  const known = knownPorts.get(targets) ?? knownPorts.set(targets, new WeakMap()).get(targets)!;
  if (!known.has(rule.entry)) {
    const ports = new Set(patternsOf(model, rule).map(({ port }) => port));
    for (const target of targets.all) {
      const port = target.address?.port ?? SSH_PORT;
      if (!target.pattern && !ports.has(port) && rule.targets!(target)) ports.add(port);
    }
    known.set(rule.entry, ports);
  }
  return known.get(rule.entry)!;
}

function targetsAtEnd({ targets }: Model, { destination, from, reaches = [] }: Tunnel): Target[] {
  const { host, port, address = host } = destination;
  const named = targets.find(host);
  const spellings = [...new Set([host, address])];
  return [
    reaches.flatMap((name) => targets.find(name) ?? []),
    named && isOwnPort(named, port) ? named : [],
    spellings.flatMap((one) =>
      from && isOnLoopback(one) ? targets.servers.on(from, port) : targets.servers.at(one, port),
    ),
  ]
    .flat()
    .flatMap((target) => [target, ...targets.servers.twinsOf(target)]);
}

/** Whether one of the rule's hosts may be there although none is known to be. */
function mayHideHost(model: Model, rule: Rule, { destination, from }: Tunnel): boolean {
  const { host, port, address = host } = destination;
  const ip = parseIp(address);
  const isLoopback = isOnLoopback(address);
  // That is the target's own machine, which `targetsAtEnd` knows.
  if (from && isLoopback) return false;
  // A target resolves names for itself, so any name could lead anywhere.
  if (from && !ip && portsOf(model, rule).has(port)) return true;
  const ips = [ip ?? [], isLoopback ? LOOPBACK : []].flat();
  const isInPattern = patternsOf(model, rule).some(
    ({ networks, port: sshPort }) =>
      sshPort === port && (!networks || networks.some((network) => ips.some((one) => contains(network, one)))),
  );
  return isInPattern || model.targets.inventories.some((inventory) => inventory.mayHaveUnknown(ip, port));
}

/** The first of these restrictions that is about a server at the tunnel's end, for any login. */
export function restrictionAtEnd(model: Model, rules: readonly Rule[], tunnel: Tunnel): Rule | undefined {
  if (rules.length === 0) return undefined;
  const found = targetsAtEnd(model, tunnel);
  return rules.find((rule) => found.some(rule.targets!) || mayHideHost(model, rule, tunnel));
}

export function tunnelRefusal(
  model: Model,
  request: Request,
  from: Target | undefined,
  circumstances: Circumstances,
): Decision | undefined {
  const { user, now } = circumstances;
  const { action, destination, reaches } = request;
  if (action !== 'connect' || !destination || 'path' in destination) return undefined;
  const rules = restrictionsFor(model, circumstances).filter((rule) => timeHolds(rule, now));
  const rule = restrictionAtEnd(model, rules, { destination, from, reaches });
  if (!rule) return undefined;
  const why = `is refused, as it may reach one of that rule's SSH servers: use ssh -t ${user.name}+TARGET at the gateway`;
  return refusal(rule, `${describe(request, request.login)} ${why}`);
}

import {
  contains,
  formatHostPort,
  isGuarded,
  isLoopback,
  isUnspecified,
  type Network,
  parseHost,
  parseIp,
  readHost,
  readNetwork,
  readPort,
  splitHostPort,
} from '../values/address.ts';
import { compileGlob, isGlob } from '../values/glob.ts';
import { bareKeyLine, readPublicKey } from '../values/key-lines.ts';
import { InvalidValue, type Path, quote, type Report } from '../problems.ts';
import type { TargetEntry } from '../document/schema.ts';
import { isLogin } from '../rules/logins.ts';
import { targetKey } from '../rules/selectors.ts';
import type { HostPort, Target } from '../types.ts';
import { readTargetLogin } from './target-login.ts';

const SSH_PORT = 22;
/** Each hop is one more SSH connection inside the last. */
export const MAX_VIA_HOPS = 4;
/** Hosts of patterns that are remembered, so that their rules are not worked out anew for each decision. */
const MAX_EXPANSIONS = 10_000;

interface Pattern {
  readonly template: Target;
  readonly fits: (name: string) => boolean;
  readonly port: number;
  readonly networks: readonly Network[] | undefined;
}

function readAddress(text: string): HostPort {
  if (text.includes('@')) throw new InvalidValue('an address has no user name: logins belong in a rule\'s "logins"');
  const [host, port] = splitHostPort(text.trim());
  return { host: readHost(host).host, port: port === undefined ? SSH_PORT : readPort(port, 1) };
}

function checkKind(name: string, entry: TargetEntry, report: Report): void {
  const refuse = (keys: readonly (keyof TargetEntry)[], why: string): void => {
    for (const key of keys) if (entry[key] !== undefined) report.error(['targets', name, key], why, 'key');
  };
  if (isGlob(name)) {
    refuse(['address', 'registeredBy'], 'a pattern is reached at the name that the user asks for');
  } else {
    refuse(['port', 'networks'], 'this is for patterns; other targets give "address: HOST:PORT"');
    if (entry.registeredBy) refuse(['address', 'via'], 'a registered target is reached through its own connection');
    else if (!entry.address) report.error(['targets', name], 'a target needs "address", or "registeredBy"');
  }
  if (!entry.via) refuse(['viaLogin'], 'this needs "via"');
  if (entry.viaLogin && !isLogin(entry.viaLogin)) report.error(['targets', name, 'viaLogin'], 'this is not a login');
}

function readTarget(written: string, entry: TargetEntry, revoked: ReadonlySet<string>, report: Report): Target {
  const at = (key: keyof TargetEntry): Path => ['targets', written, key];
  const keyLines = (key: 'hostKeys' | 'hostCas'): string[] =>
    (report.parseEach(at(key), entry[key], readPublicKey) ?? [])
      .filter((parsed) => revoked.size === 0 || !revoked.has(parsed.fingerprint))
      .map(bareKeyLine);
  checkKind(written, entry, report);
  const name = targetKey(written);
  const { trustOnFirstUse = false, jump = 'inspect' } = entry;
  const [hostKeys, hostCas] = [keyLines('hostKeys'), keyLines('hostCas')];
  if (trustOnFirstUse && (entry.hostKeys?.length || entry.hostCas?.length)) {
    report.error(
      at('trustOnFirstUse'),
      'this would let another key past "hostKeys" and "hostCas": keep one or the other',
    );
  }
  return {
    name,
    pattern: isGlob(name) ? name : undefined,
    description: entry.description,
    address: report.parse(at('address'), entry.address, readAddress),
    networks: entry.networks?.map((network) => network.trim()),
    registeredBy: entry.registeredBy,
    via: entry.via === undefined ? undefined : { target: targetKey(entry.via), login: entry.viaLogin },
    labels: entry.labels ?? {},
    hostKeys,
    hostCas,
    trustOnFirstUse,
    ...readTargetLogin(written, entry, report),
    algorithms: entry.algorithms,
    jump,
  };
}

/** One address means different hosts as seen from the gateway and from a hop. */
function addressKey({ host, port }: HostPort, via: string | undefined): string {
  return `${via ?? ''} ${formatHostPort(host, port)}`;
}

/** Gives `localhost` for each spelling of the machine that dials it. */
function machineOf(text: string): string | undefined {
  const host = parseHost(text);
  return host && host.kind !== 'name' && (isLoopback(host) || isUnspecified(host)) ? 'localhost' : host?.host;
}

/** Finds targets by name and by address. */
export class TargetDirectory {
  readonly all: Target[] = [];
  /** The users who may register a target from behind NAT. */
  readonly registrants = new Set<string>();
  readonly #byName = new Map<string, Target>();
  readonly #byAddress = new Map<string, Target[]>();
  /** The one with the most fixed characters first. */
  readonly #patterns: Pattern[] = [];
  readonly #expansions = new Map<string, Target>();
  #behindHops: Set<string> | undefined;

  constructor(entries: Readonly<Record<string, TargetEntry>>, revoked: ReadonlySet<string>, report: Report) {
    const writtenNames = new Map<string, string>();
    for (const [written, entry] of Object.entries(entries)) {
      const target = readTarget(written, entry, revoked, report);
      const twin = writtenNames.get(target.name);
      if (twin)
        report.error(
          ['targets', written],
          `this is the same name as ${quote(twin)}: letter case does not count`,
          'key',
        );
      writtenNames.set(target.name, written);
      const networks = report.parseEach(['targets', written, 'networks'], target.networks, readNetwork);
      this.#add(target, entry.port ?? SSH_PORT, networks);
    }
    const fixedLength = ({ template }: Pattern): number => template.name.replace(/[*?]/g, '').length;
    this.#patterns.sort((a, b) => fixedLength(b) - fixedLength(a));
    for (const target of this.all) {
      const fault = this.#viaFault(target);
      if (fault) report.error(['targets', writtenNames.get(target.name) ?? '', 'via'], fault);
    }
  }

  #add(target: Target, port: number, networks: readonly Network[] | undefined): void {
    this.all.push(target);
    if (target.registeredBy) this.registrants.add(target.registeredBy);
    if (target.pattern) this.#patterns.push({ template: target, fits: compileGlob(target.name), port, networks });
    else this.#byName.set(target.name, target);
    if (!target.address) return;
    const key = addressKey(target.address, target.via?.target);
    if (!this.#byAddress.has(key)) this.#byAddress.set(key, []);
    this.#byAddress.get(key)?.push(target);
  }

  #viaFault(start: Target): string | undefined {
    const chain = [start.name];
    for (let { via } = start; via;) {
      const hop = this.find(via.target);
      if (!hop) return chain.length === 1 ? `there is no target named ${quote(via.target)}` : undefined;
      if (chain.includes(hop.name)) return `the hops form a circle: ${[...chain, hop.name].join(' → ')}`;
      if (chain.push(hop.name) > MAX_VIA_HOPS + 1) return `more than ${MAX_VIA_HOPS} hops lead to this target`;
      ({ via } = hop);
    }
    return undefined;
  }

  find(asked: string): Target | undefined {
    const known = this.#byName.get(asked) ?? this.#expansions.get(asked);
    if (known) return known;
    const name = targetKey(asked);
    return this.#byName.get(name) ?? this.#expansions.get(name) ?? this.#expand(name);
  }

  #expand(name: string): Target | undefined {
    const host = parseHost(name);
    const pattern = host?.kind === 'name' && host.host === name && this.#patterns.find(({ fits }) => fits(name));
    if (!pattern) return undefined;
    const { template, port } = pattern;
    const address = { host: name, port };
    // A host that has an entry of its own keeps that entry's labels and rules, by whichever name it is asked for.
    const target = this.#byAddress.get(addressKey(address, template.via?.target))?.[0] ?? {
      ...template,
      name,
      address,
    };
    if (this.#expansions.size >= MAX_EXPANSIONS) this.#expansions.clear();
    this.#expansions.set(name, target);
    return target;
  }

  at(asked: string, port: number, via: string | undefined): readonly Target[] {
    const host = parseHost(asked)?.host;
    if (host === undefined) return [];
    const key = addressKey({ host, port }, via && targetKey(via));
    const named = this.#byAddress.get(key);
    if (named) return named;
    const expanded = this.#expansions.get(host) ?? this.#expand(host);
    return expanded?.address && addressKey(expanded.address, expanded.via?.target) === key ? [expanded] : [];
  }

  /** A target at its hop's loopback is on that hop's machine. */
  #machineOf({ address, via }: Target): string | undefined {
    const machine = address && machineOf(address.host);
    return machine === 'localhost' && via ? this.#machineOf(this.find(via.target)!) : machine;
  }

  isBehindHop(host: string, port: number): boolean {
    this.#behindHops ??= new Set(
      this.all.flatMap((target) => {
        const machine = target.via && target.jump === 'inspect' && this.#machineOf(target);
        return machine ? `${machine} ${target.address!.port}` : [];
      }),
    );
    return this.#behindHops.has(`${machineOf(host) ?? ''} ${port}`);
  }

  couldBePatternHost(address: string, port: number): boolean {
    const ip = parseIp(address);
    return this.#patterns.some(
      ({ template, networks, port: sshPort }) =>
        template.jump !== 'opaque' &&
        sshPort === port &&
        (!ip || !networks || networks.some((network) => contains(network, ip))),
    );
  }
}

/**
 * Whether the gateway may dial this address for the target. Users choose the names of a pattern's hosts, so those must
 * resolve into its `networks` or, where it states none, to no loopback, link-local or unspecified address.
 */
export function targetAcceptsAddress(target: Target, address: string): boolean {
  const ip = parseIp(address);
  if (!ip || target.pattern === undefined) return ip !== undefined;
  return target.networks?.some((network) => contains(readNetwork(network), ip)) ?? !isGuarded(ip);
}

// The policy's own targets and patterns.
import type { TargetEntry } from '../document/schema.ts';
import { type Path, quote, type Report } from '../problems.ts';
import type { Target } from '../types.ts';
import { contains, type Network, parseHost, parseIp, readNetwork } from '../values/address.ts';
import { compileGlob } from '../values/glob.ts';
import { readTarget, SSH_PORT } from './target-entry.ts';

/** Each hop is one more SSH connection inside the last. */
export const MAX_VIA_HOPS = 4;
/** Hosts of patterns that are remembered, so that their rules are not worked out anew for each decision. */
const MAX_EXPANSIONS = 10_000;

export interface Pattern {
  readonly template: Target;
  readonly fits: (name: string) => boolean;
  readonly port: number;
  readonly networks: readonly Network[] | undefined;
}

/** Whether a host of each may be one SSH server, by their ports and networks. */
export function mayShareHosts(one: Pattern, other: Pattern): boolean {
  const meets = ({ kind, first, last }: Network): boolean =>
    other.networks?.some((theirs) => theirs.kind === kind && theirs.first <= last && first <= theirs.last) ?? true;
  return one.port === other.port && (one.networks?.some(meets) ?? true);
}

export class WrittenTargets {
  readonly all: Target[] = [];
  /** The users who may register a target from behind NAT. */
  readonly registrants = new Set<string>();
  /** The one with the most fixed characters first. */
  readonly patterns: Pattern[] = [];
  readonly #byName = new Map<string, Target>();
  readonly #byHost = new Map<string, Target[]>();
  readonly #expansions = new Map<string, Target>();

  constructor(entries: Readonly<Record<string, TargetEntry>>, revoked: ReadonlySet<string>, report: Report) {
    const writtenNames = new Map<string, string>();
    for (const written of Object.keys(entries)) {
      const entry = entries[written]!;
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
    this.patterns.sort((a, b) => fixedLength(b) - fixedLength(a));
    for (const target of this.all) {
      if (target.via) this.checkVia(target, ['targets', writtenNames.get(target.name) ?? ''], report);
    }
  }

  #add(target: Target, port: number, networks: readonly Network[] | undefined): void {
    this.all.push(target);
    if (target.registeredBy) this.registrants.add(target.registeredBy);
    if (target.pattern) this.patterns.push({ template: target, fits: compileGlob(target.name), port, networks });
    else this.#byName.set(target.name, target);
    const host = target.address?.host;
    if (host !== undefined && !this.#byHost.get(host)?.push(target)) this.#byHost.set(host, [target]);
  }

  /** A hop is always a written target, so that no inventory decides where others are reached. */
  checkVia(start: Target, path: Path, report: Report): void {
    const chain = [start.inventory === undefined ? start.name : ''];
    const fail = (message: string): void => report.error([...path, 'via'], message);
    for (let { via } = start; via;) {
      const hop = this.named(via.target) ?? this.expand(via.target);
      if (!hop) return chain.length === 1 ? fail(`there is no target named ${quote(via.target)}`) : undefined;
      if (chain.includes(hop.name)) return fail(`the hops form a circle: ${[...chain, hop.name].join(' → ')}`);
      if (chain.push(hop.name) > MAX_VIA_HOPS + 1) return fail(`more than ${MAX_VIA_HOPS} hops lead to this target`);
      ({ via } = hop);
    }
  }

  named(name: string): Target | undefined {
    return this.#byName.get(name);
  }

  /** One address means different hosts as seen from the gateway and from a hop. */
  at(host: string, port: number, via: string | undefined): Target[] {
    return this.#byHost.get(host)?.filter((one) => one.address!.port === port && one.via?.target === via) ?? [];
  }

  /** The hops that lead to it, nearest first. */
  hopsOf({ via }: Target): Target[] {
    const hop = via && (this.named(via.target) ?? this.expand(via.target));
    return hop ? [hop, ...this.hopsOf(hop)] : [];
  }

  /** The host of a pattern that has this name. */
  expand(name: string): Target | undefined {
    const known = this.#expansions.get(name);
    if (known || this.patterns.length === 0) return known;
    const host = parseHost(name);
    const pattern = host?.kind === 'name' && host.host === name && this.patterns.find(({ fits }) => fits(name));
    if (!pattern) return undefined;
    const { template, port } = pattern;
    // A host that has an entry of its own keeps that entry's labels and rules, by whichever name it is asked for.
    const target = this.at(name, port, template.via?.target)[0] ?? { ...template, name, address: { host: name, port } };
    if (this.#expansions.size >= MAX_EXPANSIONS) this.#expansions.clear();
    this.#expansions.set(name, target);
    return target;
  }

  /** The pattern whose `networks` have this IP address, at this port. */
  patternAt(address: string, port: number): string | undefined {
    const ip = this.patterns.length > 0 && parseIp(address);
    const isThere = (one: Pattern): unknown =>
      ip && one.port === port && one.networks?.some((all) => contains(all, ip));
    return this.patterns.find(isThere)?.template.name;
  }

  /** The pattern that has this host of an inventory already, by its name or its address. */
  patternOver({ name, address }: Target): string | undefined {
    const isName = (text: string): boolean => parseHost(text)?.kind === 'name';
    const named = this.patterns.find(
      ({ fits, port }) =>
        (fits(name) && isName(name)) || (port === address!.port && fits(address!.host) && isName(address!.host)),
    );
    return named?.template.name ?? this.patternAt(address!.host, address!.port);
  }

  /** All that `patternOver` depends on. */
  get patternsKey(): string {
    return this.patterns.map(({ template, port }) => `${template.name} ${port} ${template.networks}`).join();
  }
}

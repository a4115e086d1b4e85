import { targetKey } from '../rules/selectors.ts';
import type { HostList, Inventory, Target } from '../types.ts';
import { contains, machineOf, parseHost, parseIp, readNetwork } from '../values/address.ts';
import { type InventoryBounds, isWithin } from './inventories.ts';
import { InventoryHosts } from './inventory-hosts.ts';
import { Servers } from './servers.ts';
import type { WrittenTargets } from './written-targets.ts';

export { MAX_VIA_HOPS } from './written-targets.ts';

export const byName = (a: Target, b: Target): number => (a.name < b.name ? -1 : 1);

/** Finds targets by name and by address: the written ones first, then those of each inventory. */
export class TargetDirectory {
  readonly written: WrittenTargets;
  readonly inventories: readonly InventoryHosts[];
  readonly all: readonly Target[];
  readonly registrants: ReadonlySet<string>;
  #sorted: readonly Target[] | undefined;
  #servers: Servers | undefined;
  #behindHops: Set<string> | undefined;

  constructor(written: WrittenTargets, inventories: readonly InventoryHosts[]) {
    this.written = written;
    this.inventories = inventories;
    this.all =
      inventories.length > 0 ? written.all.concat(...inventories.map(({ shown }) => shown.targets)) : written.all;
    this.registrants = written.registrants;
  }

  static withoutLists(written: WrittenTargets, inventories: readonly InventoryBounds[]): TargetDirectory {
    return new TargetDirectory(
      written,
      inventories.map((bounds) => new InventoryHosts(bounds, written)),
    );
  }

  async withLists(
    lists: ReadonlyMap<string, HostList>,
    likes: readonly Inventory[],
    pause: () => unknown,
  ): Promise<TargetDirectory> {
    const { written } = this;
    const earlier: InventoryHosts[] = [];
    for (const { bounds } of this.inventories) {
      earlier.push(await InventoryHosts.of(bounds, lists.get(bounds.source.name), { written, earlier }, likes, pause));
    }
    return new TargetDirectory(written, earlier);
  }

  /** By name. */
  get sorted(): readonly Target[] {
    return (this.#sorted ??= this.all.toSorted(byName));
  }

  get servers(): Servers {
    return (this.#servers ??= new Servers(this));
  }

  find(asked: string): Target | undefined {
    const known = this.written.named(asked);
    if (known) return known;
    const name = targetKey(asked);
    let found = this.written.named(name);
    for (const inventory of this.inventories) found ??= inventory.find(name);
    return found ?? this.written.expand(name);
  }

  at(asked: string, port: number, hop: string | undefined): readonly Target[] {
    const host = parseHost(asked)?.host;
    if (host === undefined) return [];
    const via = hop && targetKey(hop);
    for (const part of [this.written, ...this.inventories]) {
      const found = part.at(host, port, via);
      if (found.length > 0) return found;
    }
    const expanded = this.written.expand(host);
    const isHere = expanded?.address?.host === host && expanded.address.port === port && expanded.via?.target === via;
    return isHere ? [expanded] : [];
  }

  /** A target at its hop's loopback is on that hop's machine. */
  #machineOf({ address, via }: Target): string | undefined {
    const machine = address && machineOf(address.host);
    return machine === 'localhost' && via ? this.#machineOf(this.find(via.target)!) : machine;
  }

  isBehindHop(host: string, port: number): boolean {
    const behind = this.inventories.filter(({ bounds: { template } }) => template.via && template.jump === 'inspect');
    this.#behindHops ??= new Set(
      this.written.all.concat(...behind.map(({ local }) => local)).flatMap((target) => {
        const machine = target.via && target.jump === 'inspect' && this.#machineOf(target);
        return machine ? `${machine} ${target.address!.port}` : [];
      }),
    );
    const machine = machineOf(host) ?? '';
    return (
      this.#behindHops.has(`${machine} ${port}`) ||
      behind.some((one) => one.at(machine, port, one.bounds.template.via!.target).length > 0)
    );
  }

  couldBePatternHost(address: string, port: number): boolean {
    const ip = parseIp(address);
    return (
      this.inventories.some(
        (inventory) => inventory.bounds.template.jump === 'inspect' && inventory.mayHaveUnknown(ip, port),
      ) ||
      this.written.patterns.some(
        ({ template, networks, port: sshPort }) =>
          template.jump !== 'opaque' &&
          sshPort === port &&
          (!ip || !networks || networks.some((network) => contains(network, ip))),
      )
    );
  }
}

/**
 * Whether the gateway may dial this address for the target. Users choose the names of a pattern's hosts, and a source
 * those of an inventory's, so these must resolve into its `networks` or, where it states none, to no loopback,
 * link-local or unspecified address.
 */
export function targetAcceptsAddress(target: Target, address: string): boolean {
  const ip = parseIp(address);
  if (!ip || (target.pattern ?? target.inventory) === undefined) return ip !== undefined;
  return isWithin(target.networks?.map(readNetwork), ip);
}

/** The name under which a key that the target showed on first use is kept. A source may list any name that is free. */
export function rememberedName({ name, inventory }: Target): string {
  return inventory === undefined ? name : `${name}@${inventory.toLowerCase()}`;
}

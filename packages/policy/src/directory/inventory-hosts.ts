// One inventory as a policy has it: its hosts, less those that give way to a written target.
import { LeftOutHosts } from '../inventory/host-list.ts';
import type { HostList, Inventory, Target } from '../types.ts';
import { type Ip, machineOf, parseIp } from '../values/address.ts';
import { HostSet } from './host-set.ts';
import type { InventoryBounds } from './inventories.ts';
import { SSH_PORT } from './target-entry.ts';
import type { WrittenTargets } from './written-targets.ts';

/** The gateway keeps the addresses of this many DNS names of an inventory fresh, to know them in a tunnel. */
export const MAX_WATCHED_NAMES = 2000;
/** One target on the gateway's own machine is enough to rule out a tunnel there. */
const MAX_LOCAL_SAMPLES = 16;

const hostsOf = new WeakMap<Inventory, InventoryHosts>();

/**
 * Whether an address that both have is one machine. A hop is likely to share a network with whoever dials it, and two
 * hops side by side may have networks that are numbered alike. Loopback is each machine's own.
 */
function seeAlike(written: WrittenTargets, target: Target, host: Target): boolean {
  if (target.via?.target === host.via?.target) return true;
  const isOnWay = ({ via }: Target, to: Target): boolean =>
    !via || written.hopsOf(to).some(({ name }) => name === via.target);
  return machineOf(host.address!.host) !== 'localhost' && (isOnWay(target, host) || isOnWay(host, target));
}

function takenBy(written: WrittenTargets, set: HostSet, template: Target): Map<Target, string> {
  const taken = new Map<Target, string>();
  const claim = (host: Target | undefined, { name }: Target, what: string): unknown =>
    host && taken.set(host, `the written target ${name} has this ${what}`);
  const [hop] = written.hopsOf(template);
  for (const host of hop ? set.local : []) {
    if (host.address!.port === (hop!.address?.port ?? SSH_PORT)) claim(host, hop!, 'address');
  }
  for (const target of written.all) {
    const { name, address } = target;
    if (address) {
      for (const host of set.at(address.host, address.port)) {
        if (seeAlike(written, target, host)) claim(host, target, 'address');
      }
      claim(set.byName.get(address.host), target, 'name as its address');
    }
    claim(set.byName.get(name), target, 'name');
  }
  return taken;
}

function hasSameKeys(one: ReadonlyMap<Target, string>, other: ReadonlyMap<Target, string>): boolean {
  return one.size === other.size && [...one.keys()].every((key) => other.has(key));
}

export class InventoryHosts {
  readonly bounds: InventoryBounds;
  /** What a policy shows of it. */
  readonly shown: Inventory;
  readonly #set: HostSet | undefined;
  readonly #taken: ReadonlyMap<Target, string>;

  /** With `like`, its lists of targets are used again if they are the same, so that what was built on them stays good. */
  constructor(bounds: InventoryBounds, written: WrittenTargets, set?: HostSet, like?: InventoryHosts) {
    const taken = set ? takenBy(written, set, bounds.template) : new Map<Target, string>();
    // No closure here may use `like`: those in `shown` would then keep it alive, and all that came before it.
    const isAlike = like && hasSameKeys(like.#taken, taken);
    const kept = (targets: readonly Target[] = []): readonly Target[] =>
      taken.size === 0 ? targets : targets.filter((one) => !taken.has(one));
    const leftOut = new LeftOutHosts(set?.leftOut);
    for (const [{ name }, reason] of taken) leftOut.add(name, reason);
    this.bounds = bounds;
    this.#set = set;
    this.#taken = taken;
    this.shown = {
      ...bounds.source,
      list: set?.list,
      targets: isAlike ? like.shown.targets : kept(set?.all),
      watched: isAlike ? like.shown.watched : kept(this.#watched()),
      leftOut: { ...leftOut },
      ports: set?.ports ?? new Set(),
      hasHost: (host) => set?.hosts.has(host) === true,
      accepts(address) {
        const ip = parseIp(address);
        return ip !== undefined && bounds.accepts(ip);
      },
    };
    hostsOf.set(this.shown, this);
  }

  /** `earlier` are the inventories that the policy has before it. `likes` may have the same hosts made already. */
  static async of(
    bounds: InventoryBounds,
    list: HostList | undefined,
    { written, earlier }: { written: WrittenTargets; earlier: readonly InventoryHosts[] },
    likes: readonly Inventory[],
    pause: () => unknown,
  ): Promise<InventoryHosts> {
    if (!list) return new InventoryHosts(bounds, written);
    const { names, sourceLabels } = bounds.source.entry;
    const settings = JSON.stringify([bounds.template, bounds.port, names, sourceLabels, written.patternsKey]);
    const terms = [settings, ...earlier.map((one) => one.#set)];
    const like = likes
      .map((one) => hostsOf.get(one)!)
      .find((other) => {
        const set = other.#set;
        return (
          set?.list === list && set.terms.length === terms.length && set.terms.every((one, at) => one === terms[at])
        );
      });
    const rival = (host: Target): string | undefined => {
      const pattern = written.patternOver(host);
      if (pattern) return `the written pattern ${pattern} has its name or address`;
      for (const other of earlier) {
        const set = other.#set;
        const { address, via } = host;
        if (set?.byName.has(host.name)) return `the inventory ${other.shown.name} has this name`;
        if (set?.hosts.has(host.name)) return `the inventory ${other.shown.name} has this name as an address`;
        if (set?.at(address!.host, address!.port).length && other.bounds.template.via?.target === via?.target) {
          return `the inventory ${other.shown.name} has this address`;
        }
      }
      return undefined;
    };
    const set = like ? like.#set : await HostSet.of(list, terms, bounds, rival, pause);
    return new InventoryHosts(bounds, written, set, like);
  }

  #watched(): Target[] {
    if (!this.#set) return [];
    const { named, local } = this.#set;
    const samples = [...Map.groupBy(local, ({ address }) => address!.port).values()];
    return [
      named.length > MAX_WATCHED_NAMES ? [] : named,
      samples.flatMap((all) => all.slice(0, MAX_LOCAL_SAMPLES)),
    ].flat();
  }

  find(name: string): Target | undefined {
    const found = this.#set?.byName.get(name);
    return found && !this.#taken.has(found) ? found : undefined;
  }

  at(host: string, port: number, via: string | undefined): Target[] {
    if (via !== this.bounds.template.via?.target) return [];
    return this.#set?.at(host, port).filter((one) => !this.#taken.has(one)) ?? [];
  }

  /** Those whose address is the loopback of whoever dials it. */
  get local(): readonly Target[] {
    return this.#set?.local ?? [];
  }

  get labelSets(): Iterable<Target['labels']> {
    return this.#set?.labelSets.values() ?? [];
  }

  /** Whether a host may be here without the gateway knowing: there is no list yet, or too many names in it. */
  mayHaveUnknown(ip: Ip | undefined, port: number): boolean {
    const set = this.#set;
    const isUnknown = set ? set.named.length > MAX_WATCHED_NAMES && set.ports.has(port) : port === this.bounds.port;
    return isUnknown && (!ip || this.bounds.accepts(ip));
  }
}

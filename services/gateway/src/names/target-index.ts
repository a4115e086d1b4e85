import type { Inventory, Policy, Target } from '@sallyport/policy';
import type { Located, TargetList } from './target-list.ts';
import { isThisHost, ownAddresses } from './this-host.ts';

function together(found: readonly Located[]): Located {
  return { targets: found.flatMap(({ targets }) => targets), doubts: found.flatMap(({ doubts }) => doubts) };
}

/** Recognises the targets of one policy by address. The written ones come first, and then each inventory's. */
export class TargetIndex {
  readonly #policy: Policy;
  readonly #listOf: (targets: readonly Target[]) => TargetList;

  constructor(policy: Policy, listOf: (targets: readonly Target[]) => TargetList) {
    this.#policy = policy;
    this.#listOf = listOf;
  }

  get #written(): TargetList {
    return this.#listOf(this.#policy.writtenTargets);
  }

  /** Whether some target has this port. */
  hasPort(port: number): boolean {
    return this.#written.hasPort(port) || this.#policy.inventories.some(({ ports }) => ports.has(port));
  }

  /** The same, of the targets that the gateway dials itself. */
  dialsPort(port: number): boolean {
    const dials = ({ ports, entry }: Inventory): boolean => ports.has(port) && !entry.via;
    return this.#written.dialsPort(port) || this.#policy.inventories.some(dials);
  }

  #listedAt({ name }: Inventory, addresses: readonly string[], port: number): Target[] {
    return addresses.flatMap((one) => this.#policy.targetsAt(one, port)).filter(({ inventory }) => inventory === name);
  }

  /** The written targets that are at one of these very addresses. */
  writtenAt(addresses: readonly string[], port: number): Promise<Located> {
    return this.#written.at(addresses, port, true);
  }

  /** Every target at one of these very addresses, wherever it is listed. */
  async allAt(addresses: readonly string[], port: number): Promise<Located> {
    const lists = [this.#written, ...this.#policy.inventories.map(({ watched }) => this.#listOf(watched))];
    const targets = addresses.flatMap((one) => this.#policy.targetsAt(one, port));
    return together([
      { targets, doubts: [] },
      ...(await Promise.all(lists.map((list) => list.allAt(addresses, port)))),
    ]);
  }

  /** The first targets that are at one of these very addresses. With `before`, only those that come before that inventory's. */
  async firstAt(addresses: readonly string[], port: number, before?: string): Promise<Located> {
    let found = await this.writtenAt(addresses, port);
    for (const inventory of this.#policy.inventories) {
      if (found.targets.length > 0 || inventory.name === before) break;
      // Its names cannot lead outside its networks, so they need not be looked up for other addresses.
      const inside = inventory.ports.has(port) ? addresses.filter((one) => inventory.accepts(one)) : [];
      if (inside.length === 0) continue;
      const targets = this.#listedAt(inventory, inside, port);
      const own =
        targets.length > 0 ? { targets, doubts: [] } : await this.#listOf(inventory.watched).at(inside, port, true);
      found = together([found, own]);
    }
    return found;
  }

  /** The targets that a connection to one of these addresses would reach, and those that it might. */
  async at(addresses: readonly string[], port: number): Promise<Located> {
    const inventories = this.#policy.inventories.filter(({ ports }) => ports.has(port));
    if (inventories.length === 0) return this.#written.at(addresses, port);
    return together(await Promise.all(addresses.map((address) => this.#at(address, port, inventories))));
  }

  async #at(address: string, port: number, inventories: readonly Inventory[]): Promise<Located> {
    const first = await this.firstAt([address], port);
    if (first.targets.length > 0 || !isThisHost(address)) return first;
    // A server on this machine may listen on all its addresses, so each of them is a spelling of the others.
    const lists = [this.#written, ...inventories.map(({ watched }) => this.#listOf(watched))];
    const found = await Promise.all(lists.map((list) => list.at([address], port)));
    const targets = inventories.flatMap((inventory) => this.#listedAt(inventory, [...ownAddresses()], port));
    return together([...found, { targets, doubts: [] }]);
  }
}

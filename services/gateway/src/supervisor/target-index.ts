import { type Policy, type Target, normalizeAddress } from '@sallyport/policy';
import { Refusal, messageOf } from '../link/refusal.ts';
import { type Resolver, isThisHost, resolveHost, within } from './addresses.ts';

const MIN_MAX_AGE_MS = 5000;
/** An index that took long to make is kept that many times as long. */
const AGE_PER_BUILD_TIME = 20;
const PARALLEL_LOOKUPS = 2;
const MAX_WAIT_MS = 20_000;
/** Stands in the index for every address of the gateway's machine. */
const THIS_HOST = 'this host';

interface PortIndex {
  readonly targets: Target[];
  /** What each name last resolved to. A failed lookup forgets nothing. */
  readonly resolved: Map<Target, string[]>;
  byAddress: Map<string, Target[]>;
  freshUntil: number;
  building?: Promise<void>;
}

/** Recognises the targets of one policy by address, those that it names by DNS included. */
export class TargetIndex {
  readonly policy: Policy;
  readonly #resolve: Resolver;
  readonly #isThisHost: (address: string) => boolean;
  readonly #ports = new Map<number, PortIndex>();

  constructor(policy: Policy, resolve: Resolver, isOwn: (address: string) => boolean) {
    this.policy = policy;
    this.#resolve = resolve;
    this.#isThisHost = isOwn;
    for (const target of policy.targets) {
      if (!target.address || target.via) continue;
      const { port } = target.address;
      if (!this.#ports.has(port))
        this.#ports.set(port, { targets: [], resolved: new Map(), byAddress: new Map(), freshUntil: 0 });
      this.#ports.get(port)!.targets.push(target);
    }
  }

  hasPort(port: number): boolean {
    return this.#ports.has(port);
  }

  /** The targets that a connection to one of these addresses would reach. Rejects when that cannot be told in time. */
  async at(addresses: readonly string[], port: number): Promise<Target[]> {
    const index = this.#ports.get(port);
    if (!index) return [];
    if (performance.now() > index.freshUntil) {
      index.building ??= this.#build(index).finally(() => delete index.building);
      await within(MAX_WAIT_MS, index.building, "the targets' names are still being resolved");
    }
    // A server on this machine may listen on all its addresses, so each of them is a spelling of the others.
    const find = (address: string): Target[] | undefined =>
      index.byAddress.get(address) ?? (this.#isThisHost(address) ? index.byAddress.get(THIS_HOST) : undefined);
    return [...new Set(addresses.flatMap((address) => find(address) ?? []))];
  }

  async #build(index: PortIndex): Promise<void> {
    const started = performance.now();
    const queue = index.targets.values();
    const work = async (): Promise<void> => {
      for (const target of queue) {
        const { host } = target.address!;
        const literal = normalizeAddress(host);
        const addresses = literal ? [literal] : await this.#resolve(host).catch(() => undefined);
        if (addresses) index.resolved.set(target, addresses);
      }
    };
    await Promise.all(Array.from({ length: PARALLEL_LOOKUPS }, work));
    const byAddress = new Map<string, Target[]>();
    for (const target of index.targets) {
      const addresses = index.resolved.get(target) ?? [];
      for (const address of addresses.some(this.#isThisHost) ? [...addresses, THIS_HOST] : addresses) {
        const known = byAddress.get(address);
        if (known) known.push(target);
        else byAddress.set(address, [target]);
      }
    }
    const now = performance.now();
    index.byAddress = byAddress;
    index.freshUntil = now + Math.max(MIN_MAX_AGE_MS, (now - started) * AGE_PER_BUILD_TIME);
  }
}

const indexes = new WeakMap<Policy, TargetIndex>();

export function indexOf(policy: Policy): TargetIndex {
  if (!indexes.has(policy)) indexes.set(policy, new TargetIndex(policy, resolveHost, isThisHost));
  return indexes.get(policy)!;
}

/** The targets that the gateway would reach at these addresses. Refuses when that cannot be told in time. */
export async function lookUpTargets(policy: Policy, addresses: readonly string[], port: number): Promise<Target[]> {
  if (addresses.length === 0) return [];
  try {
    return await indexOf(policy).at(addresses, port);
  } catch (error) {
    throw new Refusal(`${messageOf(error)}. Try again shortly`, 'resource-shortage');
  }
}

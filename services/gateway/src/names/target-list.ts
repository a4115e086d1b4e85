import { type Target, normalizeAddress } from '@sallyport/policy';
import type { AddressCache } from './address-cache.ts';
import { NameWatch } from './name-watch.ts';
import { isSelfAddress, isSelfName, isThisHost } from './this-host.ts';

/** Stands for every address of the gateway's machine. */
const THIS_HOST = 'this host';

/** A target that cannot be ruled out at some addresses. */
export interface Doubt {
  readonly target: Target;
  /**
   * `absent`: DNS says that its name does not exist. `unanswered`: DNS says nothing. `moved`: it was there of late.
   * `behind`: its name leads there, but it is its hop that resolves it.
   */
  readonly kind: 'absent' | 'unanswered' | 'moved' | 'behind';
  /** Whether its name has ever resolved. */
  readonly wasResolved: boolean;
}

export interface Located {
  readonly targets: readonly Target[];
  readonly doubts: readonly Doubt[];
}

export function describeDoubt({ target: { name }, kind }: Doubt): string {
  if (kind === 'behind') return `the address may be that of the target ${name}: connect to it by its name`;
  if (kind === 'moved') return `the address was that of the target ${name} a short while ago`;
  return `the host name of the target ${name} cannot be resolved, so this might lead to it`;
}

function addTo<Item>(map: Map<string, Item[]>, key: string, ...items: Item[]): void {
  if (!map.get(key)?.push(...items)) map.set(key, items);
}

type Family = '4' | '6';

const familyOf = (address: string): Family => (address.includes(':') ? '6' : '4');

/** What the address cache says of one port's targets, arranged by address. */
interface Snapshot {
  readonly version: number;
  readonly at: Map<string, Target[]>;
  readonly formerly: Map<string, { target: Target; until: number }[]>;
  /** The names that fail as a whole, and those that fail for one family. */
  readonly failing: Record<Family | 'all', Doubt[]>;
}

/** The targets that have one port. */
class PortTargets {
  readonly #cache: AddressCache;
  readonly #byAddress = new Map<string, Target[]>();
  readonly #byName = new Map<string, Target[]>();
  readonly #watches: Record<Family | 'all', NameWatch>;
  #snapshot: Snapshot | undefined;

  constructor(cache: AddressCache, port: number, targets: readonly Target[]) {
    this.#cache = cache;
    for (const target of targets) {
      const { host } = target.address!;
      const literal = normalizeAddress(host);
      if (literal && !target.via) addTo(this.#byAddress, literal, target);
      else if (!literal && !(target.via && isSelfName(host))) addTo(this.#byName, host, target);
    }
    const names = [...this.#byName.keys()];
    const watch = (hosts: () => string[]): NameWatch => new NameWatch(cache, `port ${port}`, hosts);
    const lacking = (family: Family): string[] => names.flatMap((host) => this.#halfOf(host, family) ?? []);
    this.#watches = { all: watch(() => names), 4: watch(() => lacking('4')), 6: watch(() => lacking('6')) };
  }

  /** The resolver reports success when only half of its question was answered, so a missing family is asked for alone. */
  #halfOf(host: string, family: Family): string | undefined {
    const { addresses, failure } = this.#cache.of(host);
    const isMissing = !failure && addresses.length > 0 && !addresses.some((one) => familyOf(one) === family);
    return isMissing ? `${host}/${family}` : undefined;
  }

  #doubtsOf(key: string): Doubt[] {
    const [host] = key.split('/') as [string];
    const kind = this.#cache.of(key).failure?.isAbsent ? 'absent' : 'unanswered';
    const wasResolved = this.#cache.of(host).addresses.length > 0;
    // Only its hop need know the name of a target behind one.
    const targets = this.#byName.get(host)!.filter(({ via }) => !via || kind !== 'absent');
    return targets.map((target) => ({ target, kind, wasResolved }));
  }

  #takeSnapshot(): Snapshot {
    const snapshot: Snapshot = {
      version: this.#cache.version,
      at: new Map(),
      formerly: new Map(),
      failing: { all: [], 4: [], 6: [] },
    };
    const add = (address: string, targets: Target[]): void => {
      addTo(snapshot.at, address, ...targets);
      if (isThisHost(address)) addTo(snapshot.at, THIS_HOST, ...targets);
    };
    for (const [address, targets] of this.#byAddress) add(address, targets);
    for (const [host, targets] of this.#byName) {
      for (const part of ['all', '4', '6'] as const) {
        const key = part === 'all' ? host : this.#halfOf(host, part);
        if (key === undefined) continue;
        const { addresses, former, failure } = this.#cache.of(key);
        for (const address of addresses) add(address, targets);
        for (const [address, until] of former)
          addTo(snapshot.formerly, address, ...targets.map((target) => ({ target, until })));
        if (failure) snapshot.failing[part].push(...this.#doubtsOf(key));
      }
    }
    return snapshot;
  }

  async at(addresses: readonly string[], exactly: boolean): Promise<Located> {
    const written = addresses.flatMap((address) => this.#byAddress.get(address) ?? []);
    if (written.some(({ jump }) => jump === 'inspect')) return { targets: written, doubts: [] };
    return this.allAt(addresses, exactly);
  }

  async allAt(addresses: readonly string[], exactly: boolean): Promise<Located> {
    const parts = ['all', ...new Set(addresses.filter((address) => !isSelfAddress(address)).map(familyOf))] as const;
    let late: string[] = [];
    for (const part of parts) late = late.concat(await this.#watches[part].settle());

    if (this.#snapshot?.version !== this.#cache.version) this.#snapshot = this.#takeSnapshot();
    const { at, formerly, failing } = this.#snapshot;
    // A server on this machine may listen on all its addresses, so each of them is a spelling of the others.
    const found = new Set(
      addresses.flatMap((one) => at.get(one) ?? (!exactly && isThisHost(one) ? at.get(THIS_HOST) : undefined) ?? []),
    );
    const moved = addresses
      .flatMap((address) => formerly.get(address) ?? [])
      .filter(({ until }) => until > performance.now());
    const doubts: Doubt[] = [
      ...[...found].flatMap((target): Doubt[] => (target.via ? [{ target, kind: 'behind', wasResolved: true }] : [])),
      ...parts.flatMap((part) => failing[part]),
      ...late.flatMap((key) => this.#doubtsOf(key)),
      ...moved.map(({ target }): Doubt => ({ target, kind: 'moved', wasResolved: true })),
    ];
    return { targets: [...found].filter(({ via }) => !via), doubts };
  }
}

/** Recognises some targets by address, those that are named by DNS included. */
export class TargetList {
  readonly #cache: AddressCache;
  readonly #targets: Map<number | undefined, Target[]>;
  readonly #dialled: ReadonlySet<number | undefined>;
  readonly #ports = new Map<number, PortTargets>();

  constructor(targets: readonly Target[], cache: AddressCache) {
    this.#cache = cache;
    this.#targets = Map.groupBy(targets, ({ address }) => address?.port);
    this.#dialled = new Set(targets.map(({ address, via }) => (via ? undefined : address?.port)));
  }

  hasPort(port: number): boolean {
    return this.#targets.has(port);
  }

  dialsPort(port: number): boolean {
    return this.#dialled.has(port);
  }

  /** Unless `exactly`, an address of this machine also finds the targets at its other addresses. */
  async at(addresses: readonly string[], port: number, exactly = false): Promise<Located> {
    return this.#with(port)?.at(addresses, exactly) ?? { targets: [], doubts: [] };
  }

  /** Every target at these very addresses. Unlike `at`, it looks names up even where an IP address gives an answer. */
  async allAt(addresses: readonly string[], port: number): Promise<Located> {
    return this.#with(port)?.allAt(addresses, true) ?? { targets: [], doubts: [] };
  }

  #with(port: number): PortTargets | undefined {
    const targets = this.#targets.get(port);
    if (targets && !this.#ports.has(port)) this.#ports.set(port, new PortTargets(this.#cache, port, targets));
    return this.#ports.get(port);
  }
}

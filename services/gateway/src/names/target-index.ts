import { type Policy, type Target, normalizeAddress } from '@sallyport/policy';
import { within } from '../link/deadline.ts';
import type { AddressBook } from './address-book.ts';
import { isThisHost } from './this-host.ts';

/** An answer is trusted for 20 ms for each name on its port, within these bounds. */
const MAX_AGE_MS = { least: 5000, perName: 20, most: 60_000 };
const MAX_WAIT_MS = 20_000;
/** Once a name is known to fail, more waiting is unlikely to help. */
const MAX_WAIT_AFTER_FAILURE_MS = 1000;

/** A target that cannot be ruled out at some addresses. */
export interface Doubt {
  readonly target: Target;
  /** `absent`: DNS says that its name does not exist. `unanswered`: DNS says nothing. `moved`: it was there of late. */
  readonly kind: 'absent' | 'unanswered' | 'moved';
  /** Whether its name has ever resolved. */
  readonly wasResolved: boolean;
}

export interface Located {
  readonly targets: readonly Target[];
  readonly doubts: readonly Doubt[];
}

export function describeDoubt({ target: { name }, kind }: Doubt): string {
  return kind === 'moved'
    ? `the address was that of the target ${name} a short while ago`
    : `the host name of the target ${name} cannot be resolved, so this might lead to it`;
}

interface Port {
  readonly byAddress: Map<string, Target[]>;
  readonly byName: Map<string, Target[]>;
}

/** Recognises the targets of one policy by address, those that it names by DNS included. */
export class TargetIndex {
  readonly policy: Policy;
  readonly #book: AddressBook;
  readonly #ports = new Map<number, Port>();
  readonly #portsBehindHops = new Set<number>();

  constructor(policy: Policy, book: AddressBook) {
    this.policy = policy;
    this.#book = book;
    for (const target of policy.targets) {
      if (!target.address) continue;
      const { host, port } = target.address;
      if (target.via) {
        this.#portsBehindHops.add(port);
        continue;
      }
      if (!this.#ports.has(port)) this.#ports.set(port, { byAddress: new Map(), byName: new Map() });
      const { byAddress, byName } = this.#ports.get(port)!;
      const literal = normalizeAddress(host);
      const [map, key] = literal ? [byAddress, literal] : [byName, host];
      if (!map.get(key)?.push(target)) map.set(key, [target]);
    }
  }

  /** Whether the gateway dials some target at this port. */
  hasPort(port: number): boolean {
    return this.#ports.has(port);
  }

  hasPortBehindHop(port: number): boolean {
    return this.#portsBehindHops.has(port);
  }

  /** The targets that a connection to one of these addresses would reach, and those that it might. */
  async at(addresses: readonly string[], port: number): Promise<Located> {
    const index = this.#ports.get(port);
    if (!index) return { targets: [], doubts: [] };
    const written = addresses.flatMap((address) => index.byAddress.get(address) ?? []);
    if (written.some(({ jump }) => jump === 'inspect')) return { targets: written, doubts: [] };
    const late = await this.#refresh([...index.byName.keys()]);

    const found = new Map(addresses.map((address) => [address, [...(index.byAddress.get(address) ?? [])]]));
    const hasLocal = addresses.some(isThisHost);
    const local = hasLocal
      ? [...index.byAddress].flatMap(([address, targets]) => (isThisHost(address) ? targets : []))
      : [];
    const doubts: Doubt[] = [];
    const now = performance.now();
    for (const [host, targets] of index.byName) {
      const { addresses: known, former, failure } = this.#book.of(host);
      for (const address of known) found.get(address)?.push(...targets);
      if (hasLocal && known.some(isThisHost)) local.push(...targets);
      let kind: Doubt['kind'] | undefined;
      if (late.has(host) || failure) kind = failure?.isAbsent ? 'absent' : 'unanswered';
      else if (addresses.some((address) => (former.get(address) ?? 0) > now)) kind = 'moved';
      if (kind) doubts.push(...targets.map((target) => ({ target, kind, wasResolved: known.length > 0 })));
    }
    // A server on this machine may listen on all its addresses, so each of them is a spelling of the others.
    const targets = [...found].flatMap(([address, exact]) =>
      exact.length === 0 && isThisHost(address) ? local : exact,
    );
    return { targets: [...new Set(targets)], doubts };
  }

  /** Gives the names whose answer is too old, and whose lookup did not end in time. */
  async #refresh(hosts: readonly string[]): Promise<Set<string>> {
    const { least, perName, most } = MAX_AGE_MS;
    const maxAge = Math.min(most, Math.max(least, hosts.length * perName));
    const late = new Set<string>();
    const lookups = hosts.flatMap((host) => {
      const pending = this.#book.refresh(host, maxAge);
      if (pending) late.add(host);
      return pending?.then(() => late.delete(host)) ?? [];
    });
    if (lookups.length === 0) return late;
    const wait = hosts.some((host) => this.#book.of(host).failure) ? MAX_WAIT_AFTER_FAILURE_MS : MAX_WAIT_MS;
    // Those that are left stand in `late`.
    await within(wait, Promise.all(lookups), 'some are late').catch(() => undefined);
    return late;
  }
}

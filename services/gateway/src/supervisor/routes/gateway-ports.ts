import { hostname } from 'node:os';
import type { Store } from '@sallyport/store';
import { isSelfAddress, isThisHost, ownAddresses } from '../../names/index.ts';
import { storeAway } from '../access/authority.ts';

/** For an address on another machine. One on this machine is always checked against the store. */
const MAX_AGE_MS = 1000;

type Others = Awaited<ReturnType<Store['nodes']['endpoints']>>;

/** The ports on which this node and the others listen. No wildcard in a rule reaches them. */
export class GatewayPorts {
  readonly #nodes: Store['nodes'];
  readonly #own: () => number[];
  readonly #lookUpMapped: () => Promise<readonly string[]>;
  /** The addresses of `ssh.nodeAddress`, which lead to this node without being its own. */
  #mapped: readonly string[] = [];
  #others: { readonly at: number; readonly read: Promise<Others> } | undefined;
  #written: Promise<unknown> = Promise.resolve();
  #queued: Promise<void> | undefined;

  constructor(nodes: Store['nodes'], own: () => number[], lookUpMapped: () => Promise<readonly string[]>) {
    this.#lookUpMapped = lookUpMapped;
    this.#nodes = nodes;
    this.#own = own;
  }

  /** Resolves when the other nodes can know this one's ports as they are now. Calls during one write share the next. */
  announce(): Promise<void> {
    if (this.#queued) return this.#queued;
    const queued = (this.#queued = this.#written.then(async () => {
      this.#mapped = await this.#lookUpMapped().catch(() => this.#mapped);
      this.#queued = undefined;
      const addresses = [...new Set([...ownAddresses(), ...this.#mapped])].filter((address) => !isSelfAddress(address));
      return this.#nodes.announce({ addresses, ports: [...new Set(this.#own())] });
    }));
    // The next heartbeat writes what a failure left out.
    this.#written = queued.catch(() => undefined);
    return queued;
  }

  /** Those of the addresses at which a node has this port. */
  async among(addresses: readonly string[], port: number): Promise<Set<string>> {
    const now = performance.now();
    if (!this.#others || now - this.#others.at > MAX_AGE_MS || addresses.some(isThisHost)) {
      this.#others = { at: now, read: this.#nodes.endpoints() };
    }
    const holders = (await this.#others.read.catch(storeAway)).filter(({ ports }) => ports.includes(port));
    const isHeldHere = this.#own().includes(port) || holders.some(({ host }) => host === hostname());
    return new Set(
      addresses.filter(
        (address) =>
          (isHeldHere && (isThisHost(address) || this.#mapped.includes(address))) ||
          holders.some((node) => node.addresses.includes(address)),
      ),
    );
  }
}

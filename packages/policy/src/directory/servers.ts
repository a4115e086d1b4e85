// Which entries stand for one SSH server, as far as their addresses tell without DNS.
import type { Target } from '../types.ts';
import { machineOf, parseHost } from '../values/address.ts';
import { SSH_PORT } from './target-entry.ts';
import type { TargetDirectory } from './targets.ts';

export const isOnLoopback = (host: string | undefined): boolean => machineOf(host ?? '') === 'localhost';

/** A target on another port may be behind a port mapping, with its own sshd on the usual one. */
export const isOwnPort = ({ address }: Target, port: number): boolean => port === SSH_PORT || port === address?.port;

export class Servers {
  readonly #targets: TargetDirectory;
  /** The targets whose address is their hop's loopback, by the name of the target whose machine that is. */
  readonly #onMachine: ReadonlyMap<string, Target[]>;
  /** Every hop, and undefined for the gateway. */
  readonly #vantages: readonly (string | undefined)[];

  constructor(targets: TargetDirectory) {
    const { written, inventories } = targets;
    const behindHops = written.all.concat(...inventories.map(({ local }) => local)).filter(({ via }) => via);
    const local = behindHops.filter(({ address }) => isOnLoopback(address?.host));
    const entries = [...behindHops, ...inventories.map(({ bounds }) => bounds.template)];
    this.#targets = targets;
    this.#onMachine = Map.groupBy(local, (target) => this.#hostOf(target).name);
    this.#vantages = [...new Set([undefined, ...entries.map(({ via }) => via?.target)])];
  }

  /** The target on whose machine this one is: itself, unless it is at a hop's loopback. */
  #hostOf(target: Target): Target {
    const hop = target.via && isOnLoopback(target.address?.host) && this.#targets.find(target.via.target);
    return hop ? this.#hostOf(hop) : target;
  }

  /** What answers at this port on a target's machine. */
  on(target: Target, port: number): Target[] {
    const host = this.#hostOf(target);
    const { address, via } = host;
    const entries = [host, ...(address ? this.#targets.at(address.host, address.port, via?.target) : [])];
    const local = entries.flatMap(({ name }) => this.#onMachine.get(name) ?? []);
    if (!isOwnPort(host, port)) return local.filter((one) => one.address!.port === port);
    return [...entries, ...local.filter((one) => isOwnPort(host, one.address!.port))];
  }

  /** The other entries for this target's server. */
  twinsOf(target: Target): Target[] {
    const found = this.on(target, target.address?.port ?? SSH_PORT);
    return [...new Set(found)].filter(({ name }) => name !== target.name);
  }

  /** The targets that this address stands for, as seen from the gateway or from any hop. Loopback is the gateway's. */
  at(asked: string, port: number): Target[] {
    const direct = this.#targets.at(asked, port, undefined);
    const vantages = isOnLoopback(asked) ? [] : this.#vantages.slice(1);
    const host = parseHost(asked)?.host;
    const local = [...this.#onMachine].flatMap(([name, targets]) =>
      this.#targets.find(name)!.address?.host === host ? targets.filter((one) => one.address!.port === port) : [],
    );
    return [...direct, ...vantages.flatMap((via) => this.#targets.at(asked, port, via)), ...local];
  }
}

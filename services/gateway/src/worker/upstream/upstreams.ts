import type { WantedAccount } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import type { Scope } from '../scope.ts';
import { Upstream } from './upstream.ts';

/** The upstreams of one inbound connection. */
export class Upstreams {
  readonly all = new Set<Upstream>();
  readonly #scope: Scope;
  #shared: Upstream | undefined;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  open(wanted: WantedAccount): Upstream {
    const reason = this.#scope.whyInactive;
    if (reason !== undefined) throw new Refusal(reason);
    return new Upstream(this.#scope, wanted, this.all);
  }

  /** The one to the connection's own target, which its channels share. One that has ended is made again. */
  async shared(): Promise<Upstream> {
    if (!this.#shared || !this.all.has(this.#shared)) this.#shared = this.open(this.#scope.wanted!);
    return this.#shared.ready;
  }
}

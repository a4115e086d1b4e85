import type { Channel } from '@sallyport/ssh';
import { orNothingAfter } from '../deadline.ts';
import { ANSWERS_ALL } from '../net/keepalive.ts';
import type { Scope } from '../scope.ts';
import type { Upstream } from '../upstream/upstream.ts';
import type { EarlyOutput } from './early.ts';

/** How long a server that may never reply is waited for. OpenSSH's client does not wait at all. */
const REPLY_MS = 1500;

type Request = readonly [type: string, data?: Buffer];

/** A session channel on a target, until its program runs. */
export class TargetChannel {
  readonly upstream: Upstream;
  readonly far: Channel;
  readonly early: EarlyOutput;
  /** Resolves if the target refuses, after all, something that it was taken to grant. */
  lateRefusal: Promise<void> | undefined;
  readonly #scope: Scope;
  #refuseLate: (() => void) | undefined;

  constructor(scope: Scope, upstream: Upstream, far: Channel, early: EarlyOutput) {
    this.#scope = scope;
    this.upstream = upstream;
    this.far = far;
    this.early = early;
  }

  /** Whether the target grants the request. Silence counts as yes, unless that server always replies. */
  async ask(request: Request, stopped?: AbortSignal): Promise<boolean> {
    const { upstream, far } = this;
    const [type, data] = request;
    try {
      const granted = ANSWERS_ALL.test(upstream.client.kex!.peerVersion)
        ? await this.#scope.waitFor(upstream.account.target, stopped, (signal) => far.request(type, data, { signal }))
        : await this.#askBriefly(request, stopped);
      return granted || this.early.hasRun;
    } catch (error) {
      // The target may still do it later, unwatched.
      far.abort();
      throw error;
    }
  }

  /** Replies have no ids, so once one is missing, no later one says which request it is for. */
  async #askBriefly([type, data]: Request, stopped: AbortSignal | undefined): Promise<boolean> {
    const { far } = this;
    const reply = far.request(type, data, { signal: stopped });
    const inTime = this.lateRefusal ? undefined : await orNothingAfter(this.#scope.worker.clock, REPLY_MS, reply);
    if (inTime !== undefined) return inTime;
    this.lateRefusal ??= new Promise((resolve) => (this.#refuseLate = resolve));
    const refuse = this.#refuseLate!;
    // A channel that closes fails every request that is unanswered.
    reply.then(
      (granted) => granted || far.state === 'closed' || refuse(),
      () => undefined,
    );
    return far.state !== 'closed';
  }
}

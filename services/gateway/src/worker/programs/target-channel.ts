import type { Channel } from '@sallyport/ssh';
import { orNothingAfter, unlessAborted } from '../deadline.ts';
import { ANSWERS_ALL } from '../net/keepalive.ts';
import type { Scope } from '../scope.ts';
import type { Upstream } from '../upstream/upstream.ts';
import type { EarlyOutput } from './early.ts';

/** How long a server that may never reply is waited for. OpenSSH's client does not wait at all. */
const REPLY_MS = 1500;
const RUNS_OTHER_THAN_SHELL = new Set(['exec', 'subsystem']);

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
  #isRefused = false;

  constructor(scope: Scope, upstream: Upstream, far: Channel, early: EarlyOutput) {
    this.#scope = scope;
    this.upstream = upstream;
    this.far = far;
    this.early = early;
  }

  /**
   * Whether the target grants the request. Silence counts as yes, unless that server always replies. A device that is
   * silent about a command may be in its shell instead, so then it counts only for a user who may run anything.
   */
  async ask([type, data]: Request, stopped?: AbortSignal): Promise<boolean> {
    const { upstream, far } = this;
    const { account } = upstream;
    try {
      const reply = far.request(type, data, { signal: stopped });
      let granted: boolean | undefined;
      if (!ANSWERS_ALL.test(upstream.client.kex!.peerVersion)) {
        granted = await this.#briefly(type, reply);
        const isHarmless = !RUNS_OTHER_THAN_SHELL.has(type);
        if (granted === undefined && (isHarmless || (await this.#scope.ask('mayRunAnything', account)))) {
          granted = far.state !== 'closed' && !this.#isRefused;
        }
      }
      granted ??= await this.#scope.waitFor(account.target, stopped, (signal) =>
        unlessAborted(this.#orRefused(reply), signal),
      );
      return granted || (this.early.hasRun && !this.#isRefused);
    } catch (error) {
      // The target may still do it later, unwatched.
      far.abort();
      throw error;
    }
  }

  /** Gives nothing if no reply comes soon. */
  async #briefly(type: string, reply: Promise<boolean>): Promise<boolean | undefined> {
    const waits = !this.lateRefusal || RUNS_OTHER_THAN_SHELL.has(type);
    const inTime = waits ? await orNothingAfter(this.#scope.worker.clock, REPLY_MS, this.#orRefused(reply)) : undefined;
    if (inTime !== undefined) return inTime;
    this.lateRefusal ??= new Promise((resolve) => (this.#refuseLate = resolve));
    const take = (granted: boolean): void => {
      // A channel that closes fails every request that is unanswered.
      if (granted || this.far.state === 'closed') return;
      this.#isRefused = true;
      this.#refuseLate!();
    };
    reply.then(take, () => undefined);
    return undefined;
  }

  /** Replies have no ids, so once one is missing, the refusal of a request may come as that of an earlier one. */
  #orRefused(reply: Promise<boolean>): Promise<boolean> {
    return this.lateRefusal ? Promise.race([reply, this.lateRefusal.then(() => false)]) : reply;
  }
}

import { type Channel, ChannelOpenError } from '@sallyport/ssh';
import type { WantedAccount } from '../../link/protocol.ts';
import { Refusal, refusalOf } from '../../link/refusal.ts';
import type { Scope } from '../scope.ts';
import { AgentNeeded, Upstream } from './upstream.ts';

/** A channel that comes this soon after the first login has failed gets that failure, and costs the target no second. */
const FAILURE_KEPT_MS = 5000;
/** Further logins of one connection, for session channels beyond what the target takes on one (MaxSessions). */
const MAX_SPARES = 7;

/** A session channel on a target. Call `done` when it has closed. */
export interface SessionSlot {
  readonly upstream: Upstream;
  readonly far: Channel;
  readonly done?: (() => void) | undefined;
}

/** The upstreams of one inbound connection. */
export class Upstreams {
  readonly all = new Set<Upstream>();
  readonly #scope: Scope;
  #shared: Upstream | undefined;
  /** The shared one was begun with the user's own login, and no channel has asked for it yet. */
  #isUnused = false;
  /** Each with the number of channels that use it, or wait for it. */
  #spares: Map<Upstream, number> | undefined;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  open(wanted: WantedAccount, waitsForAgent = false): Upstream {
    const reason = this.#scope.whyInactive;
    if (reason !== undefined) throw new Refusal(reason);
    return new Upstream(this.#scope, wanted, this.all, waitsForAgent);
  }

  /** Starts the login to the connection's own target, before any channel. */
  begin(): Upstream {
    const upstream = this.current(true);
    this.#isUnused = true;
    return upstream;
  }

  /** The one to the connection's own target, which its channels share. One that has ended is made again. */
  current(waitsForAgent = false): Upstream {
    const shared = this.#shared;
    const failure = this.#isUnused ? shared?.failure : undefined;
    const isNews =
      failure && !(failure.error instanceof AgentNeeded) && performance.now() - failure.at < FAILURE_KEPT_MS;
    this.#isUnused = false;
    if (shared && (isNews || this.all.has(shared))) return shared;
    return (this.#shared = this.open(this.#scope.wanted!, waitsForAgent));
  }

  /** For a forward, which cannot ask the user anything. A terminal may still answer what the target asks. */
  async shared(): Promise<Upstream> {
    const upstream = this.current();
    const question = await upstream.dialogue.next();
    if (question) throw new Refusal(`${question.summary}: connect again to answer`, 'connect-failed');
    return upstream.ready;
  }

  /** A target that has taken a session channel and refuses another is at its limit, and gets a further connection. */
  async openSession(upstream: Upstream): Promise<SessionSlot> {
    try {
      return { upstream, far: await upstream.open('session') };
    } catch (error) {
      if (!(error instanceof ChannelOpenError && upstream.hasHadSession)) throw error;
      // Nobody could answer its questions again.
      const slot = upstream.dialogue.hasAsked ? undefined : await this.#openOnSpare(upstream).catch(unlessBug);
      if (slot) return slot;
      const why = `${upstream.account.target} takes no more sessions on this connection (MaxSessions)`;
      throw new ChannelOpenError(error.reason, `${why}: ${error.description}`);
    }
  }

  async #openOnSpare({ account }: Upstream): Promise<SessionSlot | undefined> {
    const spares = (this.#spares ??= new Map<Upstream, number>());
    const full = new Set<Upstream>();
    while (full.size < MAX_SPARES) {
      const usable = [...spares.keys()].filter((spare) => this.all.has(spare));
      const spare = usable.find((one) => !full.has(one)) ?? (usable.length < MAX_SPARES && this.open(account));
      if (!spare) break;
      spares.set(spare, (spares.get(spare) ?? 0) + 1);
      const done = this.#leave.bind(this, spare);
      try {
        while (await spare.dialogue.next()) await spare.dialogue.answerWith(async () => undefined);
        // The user has read its banner once already.
        spare.dialogue.listen(() => undefined);
        return { upstream: spare, far: await (await spare.ready).open('session'), done };
      } catch (error) {
        done();
        if (!(error instanceof ChannelOpenError && spare.hasHadSession)) throw error;
        full.add(spare);
      }
    }
    return undefined;
  }

  #leave(spare: Upstream): void {
    const users = this.#spares!.get(spare)! - 1;
    if (users > 0) return void this.#spares!.set(spare, users);
    this.#spares!.delete(spare);
    spare.send({ type: 'close' });
  }
}

function unlessBug(error: unknown): undefined {
  refusalOf(error);
  return undefined;
}

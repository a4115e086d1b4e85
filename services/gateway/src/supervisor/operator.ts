import { randomUUID } from 'node:crypto';
import { printable } from '@sallyport/ssh';
import type { Hop } from '../link/protocol.ts';
import { Refusal } from '../link/refusal.ts';
import { within } from '../link/deadline.ts';
import type { Context } from './state/context.ts';
import type { WorkerPool } from './pool.ts';
import type { WorkerHandle } from './state/worker-handle.ts';
import { SessionRecord, hasTerminal } from './state/session-record.ts';
import type { LiveSession, TargetTest } from '../link/reports.ts';
import type { Supervisor, TerminalWatcher } from './types.ts';
import { PlanError, type UpstreamPlans } from './routes/upstreams.ts';

/** How long an operator waits for a worker. The order stands either way. */
const ANSWER_MS = 5000;

/** What operators do to running sessions. */
export class Operator implements Pick<Supervisor, 'inspect' | 'kill' | 'watch' | 'testTarget' | 'tryKey'> {
  readonly watchers = new Map<number, TerminalWatcher & { readonly worker: WorkerHandle }>();
  readonly #context: Context;
  readonly #pool: WorkerPool;
  readonly #plans: UpstreamPlans;
  #nextWatch = 1;

  constructor(context: Context, pool: WorkerPool, plans: UpstreamPlans) {
    this.#context = context;
    this.#pool = pool;
    this.#plans = plans;
  }

  #active(id: string): SessionRecord | undefined {
    const session = this.#context.sessions.get(id);
    return session?.phase === 'active' ? session : undefined;
  }

  async inspect(ids: readonly string[]): Promise<LiveSession[]> {
    const byWorker = Map.groupBy(ids, (id) => this.#active(id)?.worker);
    const answers = [...byWorker].map(([worker, own]) =>
      worker ? within(ANSWER_MS, worker.rpc.call('inspect', own), 'no answer').catch(() => []) : [],
    );
    return (await Promise.all(answers)).flat();
  }

  async kill(id: string, { actor, reason, channel }: Parameters<Supervisor['kill']>[1]): Promise<boolean> {
    const session = this.#active(id);
    const activity = channel === undefined ? undefined : session?.activities.get(channel);
    if (!session || (channel !== undefined && !activity)) return false;
    // Taking access away never waits for the store.
    void this.#context.control.store.appendClosing({ type: 'session.kill', ...session.stamp, actor, channel, reason });
    const ended = new Promise((resolve) => (activity ?? session).onEnd.push(resolve));
    if (activity) session.stopActivity(activity, printable(reason));
    else session.stop(printable(reason));
    await within(ANSWER_MS, ended, 'not written yet').catch(() => undefined);
    return true;
  }

  async watch(
    id: string,
    order: Parameters<Supervisor['watch']>[1],
    watcher: TerminalWatcher,
  ): Promise<(() => void) | undefined> {
    const session = this.#active(id);
    const terminals = [...(session?.activities.values() ?? [])].filter(hasTerminal);
    const activity = terminals.findLast(({ number }) => order.channel === undefined || number === order.channel);
    if (!session || !activity) return undefined;
    const { target, login } = activity.accesses[0]!;
    const { worker } = session;
    const channel = activity.number;
    await this.#context.control.store.append({
      type: 'session.watch',
      ...session.stamp,
      actor: order.actor,
      channel,
      target,
      login,
    });
    const number = this.#nextWatch++;
    const stop = (): void => {
      if (this.watchers.delete(number)) worker.rpc.tell('unwatch', number);
    };
    const opened = worker.rpc.call('watch', number, id, channel).then(
      (screen) => {
        for (const frame of screen ?? []) watcher.frame(frame);
        return screen !== undefined;
      },
      () => false,
    );
    // Live frames wait their turn, and the worker bounds how many may.
    this.watchers.set(number, {
      worker,
      frame: (frame) => opened.then((isOpen) => (isOpen ? watcher.frame(frame) : undefined)),
      end: (reason) => void opened.then((isOpen) => (isOpen ? watcher.end(reason) : undefined)),
    });
    if (await opened) return stop;
    stop();
    return undefined;
  }

  endWatch(number: number, reason: string): void {
    const watcher = this.watchers.get(number);
    this.watchers.delete(number);
    watcher?.end(reason);
  }

  async testTarget(target: string, login: string, actor: string): Promise<TargetTest> {
    try {
      return await this.#logIn(target, login, actor, (hop) => hop);
    } catch (error) {
      if (error instanceof Refusal) return { ok: false, reason: 'unreachable', detail: error.message };
      throw error;
    }
  }

  tryKey(...[target, login, actor, kind, keys]: Parameters<Supervisor['tryKey']>): Promise<TargetTest> {
    // Another credential of the list must not pass in the key's place.
    return this.#logIn(target, login, actor, (hop, standIn) => {
      if (!hop.credentials.some((credential) => credential.kind === kind)) return hop;
      const credential =
        kind === 'clientKey'
          ? { kind, keys: keys.map((key) => key.export()) }
          : this.#plans.certificate(standIn, hop.login, keys[0]!);
      return {
        ...hop,
        credentials: [credential, ...hop.credentials.filter((other) => other.kind !== kind)],
        onTrial: true,
      };
    });
  }

  /** Rejects when the fault lies with this node, and not with the target. */
  async #logIn(
    target: string,
    login: string,
    actor: string,
    adjust: (hop: Hop, standIn: SessionRecord) => Hop,
  ): Promise<TargetTest> {
    const worker = this.#pool.pick();
    if (!worker) throw new Refusal('no session worker is running');
    const standIn = new SessionRecord(`test-${randomUUID()}`, worker, { address: '127.0.0.1', port: 0 });
    standIn.identity = { name: actor, origin: 'policy', method: 'none', mfa: false, provedAt: 0, revision: 0 };
    try {
      const hops = await this.#plans.plan(standIn, target, login);
      return await worker.rpc.call(
        'testTarget',
        hops.map((hop) => adjust(hop, standIn)),
      );
    } catch (error) {
      if (error instanceof PlanError) return { ok: false, reason: error.report.reason, detail: error.report.detail };
      throw error;
    }
  }
}

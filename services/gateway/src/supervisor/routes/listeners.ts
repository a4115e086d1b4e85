import type { MessagePort } from 'node:worker_threads';
import { type Bind, formatHostPort, normalizeHost } from '@sallyport/policy';
import type { Endpoint, ListenRoute, Account } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import { storeAway, whyExpired } from '../access/authority.ts';
import type { Context } from '../state/context.ts';
import type { GatewayPorts } from './gateway-ports.ts';
import { type Authorizer, describeDestination } from '../access/authorizer.ts';
import type { Access, ActivityRecord, SessionRecord } from '../state/session-record.ts';

export const isListener = ({ opening }: ActivityRecord): boolean =>
  opening.type === 'listen.open' || opening.type === 'target.register';

/** Decides `ssh -R`: a listener on the gateway or on a target, or a machine behind NAT that offers itself as a target. */
export class ListenerRoutes {
  /** While a node drains, it takes no port that its successor may want. */
  draining = false;
  readonly #context: Context;
  readonly #authorizer: Authorizer;
  readonly #gatewayPorts: GatewayPorts;
  readonly #registered = new Map<string, { session: SessionRecord; activity: ActivityRecord }>();
  readonly #held = new Set<{ readonly port: number }>();

  constructor(context: Context, authorizer: Authorizer, gatewayPorts: GatewayPorts) {
    this.#gatewayPorts = gatewayPorts;
    this.#context = context;
    this.#authorizer = authorizer;
  }

  get ports(): number[] {
    return Array.from(this.#held, ({ port }) => port);
  }

  /** Gives up the ports of this host, which the next node will need. */
  release(session: SessionRecord, reason: string): void {
    for (const activity of session.activities.values()) {
      const { opening } = activity;
      if (opening.type === 'listen.open' && opening.address) session.stopActivity(activity, reason);
    }
  }

  /** Gives what to bind. Nothing is audited as open until `open`. */
  async route(session: SessionRecord, bind: Bind, from: Account | undefined): Promise<ListenRoute> {
    const access: Access = { action: 'listen', ...from, bind };
    const limit = this.#context.settings.limits.listenersPerSession;
    if ([...session.activities.values()].filter(isListener).length >= limit) {
      return this.#authorizer.deny(session, access, `a session may have ${limit} listeners`);
    }
    if (!from && this.draining) throw new Refusal('this node is shutting down');
    if ('path' in bind) {
      if (!from) return this.#authorizer.deny(session, access, 'Unix sockets can be forwarded on a target only');
      await this.#authorizer.allow(session, access);
      return { route: 'listen', bind };
    }
    const target = from ? undefined : this.#context.control.policy.target(bind.host);
    if (target?.registeredBy !== undefined) return this.#register(session, target.name, bind);

    const everywhere = bind.host === '' || bind.host === '*';
    const parsed = normalizeHost(bind.host);
    if (
      bind.port > 65_535 ||
      (!everywhere && (!parsed || (!from && parsed.kind === 'name' && parsed.host !== 'localhost')))
    ) {
      return this.#authorizer.deny(session, access, 'listen on an IP address, localhost or *, and a port up to 65535');
    }
    await this.#authorizer.allow(session, access);
    if (from) return { route: 'listen', bind: everywhere ? bind : { host: parsed!.host, port: bind.port } };
    const host = everywhere ? '0.0.0.0' : parsed!.host === 'localhost' ? '127.0.0.1' : parsed!.host;
    return { route: 'listen', bind: { host, port: bind.port } };
  }

  async open(
    session: SessionRecord,
    bind: Bind,
    from: Account | undefined,
    bound: Endpoint | undefined,
  ): Promise<number> {
    if (!bound) return (await this.#open(session, bind, from, undefined)).number;
    const held = { port: bound.port };
    const release = (): void => {
      this.#held.delete(held);
      // A failure leaves the port closed to wildcards for a little longer.
      this.#gatewayPorts.announce().catch(() => undefined);
    };
    this.#held.add(held);
    try {
      // Connections wait until this returns, so none comes through another node before that node can know the port.
      await this.#gatewayPorts.announce().catch(storeAway);
      const activity = await this.#open(session, bind, from, bound);
      activity.onEnd.push(release);
      return activity.number;
    } catch (error) {
      release();
      throw error;
    }
  }

  #open(
    session: SessionRecord,
    bind: Bind,
    from: Account | undefined,
    bound: Endpoint | undefined,
  ): Promise<ActivityRecord> {
    return this.#authorizer.open(session, 'listener', [{ action: 'listen', ...from, bind }], (listener, { rule }) => ({
      type: 'listen.open',
      listener,
      ...from,
      bind: describeDestination(bind),
      address: bound && formatHostPort(bound.address, bound.port),
      rule,
    }));
  }

  /** One connection that a listener has accepted. It lives by the listener's rule. */
  async accepted(session: SessionRecord, number: number, bound: string, origin: string | undefined): Promise<number> {
    const listener = session.activities.get(number);
    const opening = listener?.opening;
    if (!listener || opening?.type !== 'listen.open') throw new Refusal('the listener has closed');
    const obstacle = this.#authorizer.whyNoChannel(session) ?? this.#authorizer.whyNoRoom(session, 'connection');
    if (obstacle) this.#authorizer.turnAway(session, obstacle);
    const activity = await this.#authorizer.open(session, 'listener', listener.accesses, (channel, { rule }) => ({
      type: 'forward.open',
      channel,
      listener: number,
      target: opening.target,
      login: opening.login,
      destination: bound,
      bind: opening.bind,
      origin,
      route: 'listener',
      rule,
    }));
    listener.connections++;
    activity.parent = listener;
    return activity.number;
  }

  /** A machine that reconnects cannot know that its old connection is dead, so the newer registration wins. */
  async #register(session: SessionRecord, target: string, bind: Bind): Promise<ListenRoute> {
    const access: Access = { action: 'register', target, bind };
    const older = this.#registered.get(target);
    if (older?.session === session)
      return this.#authorizer.deny(session, access, 'this session has registered it already');
    const activity = await this.#authorizer.open(session, 'listener', [access], () => ({
      type: 'target.register',
      target,
      source: session.sourceText,
      bind: describeDestination(bind),
    }));
    const replaced = this.#registered.get(target);
    replaced?.session.stopActivity(replaced.activity, 'a newer connection registered this target');
    this.#registered.set(target, { session, activity });
    activity.onEnd.push(() => this.#registered.get(target)?.activity === activity && this.#registered.delete(target));
    return { route: 'register', channel: activity.number };
  }

  /** Why a target behind NAT cannot be reached from this node, if it cannot. */
  async whyAbsent(target: string): Promise<string | undefined> {
    const registration = this.#registered.get(target);
    if (registration)
      return whyExpired(registration.session, Date.now()) && 'the key with which it registered has expired';
    const { store } = this.#context.control;
    const elsewhere = await store.registrations.find(target).catch(() => undefined);
    if (!elsewhere || elsewhere.node === store.node) return 'it is behind NAT and has not registered with the gateway';
    return `it is registered on node ${elsewhere.node}, and can be reached through that node only`;
  }

  join(target: string, port: MessagePort): void {
    const registration = this.#registered.get(target);
    if (!registration) return port.close();
    const { session, activity } = registration;
    activity.activeAt = performance.now();
    session.worker.rpc.give('dialRegistered', session.id, activity.number, port);
  }
}

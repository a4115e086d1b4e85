import { type Bind, formatHostPort, normalizeHost } from '@sallyport/policy';
import type { Endpoint, ListenRoute, Account } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import { storeAway } from '../access/authority.ts';
import type { Context } from '../state/context.ts';
import type { GatewayPorts } from './gateway-ports.ts';
import type { Registrations } from './registrations.ts';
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
  readonly #registrations: Registrations;
  readonly #held = new Set<{ readonly port: number }>();

  constructor(context: Context, authorizer: Authorizer, gatewayPorts: GatewayPorts, registrations: Registrations) {
    this.#registrations = registrations;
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
    if (target?.registeredBy !== undefined) return this.#registrations.register(session, target.name, bind);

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
}

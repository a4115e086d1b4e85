import { type Channel, type Client, type IncomingChannel, ChannelOpenError } from '@sallyport/ssh';
import type { Place } from '../../link/protocol.ts';
import { Refusal, refusalOf } from '../../link/refusal.ts';
import { withDeadline } from '../../link/deadline.ts';
import { AGENT_CHANNEL, borrowAgent, relayAgent } from '../forwards/agent.ts';
import { openX11 } from '../forwards/x11.ts';
import type { Leg } from '../leg.ts';
import { logIn } from './login.ts';

/** The target's credential is the user's agent, which they have not offered yet. */
export class AgentNeeded extends Refusal {
  constructor(target: string) {
    super(`${target} is logged in to with your own key: forward your agent, with ssh -A`);
  }
}

/** The gateway's own SSH connection to one account on a target. */
export class Upstream {
  readonly leg: Leg;
  readonly place: Place;
  /** Rejects with a Refusal that says whether the target was down, showed another host key or refused the login. */
  readonly ready: Promise<Upstream>;
  client: Client | undefined;
  /** What the user has asked for and been allowed, so that the target may open channels for it. */
  readonly invited = { agent: false, x11: false };
  isClosed = false;
  /** Set when the supervisor had it closed. */
  closeReason: string | undefined;
  #connecting: AbortController | undefined = new AbortController();

  constructor(leg: Leg, place: Place) {
    this.leg = leg;
    this.place = place;
    leg.upstreams.add(this);
    this.ready = this.#connect(this.#connecting!.signal).catch((error) => {
      this.close();
      throw error;
    });
  }

  async #connect(signal: AbortSignal): Promise<Upstream> {
    const { leg, place } = this;
    const { id, context } = leg.session;
    const hops = await context.supervisor.call('planUpstream', id, place.target, place.login);
    signal.throwIfAborted();
    if (leg.isClosed) throw new Refusal('the connection has ended');
    if (!leg.agentOffered && hops.some(({ credential }) => credential.kind === 'agent')) {
      throw new AgentNeeded(place.target);
    }
    const client = await logIn(context, hops, {
      options: leg.connectionOptions,
      signal,
      agent: (hop, deadline) => borrowAgent(leg, hop, deadline),
      report: (report) => context.supervisor.tell('reportHop', id, report),
      onChannel: (open) => this.#take(open),
    });
    this.client = client;
    this.#connecting = undefined;
    if (this.isClosed) client.close();
    void client.closed.then((error) => {
      if (error?.code === 'HANDLER_FAILED') leg.session.reportBug(error.cause);
      // Listeners cannot be made again behind the user's back: their ports may be gone.
      if (error && leg.listeners.dependOn(this)) leg.close(`the connection to ${place.target} was lost`);
      this.close();
    });
    return this;
  }

  /** Rejects with a ChannelOpenError when the target itself refuses. */
  async open(type: string, data?: Buffer, outer?: AbortSignal): Promise<Channel> {
    const { connectMs } = this.leg.session.context.settings.limits;
    const { target } = this.place;
    const silence = (): Refusal => new Refusal(`${target} did not answer in time`, 'connect-failed');
    try {
      return await withDeadline(connectMs, silence, outer, (signal) =>
        this.client!.openChannel(type, data, { signal }),
      );
    } catch (error) {
      if (error instanceof ChannelOpenError || error instanceof Refusal) throw error;
      throw new Refusal(`the connection to ${target} failed: ${(error as Error).message}`, 'connect-failed');
    }
  }

  async #take(open: IncomingChannel): Promise<void> {
    try {
      if (open.type === AGENT_CHANNEL && this.invited.agent) await relayAgent(this, open);
      else if (open.type === 'x11' && this.invited.x11) await openX11(this, open);
      else await this.leg.listeners.takeFromTarget(this, open);
    } catch (error) {
      const { reason, message } = refusalOf(error);
      open.refuse(reason, message);
    }
  }

  /** `reason` is for channels that have yet to run anything, and for a login that is under way. */
  close(reason?: string): void {
    const { id, context } = this.leg.session;
    if (!this.isClosed) context.supervisor.tell('upstreamClosed', id, this.place);
    this.isClosed = true;
    this.closeReason ??= reason;
    this.leg.upstreams.delete(this);
    this.#connecting?.abort(new Refusal(reason ?? 'the connection has ended'));
    this.client?.close();
  }
}

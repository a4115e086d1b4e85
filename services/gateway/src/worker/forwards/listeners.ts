import { once } from 'node:events';
import { type AddressInfo, type Socket, createServer } from 'node:net';
import { pipeline } from 'node:stream/promises';
import type { MessagePort } from 'node:worker_threads';
import { type Bind, type HostPort, formatHostPort } from '@sallyport/policy';
import { type Channel, type IncomingChannel, type IncomingRequest, ProtocolError, payloads } from '@sallyport/ssh';
import { withDeadline } from '../../link/deadline.ts';
import type { Place } from '../../link/protocol.ts';
import { Refusal, refusalOf } from '../../link/refusal.ts';
import { Activity } from '../activity/activity.ts';
import type { Leg } from '../leg.ts';
import { PortStream } from '../../link/port-stream.ts';
import { relay } from '../activity/relay.ts';
import { SocketEnd } from '../net/socket-end.ts';
import { describeSocketError } from '../net/sockets.ts';
import type { Upstream } from '../upstream/upstream.ts';

const TCP = 'tcpip-forward';
const UNIX = 'streamlocal-forward@openssh.com';
const FORWARDED_TCP = 'forwarded-tcpip';
const FORWARDED_UNIX = 'forwarded-streamlocal@openssh.com';
const REQUESTS = new Set([TCP, UNIX, `cancel-${TCP}`, `cancel-${UNIX}`]);
/** Requests are carried out one at a time, so that a cancel finds its listener. */
const MAX_WAITING_REQUESTS = 256;
/** Told to a machine that registers with port 0. No port is bound for it. */
const REGISTERED_PORT = 22;
const CANCELLED = 'cancelled by the user';

interface Listener {
  /** As the user knows it: their spelling of the host, with the real port. */
  readonly known: Bind;
  /** As it was bound. */
  readonly bound: Bind;
  readonly activity: Activity;
  readonly upstream?: Upstream;
}

type Origin = { readonly originHost: string; readonly originPort: number };

const textOf = (bind: Bind): string => ('path' in bind ? bind.path : formatHostPort(bind.host, bind.port));
const withPort = (bind: Bind, port: number): Bind => ('path' in bind ? bind : { host: bind.host, port });
const requestFor = (bind: Bind): [type: string, data: Buffer] =>
  'path' in bind ? [UNIX, payloads[UNIX].encode(bind)] : [TCP, payloads[TCP].encode(bind)];

/** One leg's `ssh -R`: on the gateway, on its target, or as the registration of a machine behind NAT. */
export class Listeners {
  readonly #leg: Leg;
  readonly #open = new Set<Listener>();
  #waiting = 0;
  #settled: Promise<void> = Promise.resolve();

  constructor(leg: Leg) {
    this.#leg = leg;
  }

  dependOn(upstream: Upstream): boolean {
    return [...this.#open].some((listener) => listener.upstream === upstream);
  }

  take({ type, data, reply }: IncomingRequest): Promise<void> | void {
    if (!REQUESTS.has(type)) return reply(false);
    if (++this.#waiting > MAX_WAITING_REQUESTS) {
      throw new ProtocolError('TOO_MANY_REQUESTS', `Over ${MAX_WAITING_REQUESTS} forwarding requests are waiting`);
    }
    const asked: Bind = type.endsWith(UNIX) ? payloads[UNIX].decode(data) : payloads[TCP].decode(data);
    return (this.#settled = this.#settled.then(async () => {
      try {
        reply(type.startsWith('cancel-') ? this.#cancel(asked) : await this.#listen(asked));
      } catch (error) {
        // A refused request has no room for a reason. `ssh -v` shows this one.
        this.#leg.connection.debug(`sallyport: cannot listen on ${textOf(asked)}: ${refusalOf(error).message}`, true);
        reply(false);
      }
      this.#waiting--;
    }));
  }

  #cancel(asked: Bind): boolean {
    const listener = [...this.#open].find(({ known }) => textOf(known) === textOf(asked));
    listener?.activity.stop(CANCELLED);
    return listener !== undefined;
  }

  async #listen(asked: Bind): Promise<Buffer | true> {
    const leg = this.#leg;
    const { id, context } = leg.session;
    const from = await leg.place();
    const route = await context.supervisor.call('routeListen', id, asked, from);
    let listener: Listener;
    if (route.route === 'register') listener = this.#register(asked as HostPort, route.channel);
    else if (from) listener = await this.#listenOnTarget(asked, route.bind, from);
    else listener = await this.#listenHere(asked as HostPort, route.bind as HostPort);
    if ('path' in asked || asked.port !== 0) return true;
    return payloads['tcpip-forward-reply'].encode({ port: (listener.known as HostPort).port });
  }

  #keep(listener: Listener, close: (reason: string) => void): Listener {
    this.#open.add(listener);
    listener.activity.onStop((reason) => {
      this.#open.delete(listener);
      listener.activity.finish({ reason });
      close(reason);
    });
    return listener;
  }

  async #listenHere(asked: HostPort, bind: HostPort): Promise<Listener> {
    const { session } = this.#leg;
    const server = createServer({ pauseOnConnect: true, allowHalfOpen: true, noDelay: true, keepAlive: true });
    server.maxConnections = session.context.settings.limits.channelsPerSession;
    const opened = (async (): Promise<Listener> => {
      await once(server.listen(bind), 'listening').catch((error) => {
        throw new Refusal(describeSocketError(error));
      });
      const { address, port } = server.address() as AddressInfo;
      const number = await session.context.supervisor.call('openListener', session.id, asked, undefined, {
        address,
        port,
      });
      const activity = new Activity(this.#leg, number, 'listener', 'listener');
      return this.#keep({ known: withPort(asked, port), bound: { host: address, port }, activity }, () =>
        server.close(),
      );
    })();
    opened.catch(() => server.close());
    // Running out of descriptors ends up here, and the listener goes on.
    server.on('error', () => undefined);
    server.on('connection', (socket) => session.run(this.#acceptHere(opened, socket)));
    return opened;
  }

  /** A connection that comes before the listener's event is durable waits for it. */
  async #acceptHere(opened: Promise<Listener>, socket: Socket): Promise<void> {
    const origin = { originHost: socket.remoteAddress ?? '', originPort: socket.remotePort ?? 0 };
    socket.on('error', () => undefined);
    try {
      const [activity, near] = await this.#offer(await opened, origin);
      await relay(activity, near, new SocketEnd(socket));
    } finally {
      socket.destroy();
    }
  }

  async #listenOnTarget(asked: Bind, bind: Bind, from: Place): Promise<Listener> {
    const leg = this.#leg;
    const { id, context } = leg.session;
    const upstream = await leg.upstream();
    const number = await context.supervisor.call('openListener', id, asked, from);
    const activity = new Activity(leg, number, 'listener', 'listener');
    const port = await activity.prepare(async (stopped) => {
      const silence = (): Refusal => new Refusal(`${from.target} did not answer in time`);
      const answer = await withDeadline(context.settings.limits.connectMs, silence, stopped, (signal) =>
        upstream.client!.request(...requestFor(bind), { signal }),
      );
      if (!answer) throw new Refusal(`${from.target} refused`);
      return 'path' in bind ? 0 : bind.port || payloads['tcpip-forward-reply'].decode(answer).port;
    });
    const bound = withPort(bind, port);
    return this.#keep({ known: withPort(asked, port), bound, activity, upstream }, () => {
      const [type, data] = requestFor(bound);
      upstream.client!.notify(`cancel-${type}`, data);
    });
  }

  /** Takes a channel that a target opens, if it is for a listener that the user has there. */
  async takeFromTarget(upstream: Upstream, open: IncomingChannel): Promise<void> {
    const unwanted = (): Refusal => new Refusal('the user has not asked for this channel');
    if (open.type !== FORWARDED_TCP && open.type !== FORWARDED_UNIX) throw unwanted();
    const given = payloads[open.type].decode(open.data);
    const find = (): Listener | undefined => {
      const there = [...this.#open].filter((listener) => listener.upstream === upstream);
      // Some servers name the address that they bound, and not the one that they were asked for.
      const byPort = there.find(({ bound }) => 'port' in bound && 'port' in given && bound.port === given.port);
      return there.find(({ bound }) => textOf(bound) === textOf(given)) ?? byPort;
    };
    // It may have arrived together with the answer that makes its listener.
    const listener = find() ?? (await this.#settled.then(find));
    if (!listener) throw unwanted();
    const [activity, near] = await this.#offer(listener, 'path' in given ? undefined : given);
    return relay(activity, near, open.accept());
  }

  /** Audits a connection to a listener, and opens a channel to the user for it. */
  async #offer({ known, bound, activity: parent }: Listener, origin: Origin | undefined): Promise<[Activity, Channel]> {
    const leg = this.#leg;
    const { id, context } = leg.session;
    const from = origin && formatHostPort(origin.originHost, origin.originPort);
    const number = await context.supervisor.call('openAccepted', id, parent.number, textOf(bound), from);
    const activity = new Activity(leg, number, 'forward', 'listener');
    return [activity, await activity.prepare((signal) => this.#openToUser(known, origin, signal))];
  }

  #openToUser(known: Bind, origin: Origin | undefined, signal?: AbortSignal): Promise<Channel> {
    if ('path' in known) {
      const data = payloads[FORWARDED_UNIX].encode({ ...known, reserved: Buffer.alloc(4) });
      return this.#leg.openChannel(FORWARDED_UNIX, data, signal);
    }
    const { originHost = '127.0.0.1', originPort = 0 } = origin ?? {};
    const data = payloads[FORWARDED_TCP].encode({ ...known, originHost, originPort });
    return this.#leg.openChannel(FORWARDED_TCP, data, signal);
  }

  #register(asked: HostPort, number: number): Listener {
    const leg = this.#leg;
    const known = withPort(asked, asked.port || REGISTERED_PORT);
    const activity = new Activity(leg, number, 'listener', 'listener');
    activity.dial = (port) => leg.session.run(this.#dialRegistered(activity, known, port));
    // The machine has no other way to learn that it is no longer reachable, and must connect again.
    return this.#keep({ known, bound: known, activity }, (reason) => reason === CANCELLED || leg.close(reason));
  }

  /** What passes here is another session's upstream, which that session audits. */
  async #dialRegistered(activity: Activity, known: Bind, port: MessagePort): Promise<void> {
    const caller = new PortStream(port).on('error', () => undefined);
    try {
      const machine = (await this.#openToUser(known, undefined)).stream();
      const both = Promise.allSettled([pipeline(caller, machine), pipeline(machine, caller)]);
      machine.on('data', (chunk: Buffer) => activity.count(chunk.length, 0));
      caller.on('data', (chunk: Buffer) => activity.count(0, chunk.length)).on('close', () => machine.destroy());
      await both;
      machine.destroy();
      caller.destroy();
    } catch (error) {
      caller.destroy(refusalOf(error));
    }
  }
}

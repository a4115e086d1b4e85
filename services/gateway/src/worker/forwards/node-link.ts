// Both ends of a node link.
import type { MessagePort } from 'node:worker_threads';
import { networkMatcher, normalizeAddress } from '@sallyport/policy';
import type { Channel, Client, IncomingChannel } from '@sallyport/ssh';
import { AuthenticationError, DisconnectError, connect } from '@sallyport/ssh';
import { type LinkOrder, NODE_LINK_CHANNEL } from '../../link/node-link.ts';
import { PortStream } from '../../link/port-stream.ts';
import { Refusal, messageOf } from '../../link/refusal.ts';
import type { Activity } from '../activity/activity.ts';
import { withDeadline } from '../deadline.ts';
import { dial } from '../net/sockets.ts';
import type { Scope } from '../scope.ts';
import { splice } from './splice.ts';

/** Tells a node that takes this one for a load balancer that the socket's own peer stands. */
const OWN_PROXY_HEADER = 'PROXY UNKNOWN\r\n';
/** Where probes of targets are off. A node answers them all, and a dead link would hold a channel of the machine. */
const FALLBACK_KEEPALIVE_MS = 30_000;
const LINK_ENDED = 'the link has ended';

const ignore = (): void => undefined;

function describeFailure(error: unknown): string {
  if (error instanceof DisconnectError) return error.description;
  if (!(error instanceof AuthenticationError)) return messageOf(error);
  return 'it refuses the login, as when an older node answers, or ssh.algorithms.signature lacks ssh-ed25519-cert-v01@openssh.com';
}

function refuseLink(error: unknown): never {
  throw new Refusal(describeFailure(error), 'connect-failed');
}

async function logIn({ worker, connectionOptions }: Scope, order: LinkOrder, signal: AbortSignal): Promise<Client> {
  const { socket, address } = await dial(order, order.timeoutMs, signal);
  const source = normalizeAddress(socket.localAddress ?? '');
  if (source && networkMatcher(order.proxyProtocolFrom)(source)) socket.write(OWN_PROXY_HEADER);
  let isAnother = false;
  try {
    return await connect({
      ...connectionOptions,
      keepalive: { interval: worker.settings.keepaliveMs.target || FALLBACK_KEEPALIVE_MS },
      algorithms: worker.inboundAlgorithms,
      stream: socket,
      host: address,
      user: order.name,
      auth: [worker.ownKey.withCertificate(order.certificate)],
      verifyHost: (key) => !(isAnother = !order.hostKeys.includes(key.fingerprint)),
      signal,
    });
  } catch (error) {
    socket.destroy();
    throw isAnother ? new Refusal('a server with another host key answers') : error;
  }
}

/** The holder's end, in the scope of the session that has the registration or terminal. Resolves when the link is open. */
export async function openLink(scope: Scope, held: Activity, order: LinkOrder): Promise<void> {
  const silence = (): Refusal => new Refusal('it does not answer');
  const client = await withDeadline(scope.worker.clock, order.timeoutMs, silence, undefined, (signal) =>
    logIn(scope, order, signal),
  ).catch(refuseLink);
  try {
    const open = (signal: AbortSignal): Promise<Channel> =>
      client.openChannel(NODE_LINK_CHANNEL, undefined, { signal });
    const caller = (await scope.waitFor('it', undefined, open)).stream().on('error', ignore);
    held.throwIfFinished();
    caller.on('close', () => client.close(LINK_ENDED));
    held.dial(caller, ({ message }) => client.close(message));
    void client.closed.then(() => {
      caller.destroy();
      scope.tell('linkClosed', held.number);
    });
  } catch (error) {
    client.close(describeFailure(error));
    refuseLink(error);
  }
}

/** The end on the user's node. It takes one channel, for the upstream or guest that waits at `port`, and ends with that. */
export class IncomingLink {
  readonly #scope: Scope;
  readonly #caller: PortStream;
  #isTaken = false;

  constructor(scope: Scope, port: MessagePort) {
    this.#scope = scope;
    this.#caller = new PortStream(port).on('error', ignore);
    port.on('close', () => this.#isTaken || this.#end());
  }

  #end(): void {
    this.#scope.send({ type: 'close', reason: LINK_ENDED });
  }

  async take(open: IncomingChannel): Promise<void> {
    if (open.type !== NODE_LINK_CHANNEL || this.#isTaken) return open.refuse('prohibited', 'a link has one channel');
    this.#isTaken = true;
    const holder = open.accept().stream();
    holder.on('error', (error) => {
      const isRefusal = error instanceof DisconnectError && error.description !== LINK_ENDED;
      this.#caller.destroy(isRefusal ? new Refusal(error.description) : new Error(describeFailure(error)));
    });
    await splice(this.#caller, holder);
    this.#end();
  }

  /** The connection has ended. Its channel, if it had one, still delivers what it holds. */
  ended(): void {
    if (!this.#isTaken) this.#caller.destroy(new Refusal('the link to the node that holds it was lost'));
  }
}

import { formatHostPort } from '@sallyport/policy';
import { type IncomingChannel, payloads } from '@sallyport/ssh';
import type { Destination } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import { Activity } from '../activity/activity.ts';
import { inspectJump } from './jump.ts';
import type { Leg } from '../leg.ts';
import { relay } from '../activity/relay.ts';
import { SocketEnd } from '../net/socket-end.ts';
import { dial } from '../net/sockets.ts';

const UNIX = 'direct-streamlocal@openssh.com';

function destinationOf({ type, data }: IncomingChannel): Destination {
  if (type === UNIX) return { path: payloads[UNIX].decode(data).path };
  const { host, port } = payloads['direct-tcpip'].decode(data);
  return { host, port };
}

function openMessage(destination: Destination): [type: string, data: Buffer] {
  if ('path' in destination) return [UNIX, payloads[UNIX].encode({ ...destination, originHost: '', originPort: 0 })];
  return ['direct-tcpip', payloads['direct-tcpip'].encode({ ...destination, originHost: '127.0.0.1', originPort: 0 })];
}

/** `ssh -L`, `-D`, `-W` and `-J`. The channel is confirmed only once its far end is there. */
export async function openForward(leg: Leg, open: IncomingChannel): Promise<void> {
  const { id, context } = leg.session;
  const asked = destinationOf(open);
  const route = await context.supervisor.call('routeForward', id, asked, await leg.place());
  if (route.route === 'inspect') return inspectJump(new Activity(leg, route.channel, 'jump', 'inspected'), open, route);

  if (route.route === 'upstream') {
    const activity = new Activity(leg, route.channel, 'forward', leg.route);
    const far = await activity.prepare(async (signal) =>
      (await leg.upstream()).open(...openMessage(route.destination), signal),
    );
    return relay(activity, open.accept(), far);
  }

  const activity = new Activity(leg, route.channel, 'forward', 'tunnel');
  const { socket, address } = await activity.prepare((signal) =>
    dial(route, context.settings.limits.connectMs, signal).catch(({ message }: Error) => {
      throw new Refusal(
        `cannot reach ${formatHostPort(route.addresses[0]!, route.port)}: ${message}`,
        'connect-failed',
      );
    }),
  );
  return relay(activity, open.accept(), new SocketEnd(socket), address);
}

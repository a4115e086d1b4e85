import { formatHostPort } from '@sallyport/policy';
import { type IncomingChannel, payloads } from '@sallyport/ssh';
import type { Destination } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import { relay } from '../activity/relay.ts';
import type { ChannelScope } from '../channel-scope.ts';
import { SocketEnd } from '../net/socket-end.ts';
import { dial } from '../net/sockets.ts';
import { inspectJump } from './jump.ts';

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
export async function openForward(channels: ChannelScope, open: IncomingChannel): Promise<void> {
  const { scope, activities, upstreams } = channels;
  const route = await scope.ask('routeForward', destinationOf(open), scope.wanted);
  if (route.route === 'inspect') {
    return inspectJump(channels, activities.open(route.channel, 'jump', 'inspected'), open, route);
  }

  if (route.route === 'upstream') {
    const activity = activities.open(route.channel, 'forward');
    const far = await activity.prepare(async (stopped) =>
      (await upstreams.shared()).open(...openMessage(route.destination), stopped),
    );
    return relay(activity, open.accept(), far);
  }

  const activity = activities.open(route.channel, 'forward', 'tunnel');
  const { socket, address } = await activity.prepare((stopped) =>
    dial(route, scope.worker.settings.limits.connectMs, stopped).catch(({ message }: Error) => {
      const where = formatHostPort(route.addresses[0]!, route.port);
      throw new Refusal(`cannot reach ${where}: ${message}`, 'connect-failed');
    }),
  );
  return relay(activity, open.accept(), new SocketEnd(socket), address);
}

import { formatHostPort } from '@sallyport/policy';
import { type IncomingChannel, payloads } from '@sallyport/ssh';
import { relay } from '../activity/relay.ts';
import type { ChannelScope } from '../channel-scope.ts';
import type { Upstream } from '../upstream/upstream.ts';

/** Carries a connection from an X client on the target to the user's display. The cookie passes as it is. */
export async function relayX11(channels: ChannelScope, { account }: Upstream, open: IncomingChannel): Promise<void> {
  const { scope, activities } = channels;
  const { originHost, originPort } = payloads.x11.decode(open.data);
  const number = await scope.ask('openBackChannel', 'x11', account, formatHostPort(originHost, originPort));
  const activity = activities.open(number, 'x11');
  const near = await activity.prepare((stopped) => scope.openToUser('x11', open.data, stopped));
  return relay(activity, near, open.accept());
}

import { formatHostPort } from '@sallyport/policy';
import { type IncomingChannel, payloads } from '@sallyport/ssh';
import { Activity } from '../activity/activity.ts';
import { relay } from '../activity/relay.ts';
import type { Upstream } from '../upstream/upstream.ts';

/** Carries a connection from an X client on the target to the user's display. The cookie passes as it is. */
export async function openX11({ leg, place }: Upstream, open: IncomingChannel): Promise<void> {
  const { id, context } = leg.session;
  const { originHost, originPort } = payloads.x11.decode(open.data);
  const number = await context.supervisor.call(
    'openBackChannel',
    id,
    'x11',
    place,
    formatHostPort(originHost, originPort),
  );
  const activity = new Activity(leg, number, 'x11', leg.route);
  const near = await activity.prepare((signal) => leg.openChannel('x11', open.data, signal));
  return relay(activity, near, open.accept());
}

import type { Channel } from '@sallyport/ssh';
import type { Activity } from '../activity/activity.ts';
import type { Hosted } from '../sharing/host.ts';
import { tellUser } from '../tell-user.ts';

/** A program's terminal, as its host sees it. */
export function hostedBy(activity: Activity, near: Channel, owner: string, size: Hosted['size']): Hosted {
  return {
    channel: activity.number,
    owner,
    size,
    tellOwner: (text) => tellUser(near, text, true),
    stop: (reason) => activity.send({ type: 'stop', reason }),
  };
}

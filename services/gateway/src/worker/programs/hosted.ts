import type { Channel } from '@sallyport/ssh';
import { OWNER_STATUS, isPortal } from '../../link/sharing.ts';
import type { Activity } from '../activity/activity.ts';
import type { Scope } from '../scope.ts';
import type { Hosted } from '../sharing/host.ts';
import { tellUser } from '../tell-user.ts';

/** A program's terminal, as its host sees it. */
export function hostedBy(scope: Scope, activity: Activity, near: Channel, owner: string, size: Hosted['size']): Hosted {
  return {
    channel: activity.number,
    owner,
    size,
    tellOwner: (text) => tellUser(near, text, true),
    showOwner({ state, guests }) {
      if (isPortal(scope.inbound.kex!.peerVersion))
        near.notify(OWNER_STATUS, Buffer.from(JSON.stringify({ state, guests })));
    },
    stop: (reason) => activity.send({ type: 'stop', reason }),
  };
}

import type { Channel } from '@sallyport/ssh';
import type { Scope } from '../scope.ts';
import type { Upstream } from '../upstream/upstream.ts';

/** A session channel on a target. */
export interface TargetChannel {
  readonly upstream: Upstream;
  readonly far: Channel;
}

export async function openOnTarget(upstream: Upstream): Promise<TargetChannel> {
  return { upstream, far: await upstream.open('session') };
}

/** A target that stays silent may still do it later, unwatched, so its channel is closed. */
export function askTarget(
  scope: Scope,
  { upstream, far }: TargetChannel,
  [type, data]: readonly [type: string, data?: Buffer],
  stopped?: AbortSignal,
): Promise<boolean> {
  return scope
    .waitFor(upstream.account.target, stopped, (signal) => far.request(type, data, { signal }))
    .catch((error) => {
      far.abort();
      throw error;
    });
}

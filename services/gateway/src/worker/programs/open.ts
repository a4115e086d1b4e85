// Accepts a session channel, on the target first where that can be done.
import { ChannelOpenError, type IncomingChannel } from '@sallyport/ssh';
import { Refusal, refusalOf } from '../../link/refusal.ts';
import type { ChannelScope } from '../channel-scope.ts';
import { AgentNeeded } from '../upstream/upstream.ts';
import { type Opening, SessionChannel } from './program.ts';

/**
 * OpenSSH hides why a channel was refused when it is quiet or shares a connection. dbclient always does, and exits with
 * 0. Both show standard error.
 */
const HIDES_REFUSALS = /OpenSSH|dropbear/;

/** A target's refusal of the channel is passed on as it is. */
async function tryTarget({ scope, upstreams }: ChannelScope): Promise<Opening> {
  try {
    const upstream = scope.wanted && upstreams.current(true);
    // A question waits until it is known whether this channel has a terminal.
    if (!upstream || (await upstream.dialogue.next())) return { as: 'unlinked' };
    return { as: 'linked', slot: await upstreams.openSession(await upstream.ready) };
  } catch (error) {
    if (error instanceof AgentNeeded || (error instanceof Refusal && error.isLiftable)) return { as: 'unlinked' };
    if (error instanceof ChannelOpenError || !HIDES_REFUSALS.test(scope.inbound.kex!.peerVersion)) throw error;
    return { as: 'refused', refusal: refusalOf(error) };
  }
}

/** Resolves when the channel has closed. */
export async function openSessionChannel(channels: ChannelScope, open: IncomingChannel): Promise<void> {
  const opening = await tryTarget(channels);
  const near = open.accept();
  return new Promise((closed) => void new SessionChannel(channels, near, opening, closed));
}

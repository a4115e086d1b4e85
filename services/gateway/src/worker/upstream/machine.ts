import type { Client } from '@sallyport/ssh';
import { assertEvent, setup } from 'xstate';
import type { Hop } from '../../link/protocol.ts';
import type { Upstream } from './upstream.ts';

/** `stop` is the supervisor's order, and `close` says that it is no longer needed. */
export type UpstreamEvent =
  | { readonly type: 'planned'; readonly hops: readonly Hop[] }
  | { readonly type: 'connected'; readonly client: Client }
  | { readonly type: 'failed'; readonly error: unknown }
  | { readonly type: 'stop'; readonly reason: string }
  | { readonly type: 'close' | 'lost' };

/** The login to one account on a target. An answer that comes in `closed` is too late, and starts nothing. */
export const upstreamMachine = setup({
  types: { context: {} as { work: Upstream }, input: {} as Upstream, events: {} as UpstreamEvent },
  actions: {
    plan: ({ context }) => context.work.plan(),
    connect: ({ context, event }) => {
      assertEvent(event, 'planned');
      context.work.connect(event.hops);
    },
    use: ({ context, event }) => {
      assertEvent(event, 'connected');
      context.work.use(event.client);
    },
    release: ({ context, event }) => context.work.release(event),
  },
}).createMachine({
  id: 'upstream',
  context: ({ input }) => ({ work: input }),
  initial: 'planning',
  on: { stop: '.closed', close: '.closed' },
  states: {
    planning: { entry: 'plan', on: { planned: 'connecting', failed: 'closed' } },
    connecting: { entry: 'connect', on: { connected: 'ready', failed: 'closed' } },
    ready: { entry: 'use', on: { lost: 'closed' } },
    closed: { type: 'final', entry: 'release' },
  },
});

import { assign, setup } from 'xstate';
import type { Activity } from './activity.ts';

/**
 * `halfClosed` says that one end has closed, and `note` that one is about to: the first reason of these is kept. It gives
 * way to that of `end` (all is over), `stop` (an order) and `disconnected` (the user's connection has ended).
 */
export type ActivityEvent =
  | { readonly type: 'ready' | 'flushed'; readonly reason?: undefined }
  | { readonly type: 'note' | 'halfClosed' | 'end' | 'stop' | 'disconnected'; readonly reason: string };

const CUT_OFF = { target: '#activity.flushing', actions: ['setReason', 'abort'] } as const;

/** Something that the supervisor has granted. Every path ends in `finished`, which reports it once. */
export const activityMachine = setup({
  types: {
    context: {} as { work: Activity; reason?: string | undefined },
    input: {} as Activity,
    events: {} as ActivityEvent,
  },
  guards: { nothingToFlush: ({ context }) => !context.work.needsFlush },
  actions: {
    setReason: assign(({ event }) => ({ reason: event.reason })),
    keepFirstReason: assign(({ context, event }) => ({ reason: context.reason ?? event.reason })),
    abort: ({ context }) => context.work.abort(context.reason!),
    flush: ({ context }) => context.work.flush(context.reason!),
    report: ({ context }) => context.work.report(context.reason!),
  },
}).createMachine({
  id: 'activity',
  context: ({ input }) => ({ work: input }),
  initial: 'preparing',
  states: {
    preparing: {
      on: {
        ready: 'running',
        end: { target: 'flushing', actions: 'setReason' },
        stop: CUT_OFF,
        disconnected: CUT_OFF,
      },
    },
    running: {
      on: {
        note: { actions: 'keepFirstReason' },
        halfClosed: { target: 'draining', actions: 'keepFirstReason' },
        end: { target: 'flushing', actions: 'setReason' },
        stop: CUT_OFF,
        disconnected: CUT_OFF,
      },
    },
    // The other end takes what is left for it, even when the user has gone.
    draining: {
      on: {
        halfClosed: 'flushing',
        end: { target: 'flushing', actions: 'setReason' },
        stop: CUT_OFF,
        disconnected: {},
      },
    },
    // No payload passes any more. A recording's last chunks go to the store ahead of the closing event.
    flushing: {
      entry: 'flush',
      always: { guard: 'nothingToFlush', target: 'finished' },
      on: { flushed: 'finished', stop: {}, disconnected: {} },
    },
    finished: { type: 'final', entry: 'report' },
  },
});

import { assertEvent, setup } from 'xstate';
import type { Guest } from '../../link/sharing.ts';
import type { Seat } from './seat.ts';

/** What a guest who is too far behind has to take the little that its client was already sent. */
const STALL_MS = 2000;
/** Before a guest who has skipped gets output again. It bounds what a flood costs for each guest. */
const REST_MS = 500;
/** For the guest's worker to read the last message, and close. */
const PARTING_MS = 10_000;

export type SeatEvent =
  | { readonly type: 'hello'; readonly guest: Guest }
  | { readonly type: 'admitted' | 'drawn' | 'overflow' | 'ready' | 'redraw' | 'closed' }
  | { readonly type: 'end' | 'putOut'; readonly reason: string };

/** A guest, as the owner's worker sees it. Output passes in `live` alone, and the owner never waits for it. */
export const seatMachine = setup({
  types: { context: {} as { work: Seat }, input: {} as Seat, events: {} as SeatEvent },
  actions: {
    admit: ({ context, event }) => (assertEvent(event, 'hello'), context.work.admit(event.guest)),
    draw: ({ context }) => context.work.draw(),
    goLive: ({ context }) => context.work.goLive(),
    hold: ({ context }) => context.work.hold(),
    skip: ({ context }) => context.work.skip(),
    part({ context, event }) {
      assertEvent(event, ['end', 'putOut']);
      context.work.part(event.reason, event.type === 'putOut');
    },
    dropStalled: ({ context }) => context.work.part('the guest fell behind', true),
    close: ({ context }) => context.work.close(),
  },
  delays: { stall: STALL_MS, rest: REST_MS, parting: PARTING_MS },
}).createMachine({
  id: 'seat',
  context: ({ input }) => ({ work: input }),
  initial: 'present',
  on: { closed: '.gone' },
  states: {
    present: {
      initial: 'greeting',
      on: { end: { target: 'parting', actions: 'part' }, putOut: { target: 'parting', actions: 'part' } },
      states: {
        greeting: { on: { hello: 'admitting' } },
        admitting: { entry: 'admit', on: { admitted: 'drawing' } },
        drawing: { entry: 'draw', exit: 'hold', on: { drawn: 'live', overflow: 'behind' } },
        live: { entry: 'goLive', exit: 'hold', on: { overflow: 'behind', redraw: 'drawing' } },
        behind: {
          entry: 'skip',
          on: { ready: 'resting' },
          after: { stall: { target: '#seat.parting', actions: 'dropStalled' } },
        },
        resting: { after: { rest: 'drawing' } },
      },
    },
    parting: { after: { parting: 'gone' } },
    gone: { type: 'final', entry: 'close' },
  },
});

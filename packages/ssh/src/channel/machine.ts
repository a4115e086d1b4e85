import { setup } from 'xstate';
import { refuse } from '../refusals.ts';
import type { ChannelPacket } from './messages.ts';

/** What the channel machine may ask and do. */
export interface ChannelWork {
  readonly openedByPeer: boolean;
  readonly type: string;
  takeConfirmation(payload: Buffer): void;
  takeOpenFailure(payload: Buffer): void;
  takeWindowAdjust(payload: Buffer): void;
  takeData(payload: Buffer): void;
  takeEof(payload: Buffer): void;
  takeRequest(payload: Buffer): void;
  takeReply(payload: Buffer): void;
  sendConfirmation(): void;
  sendEof(): void;
  sendClose(): void;
  /** Switch the paths on which data and window adjustments go past this machine. */
  setDirectInput(on: boolean): void;
  setDirectOutput(on: boolean): void;
  finish(): void;
}

export type ChannelEvent =
  | ChannelPacket
  | { type: 'accept' | 'refuse' | 'abort' | 'eof' | 'close' | 'lost'; payload?: undefined };

/** Taken from the peer and dropped. */
const drop = {};

/** RFC 4254 §5. Capitals are the peer's messages; lower case is our side, once queued data has gone out. */
export const channelMachine = setup({
  types: { context: {} as { work: ChannelWork }, input: {} as ChannelWork, events: {} as ChannelEvent },
  guards: {
    openedByPeer: ({ context }) => context.work.openedByPeer,
    owesExit: ({ context }) => context.work.openedByPeer && context.work.type === 'session',
  },
  actions: {
    takeConfirmation: ({ context, event }) => context.work.takeConfirmation(event.payload!),
    takeOpenFailure: ({ context, event }) => context.work.takeOpenFailure(event.payload!),
    takeWindowAdjust: ({ context, event }) => context.work.takeWindowAdjust(event.payload!),
    takeData: ({ context, event }) => context.work.takeData(event.payload!),
    takeEof: ({ context, event }) => context.work.takeEof(event.payload!),
    takeRequest: ({ context, event }) => context.work.takeRequest(event.payload!),
    takeReply: ({ context, event }) => context.work.takeReply(event.payload!),
    sendConfirmation: ({ context }) => context.work.sendConfirmation(),
    sendEof: ({ context }) => context.work.sendEof(),
    sendClose: ({ context }) => context.work.sendClose(),
    openInput: ({ context }) => context.work.setDirectInput(true),
    closeInput: ({ context }) => context.work.setDirectInput(false),
    openOutput: ({ context }) => context.work.setDirectOutput(true),
    closeOutput: ({ context }) => context.work.setDirectOutput(false),
    finish: ({ context }) => context.work.finish(),
    refuse: ({ event }) => refuse('the channel', event),
  },
}).createMachine({
  id: 'channel',
  context: ({ input }) => ({ work: input }),
  initial: 'new',
  on: { lost: '.closed', '*': { actions: 'refuse' } },
  states: {
    new: { always: [{ guard: 'openedByPeer', target: 'deciding' }, { target: 'opening' }] },
    deciding: { on: { accept: { target: 'established', actions: 'sendConfirmation' }, refuse: 'closed' } },
    opening: {
      on: {
        CONFIRMATION: { target: 'established', actions: 'takeConfirmation' },
        OPEN_FAILURE: { target: 'closed', actions: 'takeOpenFailure' },
        abort: 'abandoned',
      },
    },
    abandoned: {
      on: { CONFIRMATION: { target: 'closing', actions: ['takeConfirmation', 'sendClose'] }, OPEN_FAILURE: 'closed' },
    },
    established: {
      entry: 'openOutput',
      exit: ['closeInput', 'closeOutput'],
      on: {
        WINDOW_ADJUST: { actions: 'takeWindowAdjust' },
        REQUEST: { actions: 'takeRequest' },
        REPLY: { actions: 'takeReply' },
        EOF: drop,
        CLOSE: { target: 'closed', actions: 'sendClose' },
        close: { target: 'closing', actions: 'sendClose' },
        abort: { target: 'closing', actions: 'sendClose' },
      },
      initial: 'open',
      states: {
        open: {
          entry: 'openInput',
          on: { DATA: { actions: 'takeData' }, EOF: 'eofReceived', eof: { target: 'eofSent', actions: 'sendEof' } },
        },
        eofSent: {
          on: { DATA: { actions: 'takeData' }, EOF: { target: 'drained', actions: ['closeInput', 'takeEof'] } },
        },
        eofReceived: { entry: ['closeInput', 'takeEof'], on: { eof: { target: 'drained', actions: 'sendEof' } } },
        drained: { on: { CLOSE: { guard: 'owesExit', target: '#channel.exiting' } } },
      },
    },
    // OpenSSH's shared connections close a session after both EOFs, and expect its exit status before our CLOSE.
    exiting: {
      on: {
        WINDOW_ADJUST: drop,
        REPLY: drop,
        close: { target: 'closed', actions: 'sendClose' },
        abort: { target: 'closed', actions: 'sendClose' },
      },
    },
    // Whatever the peer sent before it saw our CLOSE is still on its way.
    closing: {
      on: {
        WINDOW_ADJUST: drop,
        DATA: drop,
        EOF: drop,
        REQUEST: drop,
        REPLY: drop,
        eof: drop,
        close: drop,
        abort: drop,
        CLOSE: 'closed',
      },
    },
    closed: { type: 'final', entry: 'finish' },
  },
});

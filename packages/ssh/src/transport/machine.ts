import { setup } from 'xstate';
import { hasBug } from '../peer-bugs.ts';
import { refuse, timeOut } from '../refusals.ts';
import type { PacketClass } from './messages.ts';
import type { TransportSettings } from './settings.ts';

/** What the transport machine may ask and do. */
export interface TransportWork {
  readonly settings: TransportSettings;
  readonly peerVersion: string;
  readonly strictKex: boolean;
  /** From the moment that either side starts a key exchange until it is done. */
  readonly exchanging: boolean;
  /** Whether the packet in hand is the first under the peer's first keys. */
  readonly followsFirstKeys: boolean;
  /** Whether the peer is known to go on sending after its KEXINIT, against RFC 4253 §7.1. */
  readonly peerTalksDuringRekey: boolean;
  startFirstKex(): void;
  startRekey(): void;
  countEarlyRekey(): void;
  toKex(payload: Buffer): void;
  toAuth(payload: Buffer): void;
  toConnection(payload: Buffer): void;
  /** Switches the path on which channel data goes past this machine. */
  setDirect(on: boolean): void;
  startCompression(): void;
  takeDisconnect(payload: Buffer): void;
  takeDebug(payload: Buffer): void;
  takeExtensions(payload: Buffer): void;
  takePing(payload: Buffer): void;
  takePong(payload: Buffer): void;
  sendUnimplemented(): void;
}

export type TransportEvent =
  | { type: PacketClass; payload: Buffer }
  | { type: 'greeted' | 'keyed' | 'authenticated' | 'rekey' | 'close'; payload?: undefined };

/** Taken from the peer and dropped. */
const drop = {};

/** RFC 4253. Capitals are the peer's messages; lower case is our side. */
export const transportMachine = setup({
  types: {
    context: {} as { work: TransportWork },
    input: {} as TransportWork,
    events: {} as TransportEvent,
  },
  guards: {
    lenient: ({ context }) => !context.work.strictKex,
    server: ({ context }) => context.work.settings.role === 'server',
    client: ({ context }) => context.work.settings.role === 'client',
    notExchanging: ({ context }) => !context.work.exchanging,
    rekeysByTime: ({ context: { work } }) =>
      !work.exchanging && !(work.settings.role === 'client' && hasBug(work.peerVersion, 'noRekey')),
    peerTalksDuringRekey: ({ context }) => context.work.peerTalksDuringRekey,
    extensionsAllowed: ({ context: { work } }) => work.followsFirstKeys || work.settings.role === 'client',
  },
  actions: {
    startFirstKex: ({ context }) => context.work.startFirstKex(),
    startRekey: ({ context }) => context.work.startRekey(),
    countEarlyRekey: ({ context }) => context.work.countEarlyRekey(),
    toKex: ({ context, event }) => context.work.toKex(event.payload!),
    toAuth: ({ context, event }) => context.work.toAuth(event.payload!),
    toConnection: ({ context, event }) => context.work.toConnection(event.payload!),
    openDirectPath: ({ context }) => context.work.setDirect(true),
    closeDirectPath: ({ context }) => context.work.setDirect(false),
    startCompression: ({ context }) => context.work.startCompression(),
    takeDisconnect: ({ context, event }) => context.work.takeDisconnect(event.payload!),
    takeDebug: ({ context, event }) => context.work.takeDebug(event.payload!),
    takeExtensions: ({ context, event }) => context.work.takeExtensions(event.payload!),
    takePing: ({ context, event }) => context.work.takePing(event.payload!),
    takePong: ({ context, event }) => context.work.takePong(event.payload!),
    sendUnimplemented: ({ context }) => context.work.sendUnimplemented(),
    greetingTimedOut: ({ context }) => timeOut('version exchange', context.work.settings.greetingDeadline),
    authTimedOut: ({ context }) => timeOut('authentication', context.work.settings.authDeadline),
    refuse: ({ event }) => refuse('the connection', event),
  },
  delays: {
    greetingDeadline: ({ context }) => context.work.settings.greetingDeadline,
    authDeadline: ({ context }) => context.work.settings.authDeadline,
    rekeyInterval: ({ context }) => context.work.settings.rekeyInterval,
  },
}).createMachine({
  id: 'transport',
  context: ({ input }) => ({ work: input }),
  initial: 'greeting',
  on: {
    DISCONNECT: { actions: 'takeDisconnect' },
    close: '.closed',
    '*': { actions: 'refuse' },
  },
  states: {
    greeting: {
      after: { greetingDeadline: { actions: 'greetingTimedOut' } },
      on: { greeted: 'firstKex' },
    },
    firstKex: {
      entry: 'startFirstKex',
      on: {
        KEXINIT: { actions: 'toKex' },
        KEX: { actions: 'toKex' },
        IGNORE: { guard: 'lenient' },
        DEBUG: { guard: 'lenient' },
        UNIMPLEMENTED: { guard: 'lenient' },
        keyed: 'authenticating',
      },
    },
    authenticating: {
      after: { authDeadline: { actions: 'authTimedOut' } },
      // OpenSSH cannot take a key exchange here, so we never start one.
      on: { IGNORE: drop, UNIMPLEMENTED: drop, DEBUG: { actions: 'takeDebug' }, PING: drop, rekey: drop },
      initial: 'open',
      states: {
        open: {
          on: {
            SERVICE: { actions: 'toAuth' },
            AUTH_REQUEST: { actions: 'toAuth' },
            AUTH: { actions: 'toAuth' },
            EXT_INFO: { guard: 'extensionsAllowed', actions: 'takeExtensions' },
            UNKNOWN: { actions: 'sendUnimplemented' },
            KEXINIT: { target: 'rekeying', actions: ['countEarlyRekey', 'toKex'] },
            authenticated: { target: '#transport.connected', actions: 'startCompression' },
          },
        },
        rekeying: { on: { KEX: { actions: 'toKex' }, keyed: 'open' } },
      },
    },
    connected: {
      on: {
        IGNORE: drop,
        UNIMPLEMENTED: drop,
        DEBUG: { actions: 'takeDebug' },
        PING: [{ guard: 'notExchanging', actions: 'takePing' }, drop],
        rekey: [{ guard: 'notExchanging', actions: 'startRekey' }, drop],
      },
      initial: 'open',
      states: {
        // After our KEXINIT, the peer's traffic is still taken here until its own arrives.
        open: {
          entry: 'openDirectPath',
          exit: 'closeDirectPath',
          after: { rekeyInterval: [{ guard: 'rekeysByTime', actions: 'startRekey' }, drop] },
          on: {
            CONNECTION: { actions: 'toConnection' },
            AUTH_REQUEST: { guard: 'server' },
            // Some servers follow their SUCCESS with a FAILURE or a banner.
            AUTH: { guard: 'client' },
            PONG: { actions: 'takePong' },
            UNKNOWN: { actions: 'sendUnimplemented' },
            KEXINIT: { target: 'rekeying', actions: 'toKex' },
          },
        },
        rekeying: {
          on: {
            KEX: { actions: 'toKex' },
            CONNECTION: { guard: 'peerTalksDuringRekey', actions: 'toConnection' },
            keyed: 'open',
          },
        },
      },
    },
    closed: { type: 'final' },
  },
});

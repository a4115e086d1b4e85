import { assign, setup } from 'xstate';
import type { KexAlgorithm } from '../algorithms/types.ts';
import { refuse, timeOut } from '../refusals.ts';
import type { KeyExchange } from './exchange.ts';
import { KexInit, NewKeysMessage } from './messages.ts';
import type { Agreement, Role } from './negotiation.ts';

/** How long we wait for the peer's offer before we send ours unseen, in case it is waiting too. */
const OFFER_PATIENCE_MS = 1000;

/** Numbers 30 to 49 mean something else in each method, so their events are named by number. */
export type KexEvent =
  | { type: 'KEXINIT' | 'NEWKEYS' | `KEX.${number}`; payload: Buffer }
  | { type: 'offer' | 'computed'; payload?: undefined };

export function kexEvent(payload: Buffer): KexEvent {
  const number = payload[0]!;
  if (number === KexInit.number) return { type: 'KEXINIT', payload };
  return { type: number === NewKeysMessage.number ? 'NEWKEYS' : `KEX.${number}`, payload };
}

interface Method {
  role: Role;
  family: KexAlgorithm['family'];
}

const when = (role: Role, family: Method['family']): { type: 'is'; params: Method } => ({
  type: 'is',
  params: { role, family },
});

/** One key exchange, RFC 4253 §7. No packet is dispatched while a state computes. */
export const kexMachine = setup({
  types: {
    context: {} as { exchange: KeyExchange; agreement?: Agreement },
    input: {} as KeyExchange,
    events: {} as KexEvent,
  },
  guards: {
    guesses: ({ context }) => context.exchange.guesses,
    guessedRight: ({ context }) => context.exchange.guessedRight,
    wrongGuess: ({ context }) => context.agreement!.wrongGuess,
    is: ({ context }, { role, family }: Method) =>
      context.exchange.link.settings.role === role && context.agreement!.kex.algorithm.family === family,
  },
  actions: {
    sendOffer: ({ context, event }) => context.exchange.sendOffer(event.payload),
    negotiate: assign({ agreement: ({ context, event }) => context.exchange.negotiate(event.payload!) }),
    pause: ({ context }) => context.exchange.link.pause(),
    resume: ({ context }) => context.exchange.link.resume(),
    offerShare: ({ context: { exchange } }) => exchange.link.kexStep(() => exchange.method.offerShare()),
    answerShare: ({ context: { exchange }, event }) =>
      exchange.link.kexStep(() => exchange.method.answerShare(event.payload!)),
    finish: ({ context: { exchange }, event }) => exchange.link.kexStep(() => exchange.method.finish(event.payload!)),
    offerTransientKey: ({ context: { exchange } }) => exchange.link.kexStep(() => exchange.method.offerTransientKey()),
    requestGroup: ({ context }) => context.exchange.method.requestGroup(),
    offerGroup: ({ context, event }) => context.exchange.method.offerGroup(event.payload!),
    takeGroup: ({ context, event }) => context.exchange.method.takeGroup(event.payload!),
    sendSecret: ({ context, event }) => context.exchange.method.sendSecret(event.payload!),
    sendNewKeys: ({ context }) => context.exchange.sendNewKeys(),
    takeNewKeys: ({ context, event }) => context.exchange.takeNewKeys(event.payload!),
    timedOut: ({ context }) => timeOut('key exchange', context.exchange.link.settings.kexDeadline),
    refuse: ({ event }) => refuse('the key exchange', event),
  },
  delays: {
    patience: OFFER_PATIENCE_MS,
    kexDeadline: ({ context }) => context.exchange.link.settings.kexDeadline,
  },
}).createMachine({
  id: 'kex',
  context: ({ input }) => ({ exchange: input }),
  initial: 'listening',
  after: { kexDeadline: { actions: 'timedOut' } },
  on: { '*': { actions: 'refuse' } },
  states: {
    listening: {
      after: { patience: { target: 'offered', actions: 'sendOffer' } },
      on: {
        offer: [
          { guard: 'guesses', target: 'guessing', actions: 'sendOffer' },
          { target: 'offered', actions: 'sendOffer' },
        ],
        KEXINIT: { target: 'negotiated', actions: ['sendOffer', 'negotiate'] },
      },
    },
    guessing: { entry: ['pause', 'offerShare'], exit: 'resume', on: { computed: 'offered' } },
    offered: { on: { KEXINIT: { target: 'negotiated', actions: 'negotiate' } } },
    negotiated: { always: [{ guard: 'wrongGuess', target: 'discardingGuess' }, { target: 'starting' }] },
    discardingGuess: { on: { 'KEX.*': 'starting' } },
    starting: {
      always: [
        { guard: 'guessedRight', target: 'awaitingReply' },
        { guard: when('server', 'agreement'), target: 'awaitingShare' },
        { guard: when('client', 'agreement'), target: 'offeringShare' },
        { guard: when('server', 'group-exchange'), target: 'awaitingGroupRequest' },
        { guard: when('client', 'group-exchange'), target: 'awaitingGroup', actions: 'requestGroup' },
        { guard: when('server', 'rsa'), target: 'offeringTransientKey' },
        { guard: when('client', 'rsa'), target: 'awaitingTransientKey' },
      ],
    },

    awaitingShare: { on: { 'KEX.30': { target: 'concluding', actions: 'answerShare' } } },
    offeringShare: { entry: ['pause', 'offerShare'], exit: 'resume', on: { computed: 'awaitingReply' } },
    awaitingReply: { on: { 'KEX.31': { target: 'concluding', actions: 'finish' } } },

    awaitingGroupRequest: {
      on: {
        'KEX.34': { target: 'awaitingGroupShare', actions: 'offerGroup' },
        'KEX.30': { target: 'awaitingGroupShare', actions: 'offerGroup' },
      },
    },
    awaitingGroupShare: { on: { 'KEX.32': { target: 'concluding', actions: 'answerShare' } } },
    awaitingGroup: { on: { 'KEX.31': { target: 'offeringGroupShare', actions: 'takeGroup' } } },
    offeringGroupShare: { entry: ['pause', 'offerShare'], exit: 'resume', on: { computed: 'awaitingGroupReply' } },
    awaitingGroupReply: { on: { 'KEX.33': { target: 'concluding', actions: 'finish' } } },

    offeringTransientKey: { entry: ['pause', 'offerTransientKey'], exit: 'resume', on: { computed: 'awaitingSecret' } },
    awaitingSecret: { on: { 'KEX.31': { target: 'concluding', actions: 'finish' } } },
    awaitingTransientKey: { on: { 'KEX.30': { target: 'awaitingSignature', actions: 'sendSecret' } } },
    awaitingSignature: { on: { 'KEX.32': { target: 'concluding', actions: 'finish' } } },

    concluding: { entry: 'pause', exit: 'resume', on: { computed: 'awaitingNewKeys' } },
    awaitingNewKeys: { entry: 'sendNewKeys', on: { NEWKEYS: { target: 'done', actions: 'takeNewKeys' } } },
    done: { type: 'final' },
  },
});

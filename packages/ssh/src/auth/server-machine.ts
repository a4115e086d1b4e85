import { assertEvent, setup } from 'xstate';
import { refuse } from '../refusals.ts';
import type { AuthPacket } from './messages.ts';
import type { ServerAuth, ServerAuthEvent } from './server-auth.ts';

/** RFC 4252, server side. Only our own verdict leads to `authenticated`: no message of the peer's does. */
export const serverAuthMachine = setup({
  types: {
    context: {} as { auth: ServerAuth },
    input: {} as ServerAuth,
    events: {} as AuthPacket | ServerAuthEvent,
  },
  guards: {
    accepted: ({ event }) =>
      event.type === 'decided' && 'verdict' in event.outcome && event.outcome.verdict === 'accept',
  },
  actions: {
    acceptService: ({ context, event }) => context.auth.acceptService(event.payload!),
    judge: ({ context, event }) => context.auth.judge(event.payload!),
    takeAnswers: ({ context, event }) => context.auth.takeAnswers(event.payload!),
    abandon: ({ context }) => context.auth.abandon(),
    pause: ({ context }) => context.auth.link.pause(),
    resume: ({ context }) => context.auth.link.resume(),
    answer: ({ context, event }) => {
      assertEvent(event, 'decided');
      context.auth.answer(event.method, event.outcome);
    },
    accept: ({ context, event }) => {
      assertEvent(event, 'decided');
      context.auth.accept(event.method, event.outcome);
    },
    refuse: ({ event }) => refuse('authentication', event),
  },
}).createMachine({
  id: 'serverAuth',
  context: ({ input }) => ({ auth: input }),
  initial: 'awaitingService',
  on: { '*': { actions: 'refuse' } },
  states: {
    awaitingService: { on: { SERVICE_REQUEST: { target: 'awaitingRequest', actions: 'acceptService' } } },
    awaitingRequest: {
      on: {
        // paramiko asks for the service before each attempt.
        SERVICE_REQUEST: { actions: 'acceptService' },
        REQUEST: { target: 'deciding', actions: 'judge' },
      },
    },
    deciding: {
      entry: 'pause',
      exit: 'resume',
      on: {
        asked: 'awaitingAnswers',
        decided: [
          { guard: 'accepted', target: 'authenticated', actions: 'accept' },
          { target: 'awaitingRequest', actions: 'answer' },
        ],
      },
    },
    awaitingAnswers: {
      on: {
        RESPONSE: { target: 'deciding', actions: 'takeAnswers' },
        REQUEST: { target: 'deciding', actions: ['abandon', 'judge'] },
      },
    },
    authenticated: { type: 'final' },
  },
});

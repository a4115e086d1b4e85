import { setup } from 'xstate';
import { refuse } from '../refusals.ts';
import type { ClientAuth } from './client-auth.ts';
import type { AuthPacket } from './messages.ts';

/** RFC 4252, client side. One request is out at a time, so each answer belongs to the attempt in hand. */
export const clientAuthMachine = setup({
  types: {
    context: {} as { auth: ClientAuth },
    input: {} as ClientAuth,
    events: {} as AuthPacket | { type: 'sent'; payload?: undefined },
  },
  guards: { takesChallenge: ({ context }) => context.auth.takesChallenge },
  actions: {
    requestService: ({ context }) => context.auth.requestService(),
    tryNext: ({ context }) => context.auth.proceed(),
    answerChallenge: ({ context, event }) => context.auth.proceed(event.payload),
    count: ({ context }) => context.auth.countServerMessage(),
    takeBanner: ({ context, event }) => context.auth.takeBanner(event.payload!),
    takeFailure: ({ context, event }) => context.auth.takeFailure(event.payload!),
    takeSuccess: ({ context, event }) => context.auth.takeSuccess(event.payload!),
    pause: ({ context }) => context.auth.link.pause(),
    resume: ({ context }) => context.auth.link.resume(),
    refuse: ({ event }) => refuse('authentication', event),
  },
}).createMachine({
  id: 'clientAuth',
  context: ({ input }) => ({ auth: input }),
  initial: 'awaitingService',
  on: { '*': { actions: 'refuse' } },
  states: {
    awaitingService: { entry: 'requestService', on: { SERVICE_ACCEPT: { target: 'preparing', actions: 'tryNext' } } },
    preparing: { entry: 'pause', exit: 'resume', on: { sent: 'awaitingVerdict' } },
    awaitingVerdict: {
      on: {
        BANNER: { actions: ['count', 'takeBanner'] },
        CHALLENGE: { guard: 'takesChallenge', target: 'preparing', actions: ['count', 'answerChallenge'] },
        FAILURE: { target: 'preparing', actions: ['takeFailure', 'tryNext'] },
        SUCCESS: { target: 'authenticated', actions: 'takeSuccess' },
      },
    },
    authenticated: { type: 'final' },
  },
});

import { setup } from 'xstate';
import type { Moderators } from './moderators.ts';

export const MAX_WAIT_MINUTES = 60;

/** `changed` says that a guest has come or gone, or that the rules have changed. */
export type ModerationEvent = { readonly type: 'changed' | 'recorded' | 'ended' };

/** A terminal under a rule with `moderated`. Its program starts in `running`, and payload passes only there. */
export const moderationMachine = setup({
  types: { context: {} as { work: Moderators }, input: {} as Moderators, events: {} as ModerationEvent },
  guards: {
    enough: ({ context }) => context.work.missing.length === 0,
    tooFew: ({ context }) => context.work.missing.length > 0,
  },
  actions: {
    halt: ({ context }) => context.work.halt(),
    tellNeed: ({ context }) => context.work.tellNeed(),
    recordResume: ({ context }) => context.work.recordResume(),
    resume: ({ context }) => context.work.resume(),
    giveUp: ({ context }) => context.work.giveUp(),
  },
  delays: { patience: MAX_WAIT_MINUTES * 60_000 },
}).createMachine({
  id: 'moderation',
  context: ({ input }) => ({ work: input }),
  initial: 'halted',
  on: { ended: '.ended' },
  states: {
    halted: {
      entry: 'halt',
      on: { changed: [{ guard: 'enough', target: 'resuming' }, { actions: 'tellNeed' }] },
      after: { patience: { actions: 'giveUp' } },
    },
    // Its event comes first.
    resuming: {
      entry: 'recordResume',
      on: { recorded: [{ guard: 'enough', target: 'running' }, { target: 'halted' }] },
    },
    running: { entry: 'resume', on: { changed: { guard: 'tooFew', target: 'halted' } } },
    ended: { type: 'final' },
  },
});

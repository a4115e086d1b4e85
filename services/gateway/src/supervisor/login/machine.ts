import { setup } from 'xstate';
import type { Claim, Factor, LoginAnswer } from '../../link/protocol.ts';
import type { Login } from './login.ts';

/** One factor that a worker has sent, and the way to answer it. */
export interface Attempt {
  readonly claim: Claim;
  readonly factor: Factor;
  resolve(answer: LoginAnswer): void;
  reject(error: unknown): void;
}

/** What a step came to. After `wrong`, the client may try again. */
export type Outcome = 'wrong' | 'needsCode' | 'lapsed' | 'confined' | 'passed' | 'admitted';

export type LoginEvent =
  | { readonly type: Factor['method'] | Outcome; readonly attempt: Attempt }
  | { readonly type: 'turnedAway' | 'left'; readonly attempt?: undefined };

/** The factors of one connection. Only `admitting` leads to a session, and a factor that is not due is rejected. */
export const loginMachine = setup({
  types: { context: {} as { work: Login }, input: {} as Login, events: {} as LoginEvent },
  guards: {
    isProven: ({ context }) => context.work.isProven,
    namesItsIdentity: ({ context, event }) => context.work.namesItsIdentity(event.attempt!.claim),
    owesCode: ({ context, event }) => context.work.namesItsIdentity(event.attempt!.claim) && context.work.owesCode,
  },
  actions: {
    checkFirstFactor: ({ context, event }) => context.work.checkFirstFactor(event.attempt!),
    checkCode: ({ context, event }) => context.work.checkCode(event.attempt!),
    holdForLease: ({ context, event }) => context.work.holdForLease(event.attempt!),
    confine: ({ context, event }) => context.work.confine(event.attempt!),
    awaitLease: ({ context, event }) => context.work.awaitLease(event.attempt!),
    admit: ({ context, event }) => context.work.admit(event.attempt!),
    accept: ({ context, event }) => context.work.accept(event.attempt!),
    reject: ({ event }) => event.attempt!.resolve('reject'),
    askForCode: ({ context, event }) => context.work.askForCode(event.attempt!),
    reportOtherName: ({ context, event }) =>
      context.work.fail(event.attempt!.claim, 'none', 'the session is for another name'),
    reportDeclinedKeys: ({ context }) => context.work.reportDeclinedKeys(),
    reportUnusedLink: ({ context }) => context.work.reportUnusedLink(),
    reportMissingCode: ({ context }) => context.work.reportMissingCode(),
  },
}).createMachine({
  id: 'login',
  context: ({ input }) => ({ work: input }),
  initial: 'new',
  on: { turnedAway: '.refused', left: { target: '.ended', actions: 'reportDeclinedKeys' }, '*': { actions: 'reject' } },
  states: {
    new: { always: [{ guard: 'isProven', target: 'proven' }, { target: 'awaitingFactor' }] },
    awaitingFactor: { on: { publickey: 'checkingFactor', password: 'checkingFactor' } },
    checkingFactor: {
      entry: 'checkFirstFactor',
      on: {
        wrong: { target: 'awaitingFactor', actions: 'reject' },
        needsCode: { target: 'code', actions: 'askForCode' },
        lapsed: 'lapsed',
        confined: 'confined',
        passed: 'admitting',
      },
    },
    code: {
      initial: 'awaiting',
      on: { left: { target: 'ended', actions: 'reportMissingCode' } },
      states: {
        awaiting: { on: { 'keyboard-interactive': 'checking' } },
        checking: {
          entry: 'checkCode',
          on: { wrong: { target: 'awaiting', actions: 'reject' }, lapsed: '#login.lapsed', passed: '#login.admitting' },
        },
      },
    },
    // The key is enrolled, and its user has been given a link.
    lapsed: {
      entry: 'holdForLease',
      initial: 'held',
      on: { left: { target: 'ended', actions: 'reportUnusedLink' } },
      states: {
        held: { on: { lease: 'waiting' } },
        waiting: { entry: 'awaitLease', on: { passed: '#login.admitting' } },
      },
    },
    // It may sign in or enrol for TOTP, and never becomes a session.
    confined: { entry: 'confine' },
    proven: {
      on: {
        none: [
          { guard: 'owesCode', target: 'code', actions: 'askForCode' },
          { guard: 'namesItsIdentity', target: 'admitting' },
          { actions: ['reportOtherName', 'reject'] },
        ],
      },
    },
    admitting: { entry: 'admit', on: { admitted: 'admitted' } },
    refused: {},
    admitted: { type: 'final', entry: 'accept' },
    ended: { type: 'final' },
  },
});

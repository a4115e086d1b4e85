import type { ChannelReceiver, IncomingRequest } from '@sallyport/ssh';
import { assertEvent, setup } from 'xstate';
import type { Account, MenuPage, Program } from '../../link/protocol.ts';
import type { Receivers } from './receivers.ts';
import type { Setting } from './settings.ts';
import type { SessionChannel } from './program.ts';

/** A request for a program. After the menu, it names the account that was chosen. */
export interface ProgramRequest extends Pick<IncomingRequest, 'wantReply' | 'reply'> {
  readonly program: Program;
  readonly chosen?: Account;
  /** It was approved as a single command, and gets nothing that its approver did not see. */
  readonly commandGrant?: string | undefined;
}

export type ProgramEvent =
  | { readonly type: 'set'; readonly setting: Setting }
  | {
      readonly type:
        | 'run'
        | 'released'
        | 'chosen'
        | 'linked'
        | 'permitted'
        | 'needsGrant'
        | 'granted'
        | 'needsModerators'
        | 'moderated';
      readonly request: ProgramRequest;
    }
  | { readonly type: 'listed'; readonly page: MenuPage }
  | { readonly type: 'started'; readonly receivers: Receivers }
  | { readonly type: 'entered'; readonly guest: ChannelReceiver }
  /** With a reason, the program has failed. */
  | { readonly type: 'exit'; readonly reason?: string; readonly status?: number }
  | { readonly type: 'denied' | 'enter' | 'userClosed' };

function requestOf(event: ProgramEvent): ProgramRequest {
  assertEvent(event, [
    'run',
    'released',
    'chosen',
    'linked',
    'permitted',
    'needsGrant',
    'granted',
    'needsModerators',
    'moderated',
  ]);
  return event.request;
}

function settingOf(event: ProgramEvent): Setting {
  assertEvent(event, 'set');
  return event.setting;
}

const TOWARDS_PROGRAM = [
  { guard: 'hasTarget', target: 'linking' },
  { guard: 'isCommand', target: 'permitting' },
  { target: 'listing' },
] as const;

/**
 * A session channel until its program runs; from there the activity's machine takes over. While a setting is applied,
 * and in `permitting`, `entering`, `listing`, `linking` and while it starts, the user's channel is paused, so requests
 * are handled one at a time.
 */
export const programMachine = setup({
  types: { context: {} as { work: SessionChannel }, input: {} as SessionChannel, events: {} as ProgramEvent },
  guards: {
    opened: ({ context }, { as }: { as: SessionChannel['origin'] }) => context.work.origin === as,
    hasTarget: ({ context }) => context.work.hasTarget,
    awaitsSignIn: ({ context }) => context.work.awaitsSignIn,
    isCommand: ({ context, event }) => context.work.isCommand(requestOf(event)),
  },
  actions: {
    keepSetting: ({ context, event }) => context.work.keepSetting(settingOf(event)),
    applySetting: ({ context, event }) => context.work.applySetting(settingOf(event)),
    listTargets: ({ context, event }) => context.work.listTargets(requestOf(event)),
    showLink: ({ context, event }) => context.work.showLink(requestOf(event)),
    openCommand: ({ context, event }) => context.work.openCommand(requestOf(event)),
    runCommand: ({ context }) => context.work.runCommand(),
    askForGrant: ({ context, event }) => context.work.askForGrant(requestOf(event)),
    link: ({ context, event }) => context.work.link(requestOf(event)),
    start: ({ context, event }) => context.work.start(requestOf(event)),
    awaitModerators: ({ context, event }) => context.work.awaitModerators(requestOf(event)),
    startGranted: ({ context, event }) => context.work.startGranted(requestOf(event)),
    enter: ({ context }) => context.work.enter(),
    seat: ({ context, event }) => event.type === 'entered' && context.work.seat(event.guest),
    refuse: ({ context, event }) => context.work.refuse(requestOf(event)),
    showMenu: ({ context, event }) => event.type === 'listed' && context.work.showMenu(event.page),
    hideMenu: ({ context }) => context.work.hideMenu(),
    relay: ({ context, event }) => event.type === 'started' && context.work.relay(event.receivers),
    exit: ({ context, event }) => event.type === 'exit' && context.work.exit(event.reason, event.status),
    release: ({ context }) => context.work.release(),
  },
}).createMachine({
  id: 'program',
  context: ({ input }) => ({ work: input }),
  initial: 'new',
  on: { exit: { target: '.closed', actions: 'exit' }, userClosed: '.closed' },
  states: {
    new: {
      always: [
        { guard: { type: 'opened', params: { as: 'linked' } }, target: 'setup' },
        { guard: { type: 'opened', params: { as: 'refused' } }, target: 'refused' },
        { target: 'unlinked' },
      ],
    },
    setup: { on: { set: { actions: 'applySetting' }, run: 'starting' } },
    // No target is chosen yet, or its login needs the agent that the user has yet to offer.
    unlinked: {
      on: {
        set: { actions: 'keepSetting' },
        run: [{ guard: 'awaitsSignIn', target: 'signingIn' }, ...TOWARDS_PROGRAM],
      },
    },
    signingIn: { entry: 'showLink', on: { released: TOWARDS_PROGRAM } },
    // One of the gateway's own commands.
    permitting: { entry: 'openCommand', on: { permitted: 'command', denied: 'unlinked' } },
    command: { entry: 'runCommand', on: { enter: 'entering' } },
    // `watch` or `join` has found its terminal.
    entering: { entry: 'enter', on: { entered: 'guest' } },
    guest: { type: 'final', entry: 'seat' },
    // The client would hide a refusal of the channel, so it gets the reason when it asks for a program.
    refused: { on: { set: { actions: 'keepSetting' }, run: { actions: 'refuse' } } },
    listing: { entry: 'listTargets', on: { listed: 'menu', denied: 'unlinked' } },
    menu: { entry: 'showMenu', exit: 'hideMenu', on: { chosen: 'linking' } },
    linking: { entry: 'link', on: { linked: 'starting', needsGrant: 'asking', denied: 'unlinked' } },
    starting: {
      entry: 'start',
      on: { started: 'running', needsGrant: 'asking', needsModerators: 'awaitingModerators', denied: 'setup' },
    },
    // It is allowed, and the target is not asked for it until enough moderators have come.
    awaitingModerators: { entry: 'awaitModerators', on: { moderated: 'startingModerated' } },
    startingModerated: { entry: 'startGranted', on: { started: 'running' } },
    // It has let go of the target, since the login there may not outlast the wait.
    asking: { entry: 'askForGrant', on: { granted: 'linking', denied: 'unlinked' } },
    running: { type: 'final', entry: 'relay' },
    closed: { type: 'final', entry: 'release' },
  },
});

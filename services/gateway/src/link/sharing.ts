// What the supervisor and its workers say to each other about shared terminals.
import type { MessagePort } from 'node:worker_threads';
import type { NewEvent } from '@sallyport/audit';
import type { Moderation } from '@sallyport/policy';

/** A client whose software has this name shows a guest's status itself, and gets no notices on the screen. */
export const PORTAL_SOFTWARE = 'Sallyport_portal';
/** A channel request to such a client, with a `GuestStatus` as JSON. */
export const TERMINAL_STATUS = 'terminal-status@sallyport';
/** The same for a terminal's owner, with its `state` and `guests`. */
export const OWNER_STATUS = 'owner-status@sallyport';
/** A channel request by which a moderator ends the terminal. */
export const END_TERMINAL = 'end-terminal@sallyport';

export const isPortal = (peerVersion: string): boolean => peerVersion.startsWith(`SSH-2.0-${PORTAL_SOFTWARE}`);

export type GuestMode = 'watch' | 'join';
/** A moderated terminal is `waiting` before its program starts. */
export type TerminalState = 'running' | 'waiting' | 'paused';

/** A terminal or a guest, by the activity that it is. */
export interface Place {
  readonly session: string;
  readonly channel: number;
}

/** Someone whom their own node has allowed into a terminal. It travels between nodes, so fields may only be added. */
export interface Guest extends Place {
  readonly user: string;
  /** `join` only if they may type. */
  readonly mode: GuestMode;
  /** The rules under which they are a moderator here. */
  readonly moderates: readonly string[];
  /** The invitation on which their right rests, if it does. */
  readonly invited: GuestMode | undefined;
  /** The moderated rules that the terminal had when they were allowed in. */
  readonly terminalRules: readonly string[];
}

export const RULES_CHANGED = "the terminal's rules have changed: join again";

export const OWN_KEYS = 'nobody moderates their own keys';
/** With the moderator's name, the reason with which a terminal ends. */
export const ENDED_BY = 'ended by the moderator';

/** A guest who is moderated themselves may type only in a terminal that is under the same rules. */
export function isStale({ mode, terminalRules }: Guest, moderated: readonly Moderation[]): boolean {
  return mode === 'join' && terminalRules.some((name) => !moderated.some(({ rule }) => rule === name));
}

export interface GuestRoute {
  readonly guest: Guest;
  readonly terminal: { readonly owner: string; readonly target: string; readonly login: string };
  /** Why someone who asked to join may only moderate. */
  readonly whyNoTyping: string | undefined;
}

export interface GuestStatus {
  readonly cols: number;
  readonly rows: number;
  readonly state: TerminalState;
  readonly owner: string;
  readonly target: string;
  readonly login: string;
  readonly mayType: boolean;
  readonly isModerator: boolean;
  readonly guests: readonly string[];
  /** What a moderator must know beside the screen. It comes once, in the first status that has it to tell. */
  readonly about?: string | undefined;
}

type Unplaced<Event> = Event extends unknown ? Omit<Event, 'channel'> : never;
export type TerminalEvent = Unplaced<NewEvent<'terminal.input' | 'terminal.pause' | 'terminal.resume'>>;

export interface SharingSessionApi {
  /** After a command's step `enter`. */
  routeGuest(command: number): Promise<GuestRoute>;
  /** Joins `port` to the terminal of the guest on this channel, on whichever node it is. */
  joinTerminal(channel: number, port: MessagePort): void;

  /** The rest are of the owner's session. This one resolves once the guest's coming is in the audit. */
  admitGuest(channel: number, guest: Guest): Promise<void>;
  /** Once for each `admitGuest`, whatever came of it. */
  guestLeft(channel: number, guest: Place, reason: string): void;
  /** Resolves once it is durable. With `comesFirst`, something waits for it, and is refused if the store is away. */
  terminalEvent(channel: number, event: TerminalEvent, comesFirst: boolean): Promise<void>;
  endTerminal(channel: number, moderator: string): void;
}

export interface SharingWorkerApi {
  /** The terminal's rules now ask for less. */
  moderate(session: string, channel: number, moderated: readonly Moderation[]): void;
  putOut(session: string, channel: number, guest: Place, reason: string): void;
}

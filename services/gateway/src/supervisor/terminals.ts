// Shared terminals, as people, operators and other nodes get them. These travel between nodes, so fields may only be added.
import type { Grant, Moderation, Subject } from '@sallyport/policy';
import type { GuestMode, Place, TerminalState } from '../link/sharing.ts';
import { showDuration } from '../show-duration.ts';
import type { LoggedIn } from './identity.ts';

const SHORT_ID_LENGTH = 8;

/** What people type. */
export const shortIdOf = ({ session, channel }: Place): string => `${session.slice(0, SHORT_ID_LENGTH)}/${channel}`;

export function ageOf({ startedAt }: Pick<SharedTerminal, 'startedAt'>): string {
  const ageMs = Math.max(1000, Date.now() - Date.parse(startedAt));
  return showDuration(ageMs - (ageMs % (ageMs < 60_000 ? 1000 : 60_000)));
}

export interface TerminalGuest extends Place {
  readonly user: string;
  readonly mode: GuestMode;
  readonly isModerator: boolean;
  readonly since: string;
}

export interface Invited {
  readonly user: string;
  readonly mode: GuestMode;
}

export interface SharedTerminal extends Place {
  /** `SESSION/CHANNEL` */
  readonly id: string;
  readonly node: string;
  readonly user: string;
  readonly target: string;
  readonly login: string;
  /** Its start, redacted as in the audit. Null for a shell. */
  readonly command: string | null;
  readonly startedAt: string;
  readonly state: TerminalState;
  readonly moderated: readonly Moderation[];
  readonly guests: readonly TerminalGuest[];
  readonly invited: readonly Invited[];
}

export interface EnterableTerminal extends SharedTerminal {
  readonly mayWatch: boolean;
  /** And type. */
  readonly mayJoin: boolean;
  readonly mayModerate: boolean;
  readonly isInvited: boolean;
}

export interface TerminalList<Item> {
  /** Those that need moderators come first, then invitations, then the newest. */
  readonly items: readonly Item[];
  readonly hasMore: boolean;
  /** Their terminals are missing. */
  readonly silentNodes: readonly string[];
}

export interface InvitationOrder extends Invited {
  /** It may be left out by someone who has one terminal. */
  readonly id?: string | undefined;
  readonly cancel?: boolean | undefined;
}

/** Of every node. A refusal is a `GatewayError`, whose message is for the user. */
export interface Terminals {
  /** For operators: those that are moderated, or have guests or invitations. `session` keeps only its own. */
  list(session?: string): Promise<TerminalList<SharedTerminal>>;
  listFor(login: LoggedIn): Promise<TerminalList<EnterableTerminal>>;
  /** Gives the terminal, and what the guest runs to enter it. */
  invite(login: LoggedIn, order: InvitationOrder): Promise<SharedTerminal & { readonly connect: string }>;
}

/** With neither `guest` nor `owner`, it asks for an operator's list. */
export interface TerminalQuery {
  /** Those that they may enter. With `id`, also those that they could join if they had a shell there. */
  readonly guest?: Subject;
  readonly owner?: string;
  /** The start or the end of a session's id. */
  readonly id?: string | undefined;
  readonly channel?: number | undefined;
}

export type FoundTerminal = EnterableTerminal & {
  readonly record: Grant['record'];
  /** What its target's name resolved to. */
  readonly addresses: readonly string[];
};

export interface FoundTerminals {
  readonly items: readonly FoundTerminal[];
  readonly hasMore: boolean;
}

/** What a node does with its own terminals, for itself and for the others. Who asks was checked where they are. */
export interface HeldTerminals {
  findTerminals(query: TerminalQuery): Promise<FoundTerminals>;
  /** These two give why not, or null. */
  inviteGuest(order: Place & Invited & { readonly cancel: boolean }): Promise<string | null>;
  terminate(order: Place & { readonly actor: string }): Promise<string | null>;
}

/** The same, asked of another node. A node of a release without shared terminals has none. */
export interface OtherTerminals {
  runningNodes(): Promise<string[]>;
  at(node: string): HeldTerminals;
}

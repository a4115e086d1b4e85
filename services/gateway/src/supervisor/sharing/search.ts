import type { NewEvent } from '@sallyport/audit';
import type { Decision, Request, Steps, Subject } from '@sallyport/policy';
import type { Guest, Place } from '../../link/sharing.ts';
import { Pacer } from '../../pacing.ts';
import { lockOnTarget, onTerms } from '../access/authority.ts';
import type { Context } from '../state/context.ts';
import {
  type Access,
  type ActivityRecord,
  type SessionRecord,
  type Sharing,
  hasTerminal,
} from '../state/session-record.ts';
import type { FoundTerminal, FoundTerminals, TerminalGuest, TerminalQuery } from '../terminals.ts';
import { rightsIn } from './rights.ts';

export const MAX_LISTED = 200;
/** So that a list fits a message between nodes. */
const MAX_LIST_BYTES = 200 * 1024;
const MAX_COMMAND_LENGTH = 200;
const MAX_WAITING_SEARCHES = 1024;
const NO_RIGHTS = { mayWatch: false, mayJoin: false, mayModerate: false, isInvited: false };

export interface Terminal {
  readonly session: SessionRecord;
  readonly activity: ActivityRecord;
}

export const keyOf = ({ session, channel }: Place): string => `${session}/${channel}`;

export const stateOf = ({ sharing, grant }: ActivityRecord): Sharing['state'] =>
  sharing?.state ?? (grant.moderated ? 'waiting' : 'running');

export function* terminalsIn({ sessions }: Pick<Context, 'sessions'>): Generator<Terminal> {
  for (const session of sessions.values()) {
    if (session.phase !== 'active' || session.stopped) continue;
    for (const activity of session.activities.values()) {
      if (hasTerminal(activity) && !activity.stopped) yield { session, activity };
    }
  }
}

function listed({ user, session, channel, mode, moderates, since }: Guest & { since: string }): TerminalGuest {
  return { user, session, channel, mode, isModerator: moderates.length > 0, since };
}

export function byUrgency(one: FoundTerminal, other: FoundTerminal): number {
  const rank = ({ state, isInvited }: FoundTerminal): number => (state !== 'running' ? 0 : isInvited ? 1 : 2);
  return rank(one) - rank(other) || Number(other.startedAt > one.startedAt) - Number(other.startedAt < one.startedAt);
}

/** Finds terminals on this node. There may be thousands, each with decisions of its own, so it works in slices. */
export class TerminalSearch {
  readonly #context: Context;
  readonly #pacer = new Pacer('lists of terminals', MAX_WAITING_SEARCHES);

  constructor(context: Context) {
    this.#context = context;
  }

  async find(query: TerminalQuery): Promise<FoundTerminals> {
    let first: FoundTerminal[] = [];
    let count = 0;
    for await (const some of this.#pacer.run(this.#each(query))) {
      count += some.length;
      first = first.concat(some).sort(byUrgency).slice(0, MAX_LISTED);
    }
    let bytes = 0;
    const items = first.filter((item) => (bytes += Buffer.byteLength(JSON.stringify(item))) <= MAX_LIST_BYTES);
    return { items, hasMore: items.length < count };
  }

  *#each({ guest, owner, id, channel }: TerminalQuery): Steps<FoundTerminal> {
    for (const terminal of terminalsIn(this.#context)) {
      const { session, activity } = terminal;
      const { sharing, grant } = activity;
      const isNamed = id === undefined || session.id.startsWith(id) || session.id.endsWith(id);
      if (!isNamed || (channel ?? activity.number) !== activity.number) continue;
      const isShared = grant.moderated !== undefined || Boolean(sharing?.guests.size || sharing?.invited.size);
      if (guest) yield this.#withRights(this.#describe(terminal), guest, id !== undefined);
      else if (owner === undefined ? isShared : owner === session.user) yield this.#describe(terminal);
    }
  }

  #describe({ session, activity }: Terminal): FoundTerminal {
    const { number: channel, opening, grant, sharing } = activity;
    const { target, login, command } = opening as NewEvent<'exec.start'>;
    const logins = [...session.upstreams.values()].filter(({ account }) => account.target === target);
    return {
      id: keyOf({ session: session.id, channel }),
      session: session.id,
      channel,
      node: this.#context.control.store.node,
      user: session.user,
      target: target!,
      login: login!,
      command: command === undefined ? null : Buffer.from(command.slice(0, MAX_COMMAND_LENGTH)).toString(),
      startedAt: new Date(Date.now() - (performance.now() - activity.startedAt)).toISOString(),
      state: stateOf(activity),
      moderated: grant.moderated ?? [],
      guests: [...(sharing?.guests.values() ?? [])].map(listed),
      invited: [...(sharing?.invited ?? [])].map(([user, mode]) => ({ user, mode })),
      record: grant.record,
      addresses: [...new Set(logins.flatMap(({ hosts }) => hosts[0]?.addresses ?? []))],
      ...NO_RIGHTS,
    };
  }

  /** Nothing if the guest has none. With `showsAlmost`, it is enough that they lack only a shell there. */
  #withRights(terminal: FoundTerminal, guest: Subject, showsAlmost: boolean): FoundTerminal | undefined {
    const { control } = this.#context;
    const now = Date.now();
    if (lockOnTarget(control, terminal.target, now)) return undefined;
    const decide = (access: Access): Decision =>
      onTerms(access, control.policy.decide({ ...access, ...guest } as Request, now));
    const { watch, join, moderates } = rightsIn(terminal, guest.user, decide);
    const rights = { mayWatch: !watch.denied, mayJoin: !join.denied, mayModerate: moderates.length > 0 };
    const isShown = Object.values(rights).includes(true) || (showsAlmost && join.denied?.action === 'shell');
    const isInvited = terminal.invited.some(({ user }) => user === guest.user);
    return isShown ? { ...terminal, ...rights, isInvited } : undefined;
  }
}

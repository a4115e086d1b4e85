import type { NewEvent } from '@sallyport/audit';
import { Counter, Gauge, type Registry } from 'prom-client';
import type { LinkRequest } from '../../link/node-link.ts';
import { Refusal } from '../../link/refusal.ts';
import {
  ENDED_BY,
  type Guest,
  OWN_KEYS,
  type Place,
  RULES_CHANGED,
  type TerminalEvent,
  isStale,
} from '../../link/sharing.ts';
import { STORE_AWAY, assertCanGrant, storeAway } from '../access/authority.ts';
import type { NodeLinks } from '../routes/node-links.ts';
import type { Context } from '../state/context.ts';
import { type ActivityRecord, type SessionRecord, type Sharing, hasTerminal } from '../state/session-record.ts';
import type { FoundTerminals, HeldTerminals, TerminalQuery } from '../terminals.ts';
import { type Terminal, TerminalSearch, keyOf, stateOf, terminalsIn } from './search.ts';

/** Of each terminal. Its moderators have as many places of their own, so that others cannot keep them out. */
const MAX_GUESTS = 16;
const MAX_PLACES_PER_PERSON = 4;
const MAX_INVITATIONS = 16;
const ENDED = 'the terminal has ended';

function sharingOf(activity: ActivityRecord): Sharing {
  return (activity.sharing ??= { state: stateOf(activity), guests: new Map(), invited: new Map() });
}

/** Of two places of one person. Nobody has asked whether the typist's own shell is under the other's rules. */
const overseesUnchecked = (moderator: Guest, typist: Guest): boolean =>
  typist.mode === 'join' && moderator.moderates.some((rule) => !typist.moderates.includes(rule));

/** The terminals on this node, with their guests and invitations. It audits all that happens in them. */
export class Held implements HeldTerminals {
  readonly #context: Context;
  readonly #links: NodeLinks;
  readonly #search: TerminalSearch;
  readonly #admitted: Counter<'mode'>;

  constructor(context: Context, links: NodeLinks, registry: Registry) {
    const registers = [registry];
    const gauge = (name: string, help: string, count: (activity: ActivityRecord) => number): Gauge => {
      const sum = (): number => [...terminalsIn(context)].reduce((total, { activity }) => total + count(activity), 0);
      return new Gauge({
        name,
        help,
        registers,
        collect() {
          this.set(sum());
        },
      });
    };
    this.#context = context;
    this.#links = links;
    this.#search = new TerminalSearch(context);
    gauge('sallyport_terminal_guests', "Guests in this node's terminals", ({ sharing }) => sharing?.guests.size ?? 0);
    gauge('sallyport_terminals_waiting', 'Terminals that wait for moderators, or are paused', (activity) =>
      Number(stateOf(activity) !== 'running'),
    );
    this.#admitted = new Counter({
      name: 'sallyport_terminal_guests_total',
      help: 'Guests who have entered a terminal',
      labelNames: ['mode'],
      registers,
    });
  }

  at({ session: id, channel }: Place): Terminal | undefined {
    const session = this.#context.sessions.get(id);
    const activity = session?.phase === 'active' && !session.stopped ? session.activities.get(channel) : undefined;
    return activity && hasTerminal(activity) && !activity.stopped ? { session: session!, activity } : undefined;
  }

  findTerminals(query: TerminalQuery): Promise<FoundTerminals> {
    return this.#search.find(query);
  }

  #placed<Event extends object>({ session, activity }: Terminal, event: Event): NewEvent {
    const { target, login, grant } = activity.opening as NewEvent<'shell.start'>;
    return { ...event, ...session.stamp, channel: activity.number, target, login, grant } as unknown as NewEvent;
  }

  async inviteGuest(order: Parameters<HeldTerminals['inviteGuest']>[0]): Promise<string | null> {
    const { user, cancel } = order;
    const { store } = this.#context.control;
    const terminal = this.at(order);
    if (!terminal) return ENDED;
    const { session, activity } = terminal;
    const { invited, guests } = sharingOf(activity);
    const mode = cancel ? invited.get(user) : order.mode;
    if (mode === undefined) return `${user} is not invited to this terminal`;
    if (!cancel && invited.get(user) === mode) return null;
    const isFull = (): boolean => !invited.has(user) && invited.size >= MAX_INVITATIONS;
    const tooMany = `a terminal may have ${MAX_INVITATIONS} invitations`;
    if (isFull()) return tooMany;
    const facts = {
      type: 'terminal.invite',
      actor: session.user,
      guest: user,
      mode,
      ...(cancel && { cancelled: true }),
    };
    if (cancel) {
      // Taking access away never waits for the store.
      void store.appendClosing(this.#placed(terminal, facts));
      invited.delete(user);
    } else {
      try {
        await store.append(this.#placed(terminal, facts));
      } catch {
        return STORE_AWAY;
      }
      if (isFull()) return tooMany;
      invited.set(user, mode);
    }
    for (const guest of guests.values()) {
      if (guest.user === user && !this.#hasInvitation(activity, guest))
        session.putOut(activity, guest, 'the invitation was withdrawn');
    }
    return null;
  }

  /** Or needs none. */
  #hasInvitation({ sharing }: ActivityRecord, { user, invited }: Guest): boolean {
    const mode = sharing?.invited.get(user);
    return !invited || mode === 'join' || mode === invited;
  }

  async terminate({ actor, ...place }: Parameters<HeldTerminals['terminate']>[0]): Promise<string | null> {
    const terminal = this.at(place);
    if (!terminal) return ENDED;
    const { session, activity } = terminal;
    const reason = `${ENDED_BY} ${actor}`;
    const event = { type: 'session.kill', ...session.stamp, actor, channel: activity.number, reason } as const;
    void this.#context.control.store.appendClosing(event);
    session.stopActivity(activity, reason);
    return null;
  }

  async link(request: LinkRequest, node: string): Promise<void> {
    const terminal = this.at(request.terminal!);
    if (!terminal) throw new Refusal(ENDED);
    return this.#links.open(terminal.session, terminal.activity, request, node);
  }

  #whyNotAdmit({ session, activity }: Terminal, guest: Guest): string | undefined {
    const present = [...sharingOf(activity).guests.values()];
    const isModerator = guest.moderates.length > 0;
    if (isModerator && guest.user === session.user) return 'nobody moderates their own session';
    if (!this.#hasInvitation(activity, guest)) return 'the invitation was withdrawn';
    if (isStale(guest, activity.grant.moderated ?? [])) return RULES_CHANGED;
    const own = present.filter(({ user }) => user === guest.user);
    if (own.length >= MAX_PLACES_PER_PERSON) return `you are in this terminal ${MAX_PLACES_PER_PERSON} times already`;
    if (own.some((other) => overseesUnchecked(guest, other) || overseesUnchecked(other, guest)))
      return `you are in this terminal in another role, and ${OWN_KEYS}: leave there first`;
    const alike = present.filter(({ moderates }) => moderates.length > 0 === isModerator);
    if (alike.length >= MAX_GUESTS) return `a terminal may have ${MAX_GUESTS} ${isModerator ? 'moderators' : 'guests'}`;
    return undefined;
  }

  async admit(place: Place, guest: Guest): Promise<void> {
    const { control } = this.#context;
    const terminal = this.at(place);
    if (!terminal) throw new Refusal(ENDED);
    assertCanGrant(control);
    const obstacle = this.#whyNotAdmit(terminal, guest);
    if (obstacle) throw new Refusal(obstacle);
    sharingOf(terminal.activity).guests.set(keyOf(guest), { ...guest, since: new Date().toISOString() });
    await control.store.append(this.#guestEvent(terminal, guest, { change: 'came' })).catch(storeAway);
    this.#admitted.inc({ mode: guest.mode });
  }

  #guestEvent(terminal: Terminal, guest: Guest, change: { change: 'came' | 'left'; reason?: string }): NewEvent {
    const { user: actor, mode, session: guestSession, moderates } = guest;
    const facts = { actor, mode, guestSession, ...(moderates.length > 0 && { moderates }), ...change };
    return this.#placed(terminal, { type: 'terminal.guest', ...facts });
  }

  /** Also while the terminal is being stopped, as `record` is. */
  left(session: SessionRecord, channel: number, place: Place, reason: string): void {
    const activity = session.activities.get(channel);
    const guest = activity?.sharing?.guests.get(keyOf(place));
    if (!activity || !guest) return;
    activity.sharing!.guests.delete(keyOf(place));
    const event = this.#guestEvent({ session, activity }, guest, { change: 'left', reason });
    void this.#context.control.store.appendClosing(event);
  }

  async record(session: SessionRecord, channel: number, event: TerminalEvent, comesFirst: boolean): Promise<void> {
    const { store } = this.#context.control;
    const activity = session.activities.get(channel);
    if (!activity) throw new Refusal(ENDED);
    if (event.type !== 'terminal.input')
      sharingOf(activity).state = event.type === 'terminal.pause' ? (event.state as Sharing['state']) : 'running';
    const { command } = activity.opening as NewEvent<'exec.start'>;
    const placed = this.#placed({ session, activity }, event.type === 'terminal.pause' ? { ...event, command } : event);
    await (comesFirst ? store.append(placed).catch(storeAway) : store.appendClosing(placed));
  }
}

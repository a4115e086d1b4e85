import { setTimeout as pause } from 'node:timers/promises';
import type { Subject } from '@sallyport/policy';
import { printable } from '@sallyport/ssh';
import { GatewayError } from '../../errors.ts';
import { Semaphores } from '../../semaphore.ts';
import { timeGrantsOf } from '../access/grants.ts';
import { groupsOf, whyNoStanding } from '../access/standing.ts';
import type { LoggedIn } from '../identity.ts';
import { sshCommand } from '../ssh-command.ts';
import type { Context } from '../state/context.ts';
import {
  type EnterableTerminal,
  type FoundTerminal,
  type HeldTerminals,
  type InvitationOrder,
  type OtherTerminals,
  type SharedTerminal,
  type TerminalList,
  type TerminalQuery,
  type Terminals,
  ageOf,
  shortIdOf,
} from '../terminals.ts';
import type { Held } from './held.ts';
import { MAX_LISTED, byUrgency } from './search.ts';

/** A search goes through every terminal, and is two writes to the store for each other node. One person's take turns. */
const SEARCHES = { atOnce: 1, maxWaiting: 8 };
/** After each, the next waits as long as that one took, within these bounds. */
const GAP_MS = { least: 100, most: 1000 };
const ID = /^([\da-f][\da-f-]{3,35})(?:\/(\d{1,9}))?$/;
/** In a message that asks which one. */
const MAX_NAMED = 10;
const NOTHING = { items: [], hasMore: false, silentNodes: [] };

function parseId(text: string): Pick<TerminalQuery, 'id' | 'channel'> {
  const [, id, channel] = ID.exec(text.toLowerCase()) ?? [];
  if (id) return { id, channel: channel === undefined ? undefined : Number(channel) };
  throw new GatewayError(
    'invalid',
    "an ID is a session's id or at least its first or last 4 characters, perhaps with /CHANNEL",
  );
}

function enterable({ record: _record, addresses: _addresses, ...terminal }: FoundTerminal): EnterableTerminal {
  return terminal;
}

function shared(found: FoundTerminal): SharedTerminal {
  const {
    mayWatch: _watch,
    mayJoin: _join,
    mayModerate: _moderate,
    isInvited: _invited,
    ...terminal
  } = enterable(found);
  return terminal;
}

/** Finds terminals on every node, and takes orders to the node that has one. */
export class Directory implements Terminals {
  readonly #context: Context;
  readonly #held: Held;
  readonly #others: Promise<OtherTerminals>;
  readonly #searching = new Semaphores('lists of terminals', SEARCHES);

  constructor(context: Context, held: Held, others: Promise<OtherTerminals>) {
    this.#context = context;
    this.#held = held;
    this.#others = others;
  }

  /** `who` is empty for all operators together. */
  async #search(who: string, query: TerminalQuery): Promise<TerminalList<FoundTerminal>> {
    if (!this.#context.control.policy.hasSharing) return NOTHING;
    const { promise, resolve, reject } = Promise.withResolvers<TerminalList<FoundTerminal>>();
    const inTurn = async (): Promise<void> => {
      const startedAt = performance.now();
      await this.#askAll(query).then(resolve, reject);
      const gapMs = Math.min(Math.max(performance.now() - startedAt, GAP_MS.least), GAP_MS.most);
      await pause(gapMs, undefined, { ref: false });
    };
    this.#searching.take(who, inTurn).catch(reject);
    return promise;
  }

  async #askAll(query: TerminalQuery): Promise<TerminalList<FoundTerminal>> {
    const here = await this.#held.findTerminals(query);
    const others = await this.#others;
    // A session is on one node.
    const isWhole = here.items.length > 0 && here.items[0]!.session === query.id;
    const nodes = isWhole ? [] : await others.runningNodes();
    const answers = await Promise.all(
      nodes.map((node) =>
        others
          .at(node)
          .findTerminals(query)
          .catch(() => undefined),
      ),
    );
    const all = [here, ...answers].flatMap((answer) => answer?.items ?? []).sort(byUrgency);
    return {
      items: all.slice(0, MAX_LISTED),
      hasMore: all.length > MAX_LISTED || [here, ...answers].some((answer) => answer?.hasMore),
      silentNodes: nodes.filter((_, at) => !answers[at]),
    };
  }

  #subjectOf({ identity, source }: LoggedIn): Subject {
    const { name: user, groups, mfa } = identity;
    return { user, groups, source: source.address, mfa, grants: timeGrantsOf(this.#context.control, identity) };
  }

  async list(session?: string): Promise<TerminalList<SharedTerminal>> {
    const found = await this.#search('', { id: session });
    return { ...found, items: found.items.map(shared) };
  }

  async listFor(login: LoggedIn): Promise<TerminalList<EnterableTerminal>> {
    const found = await this.#search(login.identity.name, { guest: this.#subjectOf(login) });
    return { ...found, items: found.items.map(enterable) };
  }

  /** `absent` says that there is none. */
  #only({ items, silentNodes }: TerminalList<FoundTerminal>, absent: string): FoundTerminal {
    if (items.length === 1) return items[0]!;
    if (items.length > 1) {
      const about = (one: SharedTerminal): string => `${one.user} as ${one.login}@${one.target}, ${ageOf(one)} old`;
      const each = items.slice(0, MAX_NAMED).map((one) => `${shortIdOf(one)} (${about(one)})`);
      throw new GatewayError('conflict', `there are several terminals, so name one: ${each.join(', ')}`);
    }
    if (silentNodes.length === 0) throw new GatewayError('not-found', absent);
    throw new GatewayError('unavailable', `${absent}, unless on ${silentNodes.join(', ')}, which did not answer`);
  }

  /** One that they have no right to is not found, as if there were none. */
  async find(login: LoggedIn, id: string): Promise<FoundTerminal> {
    const found = await this.#search(login.identity.name, { guest: this.#subjectOf(login), ...parseId(id) });
    return this.#only(found, `there is no terminal ${id} that you may enter`);
  }

  async #tell(node: string, order: (held: HeldTerminals) => Promise<string | null>): Promise<void> {
    const refusal = await order(node === this.#context.control.store.node ? this.#held : (await this.#others).at(node));
    if (refusal !== null) throw new GatewayError('conflict', refusal);
  }

  terminate({ node, session, channel }: SharedTerminal, actor: string): Promise<void> {
    return this.#tell(node, (held) => held.terminate({ session, channel, actor }));
  }

  /** It does not tell a name that nobody has from one that the policy does not allow. */
  #assertMayBeInvited({ target, login, moderated }: SharedTerminal, { user, mode }: InvitationOrder): void {
    const { control } = this.#context;
    const known = control.identities.named(user);
    const groups = known && !whyNoStanding(control, known) ? groupsOf(control, known) : undefined;
    const now = Date.now();
    const may = (action: InvitationOrder['mode']): boolean =>
      control.policy.mayInvite({ user, groups }, { target, login, action }, now);
    const moderates = ({ rule }: { rule: string }): boolean =>
      control.policy.decide({ user, groups, mfa: true, action: 'watch', target, login, moderates: rule }, now)
        .decision === 'allow';
    if (may(mode) || moderated.some(moderates)) return;
    const hint =
      mode === 'join' && may('watch')
        ? '. They may watch: add --watch'
        : `. Check the name, or ask an operator for a rule that allows them ${mode}, with "invited: true"`;
    throw new GatewayError('forbidden', `the policy does not let ${printable(user)} ${mode} ${login}@${target}${hint}`);
  }

  async invite(login: LoggedIn, order: InvitationOrder): Promise<SharedTerminal & { readonly connect: string }> {
    const { id, user, mode, cancel = false } = order;
    const owner = login.identity.name;
    if (user === owner) throw new GatewayError('invalid', 'you cannot invite yourself');
    if (!this.#context.control.policy.hasSharing)
      throw new GatewayError('forbidden', 'the policy lets nobody watch or join');
    const found = await this.#search(owner, { owner, ...(id !== undefined && parseId(id)) });
    const terminal = shared(this.#only(found, `you have no terminal${id === undefined ? '' : ` ${id}`}`));
    const { node, session, channel } = terminal;
    if (!cancel) this.#assertMayBeInvited(terminal, order);
    await this.#tell(node, (held) => held.inviteGuest({ session, channel, user, mode, cancel }));
    const invited = [...terminal.invited.filter((one) => one.user !== user), ...(cancel ? [] : [{ user, mode }])];
    const connect = `${sshCommand(user, this.#context.signOn.address, '-t')} ${mode} ${shortIdOf(terminal)}`;
    return { ...terminal, invited, connect };
  }
}

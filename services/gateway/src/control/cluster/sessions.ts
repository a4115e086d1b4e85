import type { ActivityQuery, Channel, ChannelQuery, Page, Session, Store } from '@sallyport/store';
import type { LiveChannel, LiveSession } from '../../link/reports.ts';
import type { HeldTerminals } from '../../supervisor/terminals.ts';
import type { OtherNodes, Supervisor, TerminalWatcher } from '../../supervisor/types.ts';
import { type LinkApi, LinkCalls } from './link-calls.ts';
import { NodeCalls } from './node-calls.ts';
import { RemoteTerminals } from './remote-terminals.ts';
import { otherTerminals } from './terminal-calls.ts';

/** A list waits this long for another node, and then shows what the store has. */
const INSPECT_MS = 2000;
/** Longer than a supervisor waits for its worker. */
const KILL_MS = 10_000;
/** So that the answer fits a message between nodes. */
const SESSIONS_PER_CALL = 100;
/** A session from the store has its first channels only. */
const STORED_CHANNELS = 100;
const PAGE_ITEMS = 1000;

/** `live` is null once it has ended, and when its node does not answer. Byte counts are live whenever it is not. */
export type ChannelView = Channel & {
  /** A forward that is an inspected jump. What runs in it has channels of its own. */
  jump: boolean;
  live: Pick<LiveChannel, 'route' | 'state' | 'terminal'> | null;
};
export type SessionView = Omit<Session, 'channels'> & {
  channels: ChannelView[];
  live: Pick<LiveSession, 'worker' | 'inbound' | 'upstreams'> | null;
};

export interface KillOrder {
  readonly actor: string;
  readonly reason: string;
  readonly channel?: number;
}

/** Links and terminals share the topic since older nodes listen to it, and so can answer that they have none. */
interface SessionCalls extends LinkApi, HeldTerminals {
  inspect(ids: readonly string[]): Promise<LiveSession[]>;
  kill(request: { id: string; order: KillOrder }): Promise<boolean>;
  killUser(request: { user: string; order: KillOrder }): Promise<number>;
}

async function allOf<Item>(list: (query: ActivityQuery) => Promise<Page<Item>>, query: ActivityQuery): Promise<Item[]> {
  const items: Item[] = [];
  for (let cursor: string | null | undefined; cursor !== null;) {
    const page: Page<Item> = await list({ ...query, limit: PAGE_ITEMS, cursor });
    items.push(...page.items);
    cursor = page.next;
  }
  return items;
}

function channelView(channel: Channel, session: LiveSession | undefined): ChannelView {
  const live = channel.state === 'active' && session?.channels.find((one) => one.channel === channel.channel);
  const jump = channel.kind === 'forward' && channel.details.route === 'inspected' && channel.login === null;
  if (!live) return { ...channel, jump, live: null };
  const { bytesIn, bytesOut, route, state, terminal } = live;
  return { ...channel, jump, bytesIn, bytesOut, live: { route, state, terminal } };
}

/** The store knows every session. What only a running one knows, and every order, goes to the node that has it. */
export class ClusterSessions {
  readonly otherNodes: OtherNodes;
  readonly #store: Store;
  readonly #supervisor: Supervisor;
  readonly #calls: NodeCalls<SessionCalls>;
  readonly #terminals: RemoteTerminals;

  constructor(store: Store, supervisor: Supervisor) {
    this.#store = store;
    this.#supervisor = supervisor;
    this.#terminals = new RemoteTerminals(store, supervisor);
    const links = new LinkCalls(supervisor, (...call) => this.#calls.call(...call));
    const { heldTerminals } = supervisor;
    this.otherNodes = {
      link: (...order) => links.link(...order),
      probe: (node, target) => links.probe(node, target),
      ...otherTerminals(store, (...call) => this.#calls.call(...call)),
    };
    this.#calls = new NodeCalls<SessionCalls>(store, 'sessions', {
      ...links.api,
      findTerminals: (query) => heldTerminals.findTerminals(query),
      inviteGuest: (order) => heldTerminals.inviteGuest(order),
      terminate: (order) => heldTerminals.terminate(order),
      inspect: (ids) => supervisor.inspect(ids),
      kill: ({ id, order }) => supervisor.kill(id, order),
      killUser: ({ user, order }) => this.killHere(user, order),
    });
  }

  async list(query: ActivityQuery): Promise<Page<SessionView>> {
    const { items, next } = await this.#store.sessions.list(query);
    return { items: await this.#views(items), next };
  }

  async get(id: string): Promise<SessionView | undefined> {
    const session = await this.#store.sessions.get(id);
    return session && (await this.#views([session]))[0];
  }

  async channels(query: ChannelQuery): Promise<Page<ChannelView>> {
    const { items, next } = await this.#store.sessions.channels(query);
    const live = await this.#inspect(items.map(({ session: id, node, state }) => ({ id, node, state })));
    return { items: items.map((channel) => channelView(channel, live.get(channel.session))), next };
  }

  /** False when no such session or channel is running. */
  async kill(id: string, order: KillOrder): Promise<boolean> {
    if (await this.#supervisor.kill(id, order)) return true;
    const node = await this.#otherNodeOf(id);
    return node !== undefined && this.#calls.call(node, 'kill', { id, order }, KILL_MS);
  }

  /** Gives how many sessions it ended. */
  async killUser(user: string, order: KillOrder): Promise<number> {
    const elsewhere = async (): Promise<number[]> => {
      const sessions = await allOf(this.#store.sessions.list, { user, state: 'active' });
      const nodes = [...new Set(sessions.map(({ node }) => node))].filter((node) => node !== this.#store.node);
      return Promise.all(nodes.map((node) => this.#calls.call(node, 'killUser', { user, order }, KILL_MS)));
    };
    const [here, counts] = await Promise.all([this.killHere(user, order), elsewhere()]);
    return counts.reduce((sum, count) => sum + count, here);
  }

  /** Ends one user's sessions on this node, or all. Gives how many. */
  async killHere(user: string | undefined, order: KillOrder): Promise<number> {
    const ended = await Promise.all(this.#supervisor.sessionIds(user).map((id) => this.#supervisor.kill(id, order)));
    return ended.filter(Boolean).length;
  }

  /** Gives the function that stops, or undefined when there is no such terminal. */
  async watch(
    id: string,
    order: Parameters<Supervisor['watch']>[1],
    watcher: TerminalWatcher,
  ): Promise<(() => void) | undefined> {
    const node = await this.#otherNodeOf(id);
    return node ? this.#terminals.watch(node, id, order, watcher) : this.#supervisor.watch(id, order, watcher);
  }

  async #otherNodeOf(id: string): Promise<string | undefined> {
    const session = await this.#store.sessions.get(id);
    return session?.state === 'active' && session.node !== this.#store.node ? session.node : undefined;
  }

  async #inspect(sessions: readonly Pick<Session, 'id' | 'node' | 'state'>[]): Promise<Map<string, LiveSession>> {
    const active = sessions.filter(({ state }) => state === 'active');
    const answers = [...Map.groupBy(active, ({ node }) => node)].flatMap(([node, own]) => {
      const ids = [...new Set(own.map(({ id }) => id))];
      if (node === this.#store.node) return this.#supervisor.inspect(ids);
      return Array.from({ length: Math.ceil(ids.length / SESSIONS_PER_CALL) }, (_, index) => {
        const some = ids.slice(index * SESSIONS_PER_CALL, (index + 1) * SESSIONS_PER_CALL);
        return this.#calls.call(node, 'inspect', some, INSPECT_MS).catch(() => []);
      });
    });
    return new Map((await Promise.all(answers)).flat().map((live) => [live.id, live]));
  }

  async #channelsOf({ id, state, channels }: Session): Promise<Channel[]> {
    if (state !== 'active' || channels.length < STORED_CHANNELS) return channels;
    const open = await allOf(this.#store.sessions.channels, { session: id, state: 'active' });
    return [...channels.filter((channel) => channel.state === 'ended'), ...open.reverse()];
  }

  async #views(sessions: readonly Session[]): Promise<SessionView[]> {
    const running = await this.#inspect(sessions);
    const view = async (session: Session): Promise<SessionView> => {
      const live = running.get(session.id);
      const channels = (await this.#channelsOf(session)).map((channel) => channelView(channel, live));
      if (!live) return { ...session, channels, live: null };
      const { bytesIn, bytesOut, worker, inbound, upstreams } = live;
      return { ...session, bytesIn, bytesOut, channels, live: { worker, inbound, upstreams } };
    };
    return Promise.all(sessions.map(view));
  }
}

// Rotates the sealing key of all nodes. Only the ids of keys travel between them.
import type { HeldKeys, SealingRotation, Store } from '@sallyport/store';
import { causeOf, GatewayError } from '../../errors.ts';
import { NodeCalls } from '../cluster/node-calls.ts';

const ANSWER_MS = 5000;
const NODES_PER_PAGE = 1000;

export interface SealingKeyStatus {
  /** The id of the key that seals the store. */
  current: string;
  /** A node that could not tell has a `problem`, and no keys. */
  nodes: (Omit<HeldKeys, 'current'> & { node: string; problem: string | null })[];
}

interface Calls {
  held(request: null): Promise<HeldKeys>;
  confirm(id: string): Promise<boolean>;
}

export class SealingKeyControl {
  readonly #store: Store;
  readonly #calls: NodeCalls<Calls>;

  constructor(store: Store) {
    this.#store = store;
    this.#calls = new NodeCalls<Calls>(store, 'sealing-key', {
      held: () => store.sealing.held(),
      confirm: (id) => store.sealing.confirm(id),
    });
  }

  /** Asks every running node, this one first. */
  async status(): Promise<SealingKeyStatus> {
    const { current, ...own } = await this.#store.sealing.held();
    const others = (await this.#otherNodes()).map((node) =>
      this.#calls.call(node, 'held', null, ANSWER_MS).then(
        ({ file, makesKeys, keys }) => ({ node, file, makesKeys, keys, problem: null }),
        (error: unknown) => ({ node, file: null, makesKeys: false, keys: [], problem: causeOf(error) }),
      ),
    );
    return { current, nodes: [{ node: this.#store.node, ...own, problem: null }, ...(await Promise.all(others))] };
  }

  /** Refuses, with the store unchanged, unless every running node has the new key. */
  async rotate(actor: string): Promise<SealingRotation> {
    const to = await this.#store.sealing.prepare();
    const confirmed = await this.#otherNodes();
    const objections = (await Promise.all(confirmed.map((node) => this.#objection(node, to)))).flat();
    if (objections.length > 0) {
      const advice = 'Every running node needs it after the current key. A variable or a credential needs a restart.';
      throw new GatewayError('conflict', `The sealing key was not rotated to ${to}. ${objections.join(' ')} ${advice}`);
    }
    return this.#store.sealing.rotate({ to, confirmed }, actor);
  }

  #objection(node: string, id: string): Promise<string[]> {
    return this.#calls.call(node, 'confirm', id, ANSWER_MS).then(
      (hasKey) => (hasKey ? [] : [`The node ${node} lacks that key.`]),
      (error: unknown) => [`${causeOf(error).replace(/\.$/, '')}.`],
    );
  }

  async #otherNodes(): Promise<string[]> {
    const ids: string[] = [];
    let cursor: string | undefined;
    do {
      const { items, next } = await this.#store.nodes.list({ limit: NODES_PER_PAGE, cursor });
      for (const { id, state } of items) if (state === 'running' && id !== this.#store.node) ids.push(id);
      cursor = next ?? undefined;
    } while (cursor !== undefined);
    return ids;
  }
}

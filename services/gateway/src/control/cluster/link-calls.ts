// What nodes say to each other about node links. Each message on the bus is a write that audit events wait
// behind, so a burst of logins shares a few messages.
import { causeOf } from '../../errors.ts';
import type { LinkRequest } from '../../link/node-link.ts';
import type { OtherNodes, Supervisor } from '../../supervisor/types.ts';
import { type NodeCalls, isUnknownCall } from './node-calls.ts';

/** So that a call fits a message between nodes. */
const ITEMS_PER_CALL = 64;
/** For one node. The oldest beyond these are dropped, and their logins time out. */
const MAX_WAITING_ITEMS = 4096;
/** A node answers before it does the work. After this time the next call goes out anyway. */
const ANSWER_MS = 2000;

interface LinkFailure {
  readonly name: string;
  readonly cause: string;
}

export interface LinkApi {
  link(requests: readonly LinkRequest[], from: string): void;
  linkFailed(failures: readonly LinkFailure[]): void;
  probe(targets: readonly string[]): void;
}

/** Has one call to each node under way. What is added meanwhile forms the next. A call that fails is not repeated. */
class Batches<Item> {
  readonly #send: (node: string, items: Item[]) => Promise<void>;
  readonly #waiting = new Map<string, Item[]>();

  constructor(send: (node: string, items: Item[]) => Promise<void>) {
    this.#send = send;
  }

  add(node: string, item: Item): void {
    const waiting = this.#waiting.get(node);
    if (!waiting) void this.#drain(node, [item]);
    else if (waiting.push(item) > MAX_WAITING_ITEMS) waiting.shift();
  }

  async #drain(node: string, items: Item[]): Promise<void> {
    this.#waiting.set(node, items);
    while (items.length > 0) await this.#send(node, items.splice(0, ITEMS_PER_CALL)).catch(() => undefined);
    this.#waiting.delete(node);
  }
}

export class LinkCalls implements Pick<OtherNodes, 'link' | 'probe'> {
  /** For the other nodes to call. */
  readonly api: LinkApi;
  readonly #requests: Batches<LinkRequest>;
  readonly #probes: Batches<string>;
  /** By the name of the link. */
  readonly #onFailure = new Map<string, (cause: string) => void>();

  constructor(
    { registrations, heldTerminals }: Pick<Supervisor, 'registrations' | 'heldTerminals'>,
    call: NodeCalls<LinkApi>['call'],
  ) {
    const failures = new Batches<LinkFailure>((node, items) => call(node, 'linkFailed', items, ANSWER_MS));
    this.#probes = new Batches((node, targets) => call(node, 'probe', targets, ANSWER_MS));
    this.#requests = new Batches(async (node, all) => {
      const requests = all.filter(({ name }) => this.#onFailure.has(name));
      if (requests.length === 0) return;
      await call(node, 'link', requests, ANSWER_MS).catch((error: unknown) => {
        if (!isUnknownCall(error)) return;
        for (const { name } of requests)
          this.#onFailure.get(name)?.('it runs an older release: upgrade it, or connect to it');
      });
    });
    this.api = {
      link(requests, from) {
        for (const request of requests) {
          const held = request.terminal ? heldTerminals : registrations;
          held.link(request, from).catch((error) => failures.add(from, { name: request.name, cause: causeOf(error) }));
        }
      },
      linkFailed: (failed) => failed.forEach(({ name, cause }) => this.#onFailure.get(name)?.(cause)),
      probe: (targets) => targets.forEach((target) => registrations.probe(target)),
    };
  }

  link(node: string, request: LinkRequest, onFailure: (cause: string) => void): () => void {
    this.#onFailure.set(request.name, onFailure);
    this.#requests.add(node, request);
    return () => void this.#onFailure.delete(request.name);
  }

  probe(node: string, target: string): void {
    this.#probes.add(node, target);
  }
}

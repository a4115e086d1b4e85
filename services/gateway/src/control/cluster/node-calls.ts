// Calls from one node to another. They travel through the store, so nodes need no route to each other.
import type { BusMessage, Store } from '@sallyport/store';
import { causeOf, GatewayError } from '../../errors.ts';

const MAX_PENDING_CALLS = 4096;

type Methods<Api> = { [Name in keyof Api]: (request: never, from: string) => unknown };
type Answer = { readonly id: number; readonly value?: unknown; readonly failure?: string };

export class NodeCalls<Api extends Methods<Api>> {
  readonly #store: Store;
  readonly #topic: string;
  readonly #api: Api;
  readonly #pending = new Map<number, (answer: Answer) => void>();
  #nextId = 1;

  /** Serves `api` to the other nodes under this topic, and calls theirs. Requests and results are JSON. */
  constructor(store: Store, topic: string, api: Api) {
    this.#store = store;
    this.#topic = topic;
    this.#api = api;
    store.on('message', (message) => {
      if (message.topic === topic) void this.#serve(message);
      else if (message.topic === `${topic}.answer`)
        this.#pending.get((message.body as Answer).id)?.(message.body as Answer);
    });
  }

  async call<Name extends keyof Api & string>(
    node: string,
    name: Name,
    request: Parameters<Api[Name]>[0],
    timeoutMs: number,
  ): Promise<Awaited<ReturnType<Api[Name]>>> {
    if (this.#pending.size >= MAX_PENDING_CALLS) {
      throw new GatewayError('unavailable', 'Too many requests to other nodes are waiting');
    }
    const id = this.#nextId++;
    const { promise, resolve, reject } = Promise.withResolvers<Answer>();
    this.#pending.set(id, resolve);
    const timer = setTimeout(resolve, timeoutMs, { id, failure: 'it does not answer' }).unref();
    this.#store.bus.publish(this.#topic, { id, name, request }, node).catch(reject);
    const { value, failure } = await promise.finally(() => {
      clearTimeout(timer);
      this.#pending.delete(id);
    });
    if (failure !== undefined) throw new GatewayError('unavailable', `The node ${node} failed: ${failure}`);
    return value as Awaited<ReturnType<Api[Name]>>;
  }

  async #serve({ body, from }: BusMessage): Promise<void> {
    const { id, name, request } = body as { id: number; name: keyof Api & string; request: never };
    const answer = (outcome: Omit<Answer, 'id'>): Promise<void> =>
      this.#store.bus.publish(`${this.#topic}.answer`, { id, ...outcome }, from);
    try {
      if (!Object.hasOwn(this.#api, name)) throw new Error(`its version has no "${name}"`);
      await answer({ value: await this.#api[name](request, from) });
    } catch (error) {
      // With the store away, the caller's own time limit tells it.
      await answer({ failure: causeOf(error) }).catch(() => undefined);
    }
  }
}

// Calls from one node to another. They travel through the store, so nodes need no route to each other.
import type { Store } from '@sallyport/store';
import { causeOf, GatewayError } from '../../errors.ts';
import { type Message, Rpc, RpcError } from '../../link/rpc.ts';

const LIMIT = {
  calls: 4096,
  error: () => new GatewayError('unavailable', 'Too many requests to other nodes are waiting'),
};

type Methods<Api> = { [Name in keyof Api]: (request: never, from: string) => unknown };
/** `node` is the other one: where a call goes, or where it came from. */
type BusApi = { run(node: string, name: string, request: unknown): unknown };
type Caller = { readonly node: string; readonly id: number };

/** The bodies on the bus. Nodes of other releases read and write them too. */
type CallBody = { readonly id: number; readonly name: string; readonly request: unknown };
type AnswerBody = { readonly id: number; readonly value?: unknown; readonly failure?: string };

/** Older nodes say it in these words. */
const UNKNOWN_CALL = 'its version has no';

/** Whether a call failed because the other node's release does not have it. */
export const isUnknownCall = (error: unknown): boolean => causeOf(error).includes(`failed: ${UNKNOWN_CALL} "`);

export class NodeCalls<Api extends Methods<Api>> {
  readonly #rpc: Rpc<BusApi, BusApi, Caller>;

  /** Serves `api` to the other nodes under this topic, and calls theirs. Requests and results are JSON. */
  constructor(store: Store, topic: string, api: Api) {
    const answers = `${topic}.answer`;
    function send(message: Message<number, Caller>): Promise<void> {
      if (message[0] === 'call') {
        const [node, name, request] = message[3] as Parameters<BusApi['run']>;
        return store.bus.publish(topic, { id: message[1], name, request } satisfies CallBody, node);
      }
      const [kind, { node, id }, outcome] = message;
      return store.bus.publish(answers, { id, [kind]: outcome } satisfies AnswerBody, node);
    }
    const run: BusApi['run'] = (from, name, request) => {
      if (!Object.hasOwn(api, name)) throw new Error(`${UNKNOWN_CALL} "${name}"`);
      return api[name as keyof Api](request as never, from);
    };
    this.#rpc = new Rpc(send, { run }, { encode: causeOf, limit: LIMIT });
    store.on('message', (message) => {
      if (message.topic === topic) {
        const { id, name, request } = message.body as CallBody;
        this.#rpc.receive(['call', { node: message.from, id }, 'run', [message.from, name, request]]);
      } else if (message.topic === answers) {
        const { id, value, failure } = message.body as AnswerBody;
        this.#rpc.receive(failure === undefined ? ['value', id, value] : ['failure', id, failure]);
      }
    });
  }

  call<Name extends keyof Api & string>(
    node: string,
    name: Name,
    request: Parameters<Api[Name]>[0],
    timeoutMs: number,
  ): Promise<Awaited<ReturnType<Api[Name]>>> {
    return this.#rpc.callWith({ timeoutMs }, 'run', node, name, request).catch((error: unknown) => {
      if (!(error instanceof RpcError)) throw error;
      throw new GatewayError('unavailable', `The node ${node} failed: ${error.message}`);
    }) as Promise<Awaited<ReturnType<Api[Name]>>>;
  }
}

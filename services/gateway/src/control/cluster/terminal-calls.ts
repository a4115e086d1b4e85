// What nodes ask each other about their terminals. The screen and the keys never pass here: they take a node link.
import type { Store } from '@sallyport/store';
import type { HeldTerminals, OtherTerminals } from '../../supervisor/terminals.ts';
import { type NodeCalls, isUnknownCall } from './node-calls.ts';

/** A list waits this long for another node, and then names it as silent. */
const FIND_MS = 3000;
const ORDER_MS = 10_000;
const MAX_NODES = 1000;

export function otherTerminals(store: Store, call: NodeCalls<HeldTerminals>['call']): OtherTerminals {
  return {
    async runningNodes() {
      const { items } = await store.nodes.list({ limit: MAX_NODES });
      return items.flatMap(({ id, state }) => (state === 'running' && id !== store.node ? id : []));
    },
    at: (node) => ({
      findTerminals: (query) =>
        call(node, 'findTerminals', query, FIND_MS).catch((error: unknown) => {
          if (!isUnknownCall(error)) throw error;
          return { items: [], hasMore: false };
        }),
      inviteGuest: (order) => call(node, 'inviteGuest', order, ORDER_MS),
      terminate: (order) => call(node, 'terminate', order, ORDER_MS),
    }),
  };
}

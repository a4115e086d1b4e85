import { Refusal } from './refusal.ts';
import type { RpcOptions } from './rpc.ts';

type Sent = Pick<Refusal, 'message' | 'reason' | 'isLiftable'>;

/**
 * Between the supervisor and a worker, every error is a Refusal. `onBug` gets whatever else a local method threw, and
 * the caller is refused without its details.
 */
export function refusalOptions(onBug: (error: unknown) => void): RpcOptions {
  function encode(thrown: unknown): Sent {
    if (thrown instanceof Refusal)
      return { message: thrown.message, reason: thrown.reason, isLiftable: thrown.isLiftable };
    onBug(thrown);
    return encode(new Refusal('the gateway had an internal error'));
  }
  return {
    encode,
    onUncaught: encode,
    decode: ({ message, reason, isLiftable }: Sent) => new Refusal(message, reason, isLiftable),
    unanswered: (reason = 'it does not answer') => new Refusal(reason, 'resource-shortage'),
  };
}

// What a person may ask for, their requests and their agents. The menu and the pages share these reads.
import type { AccessRequest, MachineKey, Requestable } from '@sallyport/admin';
import { type Listing, SLOW_MS, useItems } from '../api/queries.ts';

export function useRequestable(): Listing<Requestable> {
  return useItems('/v1/me/requestable');
}

export function useRequests(every = SLOW_MS): Listing<AccessRequest> {
  return useItems('/v1/me/requests', every);
}

export function useAgents(every = SLOW_MS): Listing<MachineKey> {
  return useItems('/v1/me/agents', every);
}

/** Whether they have anything to ask for, decide or list. */
export function useHasRequests(): boolean {
  return [useRequestable(), useRequests(), useAgents()].some(({ data }) => data?.length);
}

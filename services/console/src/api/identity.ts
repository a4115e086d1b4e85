import type { Identity, PolicyStatus } from '@sallyport/admin';
import { createContext, useContext } from 'react';
import { useResource } from './queries.ts';

export const IdentityContext = createContext<Identity | undefined>(undefined);

export function useIdentity(): Identity {
  return useContext(IdentityContext)!;
}

/** Decides only what is shown. The gateway checks the role of every request. */
export function useIsAdmin(): boolean {
  return useIdentity().role === 'admin';
}

/** False while a file owns the policy. */
export function useMayEditPolicy(): boolean {
  const { data } = useResource<PolicyStatus>('/v1/policy/status');
  return useIsAdmin() && data?.file === null;
}

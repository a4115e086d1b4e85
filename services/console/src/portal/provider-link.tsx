import type { ReactNode } from 'react';
import { useLocation, useSearch } from 'wouter';
import { withQuery } from '../api/client.ts';

/** What `/sign-in` takes. */
const MAX_NEXT_LENGTH = 256;

/** Leads through the provider, and back to this page. */
export function ProviderLink({ children }: { children: ReactNode }): ReactNode {
  const [page] = useLocation();
  const search = useSearch() && location.search;
  const here = page.length + search.length <= MAX_NEXT_LENGTH ? page + search : page;
  return (
    <a className="button primary" href={withQuery('/sign-in', { next: here })}>
      {children}
    </a>
  );
}

import type { Identity } from '@sallyport/admin';
import { type ReactNode, useEffect } from 'react';
import { IdentityContext } from './api/identity.ts';
import { queryClient, SLOW_MS, useResource } from './api/queries.ts';
import { useSignIn } from './api/token.ts';
import { SignInPage } from './pages/sign-in.tsx';
import { Shell } from './shell.tsx';
import { Failure, Waiting } from './ui/states.tsx';

function SignedIn(): ReactNode {
  const { data, error, refetch } = useResource<Identity>('/v1/whoami', { every: SLOW_MS });
  // Nothing that one token read may be shown to the next.
  useEffect(() => () => queryClient.clear(), []);
  if (!data) return <main className="centred">{error ? <Failure error={error} retry={refetch} /> : <Waiting />}</main>;
  return (
    <IdentityContext.Provider value={data}>
      <Shell />
    </IdentityContext.Provider>
  );
}

export function App(): ReactNode {
  const { token, endedBy } = useSignIn();
  return token === null ? <SignInPage endedBy={endedBy} /> : <SignedIn />;
}

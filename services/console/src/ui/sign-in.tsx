// What the console and the portal share of signing in and out.
import { LogOut } from 'lucide-react';
import { type ReactNode, useEffect, useLayoutEffect } from 'react';
import { useLocation } from 'wouter';
import { keepAwaitedPage, takeAwaitedPage } from '../api/awaited-page.ts';
import { ApiError, call } from '../api/client.ts';
import { queryClient, SLOW_MS, useResource } from '../api/queries.ts';
import { currentToken, forgetSignIn, noteAccepted, useSignIn } from '../api/sign-in.ts';
import { Failure, Notice, Waiting } from './states.tsx';
import { announce } from './toast.tsx';

interface SignedInProps<Who> {
  /** It says who is signed in. */
  route: string;
  children(who: Who): ReactNode;
}

function SignedIn<Who>({ route, children }: SignedInProps<Who>): ReactNode {
  const { data, error, refetch } = useResource<Who>(route, { every: SLOW_MS });
  const [, navigate] = useLocation();
  const isKnown = data !== undefined;
  useLayoutEffect(() => {
    if (!isKnown) return;
    noteAccepted();
    const awaited = takeAwaitedPage();
    if (awaited && location.pathname === '/') navigate(awaited, { replace: true });
  }, [isKnown, navigate]);
  // Nothing that was read under one name may be shown to the next.
  useEffect(() => () => queryClient.removeQueries({ predicate: ({ queryKey }) => queryKey[0] !== '/v1/site' }), []);
  if (data) return children(data);
  return <main className="centred">{error ? <Failure error={error} retry={refetch} /> : <Waiting />}</main>;
}

export function SignInGate<Who>({ signedOut, ...props }: SignedInProps<Who> & { signedOut: ReactNode }): ReactNode {
  return useSignIn().state === 'out' ? signedOut : <SignedIn {...props} />;
}

/** The frame of the page for those who are signed out. `quiet` leaves out why they are. */
export function SignInCard({ quiet, children }: { quiet?: boolean; children: ReactNode }): ReactNode {
  const signIn = useSignIn();
  const endedBy = signIn.state === 'out' && !quiet && signIn.endedBy;
  useEffect(() => {
    document.title = 'Sign in · Sallyport';
    keepAwaitedPage(location.pathname);
  }, []);
  return (
    <main className="centred">
      <div className="card stack sign-in">
        <h1 className="brand">
          <img src="/icon.svg" alt="" /> Sign in to Sallyport
        </h1>
        {endedBy && <Notice tone="warning">You were signed out. {endedBy}.</Notice>}
        {children}
      </div>
    </main>
  );
}

/** A cookie is good until the gateway ends it, so the page stays while that fails. */
async function signOut(route: string): Promise<void> {
  try {
    if (currentToken() === undefined) await call('DELETE', route);
  } catch (error) {
    const hasEnded = error instanceof ApiError && error.status === 401;
    if (!hasEnded) return announce(`You are still signed in. ${(error as Error).message}`);
  }
  return forgetSignIn();
}

/** Deleting `route` ends a person's session. */
export function SignOutButton({ route }: { route: string }): ReactNode {
  return (
    <button type="button" className="quiet small" onClick={() => void signOut(route)}>
      <LogOut /> Sign out
    </button>
  );
}

// The token stays in this tab: it is never in a cookie, a URL or lasting storage.
import { useSyncExternalStore } from 'react';

const KEY = 'sallyport.token';

interface SignIn {
  readonly token: string | null;
  /** Why the last sign-in ended, unless the operator ended it. */
  readonly endedBy?: string | undefined;
}

let current: SignIn = { token: sessionStorage.getItem(KEY) };
const listeners = new Set<() => void>();

function change(next: SignIn): void {
  current = next;
  for (const listener of listeners) listener();
}

function subscribe(listener: () => void): () => void {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

export function currentToken(): string | null {
  return current.token;
}

export function signIn(token: string): void {
  sessionStorage.setItem(KEY, token);
  change({ token });
}

/** A policy draft outlives a token that expired, but not a sign-out. */
export function signOut(endedBy?: string): void {
  if (endedBy === undefined) sessionStorage.clear();
  else sessionStorage.removeItem(KEY);
  change({ token: null, endedBy });
}

export function useSignIn(): SignIn {
  return useSyncExternalStore(subscribe, () => current);
}

// The address of a terminal's page, and the links that lead there.
import type { TerminalOffer } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { withQuery } from '../../api/client.ts';
import { useResource } from '../../api/queries.ts';

export const TERMINAL_PATH = '/terminal';

const CLICK_KEY = 'sallyport.terminal-click';
/** From a click until its tab has loaded. */
const CLICK_MS = 30_000;

/** An account on a target, or someone's terminal. */
export type Place =
  | { readonly target: string; readonly login?: string | undefined }
  | { readonly id: string; readonly mode: 'watch' | 'join' };

export const addressOf = (place: Place): string => withQuery(TERMINAL_PATH, place);

export function placeOf(search: string): Place {
  const { id, mode, target = '', login } = Object.fromEntries(new URLSearchParams(search));
  return id ? { id, mode: mode === 'join' ? 'join' : 'watch' } : { target, login: login || undefined };
}

/** Any site can link to a terminal's page, but only the portal's own can note a click. */
export function wasClicked(place: Place): boolean {
  const [until, address] = localStorage.getItem(CLICK_KEY)?.split(' ') ?? [];
  return address === addressOf(place) && Number(until) > Date.now();
}

/** Each counts once. Call it in an effect: React may throw a render away, and the click would be lost with it. */
export function spendClick(place: Place): void {
  if (wasClicked(place)) localStorage.removeItem(CLICK_KEY);
}

interface TerminalLinkProps {
  to: Place;
  /** Whether the page connects at once. If not, it shows its form. */
  connects: boolean;
  label: string;
  children: ReactNode;
}

export function TerminalLink({ to, connects, label, children }: TerminalLinkProps): ReactNode {
  const href = addressOf(to);
  const noteClick = (): void => localStorage.setItem(CLICK_KEY, `${Date.now() + CLICK_MS} ${href}`);
  return (
    <a
      className="button"
      href={href}
      target="_blank"
      rel="noopener"
      aria-label={label}
      onClick={connects ? noteClick : undefined}
    >
      {children}
    </a>
  );
}

export function useTerminalOffer(): TerminalOffer {
  return useResource<TerminalOffer>('/v1/me/terminal').data ?? { enabled: false, sharing: false };
}

import type { ReactNode } from 'react';
import { Link } from 'wouter';
import { useHistoryState } from 'wouter/use-browser-location';
import { path, withQuery } from '../api/client.ts';
import { position } from '../ui/format.ts';

interface ChapterProps {
  recording: string;
  atMs: number;
  onJump(atMs: number): void;
  children: ReactNode;
}

/** An entry of a list beside the player, which takes the player to that moment. */
export function Chapter({ recording, atMs, onJump, children }: ChapterProps): ReactNode {
  const state: unknown = useHistoryState();
  const href = withQuery(path`/recordings/${recording}`, { at: atMs });
  return (
    <li>
      <Link href={href} state={state} replace onClick={() => onJump(atMs)}>
        <time>{position(atMs)}</time>
        {children}
      </Link>
    </li>
  );
}

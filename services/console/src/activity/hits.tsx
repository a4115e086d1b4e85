import type { Recording } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { Link } from 'wouter';
import { path, withQuery } from '../api/client.ts';
import { position, visible } from '../ui/format.ts';

/** Travels in the tab's history from the search to the player, so that the search is not run and audited twice. */
export interface Found {
  readonly q: string;
  readonly hits: NonNullable<Recording['hits']>;
}

function Marked({ text, phrase }: { text: string; phrase: string }): ReactNode {
  const { index, 0: match } = new RegExp(phrase.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'), 'iu').exec(text) ?? {};
  if (index === undefined || match === undefined) return visible(text);
  return (
    <>
      {visible(text.slice(0, index))}
      <mark>{visible(match)}</mark>
      {visible(text.slice(index + match.length))}
    </>
  );
}

interface HitsProps {
  recording: string;
  found: Found;
  /** Only this many are listed. */
  most?: number;
  onJump?(atMs: number): void;
}

export function Hits({ recording, found, most = Infinity, onJump }: HitsProps): ReactNode {
  return (
    <ul className="hits">
      {found.hits.slice(0, most).map(({ atMs, text }, index) => (
        <li key={index}>
          <Link
            href={withQuery(path`/recordings/${recording}`, { at: atMs })}
            state={found}
            replace={Boolean(onJump)}
            onClick={() => onJump?.(atMs)}
          >
            <time>{position(atMs)}</time>
            <code>
              <Marked text={text} phrase={found.q} />
            </code>
          </Link>
        </li>
      ))}
      {found.hits.length > most && <li className="muted">and more</li>}
    </ul>
  );
}

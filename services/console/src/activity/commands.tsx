import type { RecordingCommands } from '@sallyport/admin';
import { useQuery } from '@tanstack/react-query';
import type { ReactNode } from 'react';
import { call, path } from '../api/client.ts';
import { visibleLines } from '../ui/format.ts';
import { Card } from '../ui/layout.tsx';
import { Loaded } from '../ui/states.tsx';
import { Chapter } from './chapter.tsx';

/** The chapters of a terminal's recording. */
export function Commands({ recording, onJump }: { recording: string; onJump(atMs: number): void }): ReactNode {
  const commands = useQuery({
    queryKey: ['commands', recording],
    queryFn: ({ signal }) => call<RecordingCommands>('GET', path`/v1/recordings/${recording}/commands`, { signal }),
    // Each fetch is audited as a viewing.
    staleTime: 'static',
    gcTime: 0,
  });
  return (
    <Card title="Commands" aside={<span className="muted">Read from the screen</span>}>
      <Loaded from={commands}>
        {({ items, complete }) => (
          <ul className="hits chapters">
            {items.map(({ atMs, text }, index) => (
              <Chapter key={index} recording={recording} atMs={atMs} onJump={onJump}>
                <code>{visibleLines(text)}</code>
              </Chapter>
            ))}
            {items.length === 0 && <li className="muted">None was seen at a prompt.</li>}
            {!complete && <li className="muted">Some may be missing: not all of the output could be read.</li>}
          </ul>
        )}
      </Loaded>
    </Card>
  );
}

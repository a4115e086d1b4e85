import type { AuditEvent, RecordingInfo } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { useWholeList } from '../api/queries.ts';
import { visible } from '../ui/format.ts';
import { Card } from '../ui/layout.tsx';
import { Failure } from '../ui/states.tsx';
import { Paged } from '../ui/table.tsx';
import { Badge } from '../ui/values.tsx';
import { Chapter } from './chapter.tsx';

interface Turn {
  readonly atMs: number;
  readonly typist: string;
  readonly isGuest: boolean;
}

/** Until a guest has typed, all input is the owner's. Someone who goes on typing has several events, and one turn. */
function turnsIn({ id, user }: RecordingInfo, events: readonly AuditEvent[]): Turn[] {
  const typed = events
    .filter(({ recording }) => recording === id)
    .map(({ atMs, actor, guestSession }) => ({ atMs: Number(atMs), typist: String(actor), isGuest: !!guestSession }))
    .toSorted((a, b) => a.atMs - b.atMs);
  return [{ atMs: 0, typist: user, isGuest: false }, ...typed].filter(
    ({ typist, isGuest }, index, all) => typist !== all[index - 1]?.typist || isGuest !== all[index - 1]?.isGuest,
  );
}

/** Who typed when. It shows nothing if only the owner did. */
export function Typists({ recording, onJump }: { recording: RecordingInfo; onJump(atMs: number): void }): ReactNode {
  const query = { session: recording.session, type: 'terminal.input' };
  const { data = [], error, refetch } = useWholeList<AuditEvent>('/v1/audit', { query });
  const turns = turnsIn(recording, data);
  if (!error && turns.length === 1) return null;
  return (
    <Card title="Who typed" aside={<span className="muted">Each until the next</span>}>
      {error ? (
        <Failure error={error} retry={refetch} />
      ) : (
        <Paged from={{ data: turns, error, refetch }} empty={null}>
          {(shown) => (
            <ul className="hits chapters">
              {shown.map(({ atMs, typist, isGuest }, index) => (
                <Chapter key={index} recording={recording.id} atMs={atMs} onJump={onJump}>
                  <span>
                    {visible(typist)} {isGuest && <Badge tone="info">guest</Badge>}
                  </span>
                </Chapter>
              ))}
            </ul>
          )}
        </Paged>
      )}
    </Card>
  );
}

import type { Archive, ArchiveAcknowledgement } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { Link } from 'wouter';
import { call, path } from '../api/client.ts';
import { SLOW_MS, useResource } from '../api/queries.ts';
import { Action } from '../ui/action.tsx';
import { Field } from '../ui/fields.tsx';
import { bytes, count, duration, visible } from '../ui/format.ts';
import { Card } from '../ui/layout.tsx';
import { Loaded, Notice } from '../ui/states.tsx';
import { type Column, Table } from '../ui/table.tsx';
import { Badge, Code, Facts, Time } from '../ui/values.tsx';

const TONES = { off: 'bad', starting: 'warning', working: 'good', failing: 'bad' } as const;

const FAILURES: Column<Archive['firstFailures'][number]>[] = [
  { title: 'Recording', cell: ({ recording }) => <Link href={path`/recordings/${recording}`}>{recording}</Link> },
  { title: 'Last error', kind: 'wrap', cell: ({ error }) => visible(error) },
];

function Acknowledge(): ReactNode {
  return (
    <Action
      label="Acknowledge"
      title="Acknowledge a restore, or another store"
      confirm="Acknowledge"
      danger
      run={(body) => call<ArchiveAcknowledgement>('POST', '/v1/archive/acknowledge', { body })}
      done={({ checkpoints, otherStores }) =>
        `Acknowledged ${count(checkpoints, 'lost checkpoint')} and ${count(otherStores.length, 'other store')}`
      }
    >
      <p>
        Verification fails when the archive shows that the store was rolled back or replaced. Acknowledge that only if
        you know why it happened. Lost events stay on record as a gap.
      </p>
      <Field label="Reason" name="reason" required hint="It is kept in the audit." />
    </Action>
  );
}

function Details({ archive }: { archive: Archive }): ReactNode {
  const { state, error, url, afterMs, lock, archived, waiting, waitingSince, otherStores, firstFailures } = archive;
  return (
    <>
      <Card title="Archive" aside={state !== 'off' && <Acknowledge />}>
        <Facts
          across
          rows={{
            State: <Badge tone={TONES[state]}>{state}</Badge>,
            Bucket: url && <Code>{url}</Code>,
            'Recordings move': afterMs !== null && (afterMs === 0 ? 'At once' : `After ${duration(afterMs)}`),
            'Object Lock': lock && `${lock.mode}, ${duration(lock.durationMs)}`,
            Archived: `${count(archived, 'recording')}, ${bytes(archive.archivedBytes)}`,
            Waiting: count(waiting, 'recording'),
            'Waiting since (UTC)': waitingSince && <Time at={waitingSince} />,
            'Objects to remove': archive.removing > 0 && archive.removing,
          }}
        />
      </Card>
      {error !== null && <Notice tone="bad">{visible(error)}</Notice>}
      {state === 'off' && (
        <Notice tone="bad">This node cannot read archived recordings. Set recordings.archive again.</Notice>
      )}
      {archive.unencrypted > 0 && (
        <Notice tone="warning">
          To archive {count(archive.unencrypted, 'recording')} of an earlier release, run{' '}
          <Code>sallyport recordings encrypt</Code>.
        </Notice>
      )}
      {otherStores.length > 0 && (
        <Notice tone="warning">
          Other stores have written to the archive: {otherStores.join(', ')}. This store may have replaced one of them.
        </Notice>
      )}
      {firstFailures.length > 0 && (
        <Card title="Failed attempts">
          <Table label="Failed attempts" rows={firstFailures} columns={FAILURES} keyOf={({ recording }) => recording} />
        </Card>
      )}
    </>
  );
}

/** Nothing on a gateway that never had one. */
export function ArchiveState(): ReactNode {
  return (
    <Loaded from={useResource<Archive>('/v1/archive', { every: SLOW_MS })}>
      {(archive) => (archive.state !== 'off' || archive.archived > 0) && <Details archive={archive} />}
    </Loaded>
  );
}

import type { Channel } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { Link } from 'wouter';
import { call, path, withQuery } from '../api/client.ts';
import { Action } from '../ui/action.tsx';
import { Field } from '../ui/fields.tsx';
import { account, bytes, elapsed } from '../ui/format.ts';
import type { Column } from '../ui/table.tsx';
import { Badge, Code, Facts, RequestLink, SessionLink, State, Time } from '../ui/values.tsx';
import { kindOf, purposeOf } from './describe.ts';

function whereOf(channel: Channel): string {
  return channel.target === null ? 'the gateway' : account(channel);
}

function Purpose({ channel }: { channel: Channel }): ReactNode {
  return (
    <>
      <Code>{purposeOf(channel)}</Code>
      {channel.kind === 'guest' && (
        <>
          {' '}
          in <SessionLink id={String(channel.details.ownerSession)} />
        </>
      )}
      {channel.jump && <span className="muted"> Inspected: the session lists what ran in it</span>}
    </>
  );
}

export function keyOfChannel({ session, kind, channel, details, startedAt }: Channel): string {
  return [session, kind, channel ?? details.listener ?? details.bind, startedAt].join();
}

export function ReasonField(): ReactNode {
  return <Field label="Reason" name="reason" maxLength={1024} hint="The user sees this, and the audit log keeps it." />;
}

export function WatchLink({ channel }: { channel: Channel | undefined }): ReactNode {
  if (!channel?.live?.terminal) return null;
  return (
    <Link className="button" href={withQuery(path`/sessions/${channel.session}`, { watch: `${channel.channel}` })}>
      Watch
    </Link>
  );
}

function ChannelActions({ channel }: { channel: Channel }): ReactNode {
  const { session, kind, details, state } = channel;
  const number = channel.channel ?? details.listener;
  return (
    <>
      <WatchLink channel={channel} />
      {details.recording && (
        <Link className="button" href={path`/recordings/${`${details.recording}`}`}>
          Play
        </Link>
      )}
      {state === 'active' && typeof number === 'number' && (
        <Action
          label="End"
          title={`End this ${kind === 'listen' ? 'listener' : 'channel'} of ${channel.user}`}
          confirm="End channel"
          danger
          run={(body) => call('DELETE', path`/v1/sessions/${session}/channels/${number}`, { body })}
          done={() => 'The channel was ended'}
        >
          <p>The rest of the session goes on.</p>
          <ReasonField />
        </Action>
      )}
    </>
  );
}

export const TRAFFIC_COLUMNS: Column<Pick<Channel, 'startedAt' | 'endedAt' | 'bytesIn' | 'bytesOut'>>[] = [
  { title: 'Started (UTC)', cell: ({ startedAt }) => <Time at={startedAt} /> },
  { title: 'Duration', kind: 'number', cell: elapsed },
  { title: 'In', kind: 'number', minor: true, cell: ({ bytesIn }) => bytes(bytesIn) },
  { title: 'Out', kind: 'number', minor: true, cell: ({ bytesOut }) => bytes(bytesOut) },
];

export const CHANNEL_COLUMNS: Column<Channel>[] = [
  { title: 'State', cell: (channel) => <State of={channel} /> },
  { title: 'Kind', cell: (channel) => <Badge tone="info">{kindOf(channel)}</Badge> },
  { title: 'Where', cell: whereOf },
  { title: 'What', kind: 'wide', cell: (channel) => <Purpose channel={channel} /> },
  { title: 'Request', cell: ({ details }) => <RequestLink id={details.grant} /> },
  ...TRAFFIC_COLUMNS,
  { title: 'Actions', kind: 'actions', cell: (channel) => <ChannelActions channel={channel} /> },
];

export function channelDetail({ channel, details, live, reason }: Channel): ReactNode {
  const known = { channel, route: live?.route, ...details, reason, 'internal step, for a bug report': live?.state };
  const rows = Object.entries(known).map(([name, value]) => [
    name,
    name === 'grant' ? <RequestLink id={value} /> : String(value ?? ''),
  ]);
  return <Facts rows={Object.fromEntries(rows)} />;
}

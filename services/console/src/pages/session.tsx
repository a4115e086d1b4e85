import type { AuditEvent, Channel, Session } from '@sallyport/admin';
import { lazy, type ReactNode, Suspense } from 'react';
import { Link } from 'wouter';
import { LockAction } from '../access/lock-action.tsx';
import { CHANNEL_COLUMNS, channelDetail, keyOfChannel } from '../activity/channels.tsx';
import { addressOf, targetsOf, userOf } from '../activity/describe.ts';
import { EventList } from '../activity/events.tsx';
import { EndSession, PostQuantum } from '../activity/sessions.tsx';
import { SharedTerminalsOf } from '../activity/shared-terminals.tsx';
import { strengthOf } from '../activity/strength.ts';
import { path, withQuery } from '../api/client.ts';
import { LIVE_MS, SLOW_MS, usePages, useResource } from '../api/queries.ts';
import { useFilters } from '../ui/filters.tsx';
import { account, bytes, elapsed } from '../ui/format.ts';
import { Card, Page } from '../ui/layout.tsx';
import { Empty, Loaded, Notice, Waiting } from '../ui/states.tsx';
import { List } from '../ui/table.tsx';
import { Badges, Code, Facts, State, Time } from '../ui/values.tsx';

const LiveTerminal = lazy(() => import('../terminal/live-terminal.tsx'));

/** One side of a connection: from the running session, or from the event that opened it. */
function Leg({ title, leg }: { title: string; leg: Record<string, unknown> }): ReactNode {
  const code = (value: unknown): ReactNode => Boolean(value) && <Code>{String(value)}</Code>;
  const states = Object.entries(leg.states ?? {}).map(([machine, state]) => `${machine}: ${state}`);
  return (
    <Card title={title}>
      <Facts
        rows={{
          Software: code(leg.peerVersion ?? leg.client ?? leg.server),
          'Key exchange': code(leg.kex),
          'Host key': code(leg.hostKeyAlgorithm),
          Cipher: code(leg.cipher),
          MAC: code(leg.mac),
          Compression: code(leg.compression),
          Strength: strengthOf(leg.safety),
        }}
      />
      {states.length > 0 && (
        <details>
          <summary>For a bug report</summary>
          <div className="stack tight">
            <p>The step that each part of the SSH protocol is at. It shows developers where a connection hangs.</p>
            <Code>{states.join(', ')}</Code>
          </div>
        </details>
      )}
    </Card>
  );
}

function Legs({ session: { id, live, details } }: { session: Session }): ReactNode {
  const query = { session: id, type: 'upstream.connect' };
  const past = useResource<{ items: AuditEvent[] }>('/v1/audit', { query, enabled: !live });
  const upstreams: readonly Record<string, unknown>[] = live?.upstreams ?? past.data?.items ?? [];
  return (
    <div className="pair">
      <Leg title="Inbound, from the user" leg={live?.inbound ?? details} />
      {upstreams.map((upstream, index) => (
        <Leg key={index} title={`Upstream to ${account(upstream)}`} leg={upstream} />
      ))}
    </div>
  );
}

function SessionView({ session }: { session: Session }): ReactNode {
  const { id, state, live, details } = session;
  const { watch } = useFilters();
  const classical = session.keyExchanges
    .filter(({ postQuantum }) => !postQuantum)
    .map(({ target }) => (target === null ? 'inbound' : `to ${target}`));
  const hasProgram = session.channels.some(({ kind }) => kind === 'shell' || kind === 'exec');
  const every = state === 'active' ? LIVE_MS : SLOW_MS;
  const channels = usePages<Channel>('/v1/channels', { query: { session: id }, every });
  const events = usePages<AuditEvent>('/v1/audit', { query: { session: id, order: 'desc' }, every });
  return (
    <>
      <Card>
        <Facts
          across
          rows={{
            State: <State of={session} />,
            Source: session.source,
            Target: targetsOf(session),
            Method: details.method,
            'Post-quantum': <PostQuantum session={session} />,
            'Not post-quantum': classical.length > 0 && <Badges values={classical} />,
            'Started (UTC)': <Time at={session.startedAt} />,
            Duration: elapsed(session),
            'From the user': bytes(session.bytesIn),
            'To the user': bytes(session.bytesOut),
            Node: live ? `${session.node}, worker ${live.worker}` : session.node,
            'Ended because': session.reason,
          }}
        />
      </Card>
      {state === 'active' && !live && (
        <Notice tone="warning">Its node does not answer, so this is what was last stored.</Notice>
      )}
      {live && hasProgram && <SharedTerminalsOf session={id} />}
      {watch && (
        <Card title="Live terminal" aside={<Link href={path`/sessions/${id}`}>Stop watching</Link>}>
          <Suspense fallback={<Waiting />}>
            <LiveTerminal key={watch} session={id} channel={watch} />
          </Suspense>
        </Card>
      )}
      <Card title="Channels and forwards">
        <List
          label="Channels"
          from={channels}
          columns={CHANNEL_COLUMNS}
          keyOf={keyOfChannel}
          detail={channelDetail}
          empty={<Empty title="Nothing was opened in this session" />}
        />
      </Card>
      <Legs session={session} />
      <Card title="Events" aside={<Link href={withQuery('/audit', { session: id })}>Open in the audit log</Link>}>
        <EventList
          label="Events"
          from={events}
          ofOneSession
          empty={<Empty title="Retention has removed its events" />}
        />
      </Card>
    </>
  );
}

export function SessionPage({ id }: { id: string }): ReactNode {
  const reading = useResource<Session>(path`/v1/sessions/${id}`, { every: LIVE_MS });
  const session = reading.data;
  const actions = session && (
    <>
      <LockAction
        suggested={{
          user: session.user,
          target: session.target ?? undefined,
          network: addressOf(session),
        }}
      />
      <EndSession session={session} label="End session" />
    </>
  );
  return (
    <Page
      title={session ? `Session of ${userOf(session)}` : 'Session'}
      about={<Code>{session?.id ?? id}</Code>}
      parent={['Sessions', '/sessions']}
      actions={actions}
    >
      <Loaded from={reading}>{(found) => <SessionView session={found} />}</Loaded>
    </Page>
  );
}

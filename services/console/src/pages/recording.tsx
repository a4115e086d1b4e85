import type { RecordingInfo } from '@sallyport/admin';
import { useQuery } from '@tanstack/react-query';
import type { Player } from 'asciinema-player';
import { type ReactNode, useEffect, useRef, useState } from 'react';
import { useLocation } from 'wouter';
import { useHistoryState } from 'wouter/use-browser-location';
import { DownloadEncrypted, OfflineOnlyNotice } from '../activity/encryption.tsx';
import { Commands } from '../activity/commands.tsx';
import { type Found, Hits } from '../activity/hits.tsx';
import { Typists } from '../activity/typists.tsx';
import { call, path, send } from '../api/client.ts';
import { useResource } from '../api/queries.ts';
import { type Cast, fetchCast, MAX_PLAYED_BYTES, MAX_TEXT_LENGTH } from '../terminal/cast.ts';
import { createPlayer } from '../terminal/player.ts';
import { Action } from '../ui/action.tsx';
import { Download } from '../ui/download.tsx';
import { Field } from '../ui/fields.tsx';
import { useFilters } from '../ui/filters.tsx';
import { account, bytes, duration, userWithAgent, visibleLines } from '../ui/format.ts';
import { Card, Page } from '../ui/layout.tsx';
import { Loaded, Notice } from '../ui/states.tsx';
import { Code, Facts, RequestLink, SessionLink, Time } from '../ui/values.tsx';

const SPEEDS = [1, 2, 4, 16];
/** Times in a cast are rounded, and the line that was sought must be on the screen already. */
const PAST_THE_HIT_MS = 2;

function Playback({ recording, cast }: { recording: RecordingInfo; cast: Cast }): ReactNode {
  const { id, terminal } = recording;
  const found = useHistoryState<Found | null>();
  const { at } = useFilters();
  const container = useRef<HTMLDivElement>(null);
  const player = useRef<Player>();
  const [speed, setSpeed] = useState(1);
  const secondsAt = (ms: number): number => (ms + PAST_THE_HIT_MS) / 1000;
  /** A player's speed is fixed, so a new one takes over where the last stood. */
  const playback = useRef({ seconds: Number(at) >= 0 ? secondsAt(Number(at)) : 0, playing: at === undefined });

  useEffect(() => {
    const { seconds, playing } = playback.current;
    const made = createPlayer({ data: cast.data }, container.current!, { speed, controls: true, preload: true });
    player.current = made;
    made.addEventListener('playing', () => (playback.current.playing = true));
    for (const event of ['pause', 'ended'] as const)
      made.addEventListener(event, () => (playback.current.playing = false));
    if (seconds > 0) void made.seek(seconds);
    if (playing) void made.play();
    return () => {
      playback.current = { ...playback.current, seconds: made.getCurrentTime() };
      made.dispose();
    };
  }, [cast, speed]);

  function jump(atMs: number): void {
    void player.current!.pause();
    void player.current!.seek(secondsAt(atMs));
  }

  const speeds = SPEEDS.map((each) => (
    <button
      key={each}
      type="button"
      className="small"
      aria-label={`Speed ${each}×`}
      aria-pressed={each === speed}
      onClick={() => setSpeed(each)}
    >
      {each}×
    </button>
  ));
  return (
    <div className={found?.hits || terminal ? 'beside' : undefined}>
      <Card title="Playback" aside={speeds}>
        <div ref={container} className="terminal" />
        <p className="caption">In the player, Space pauses, the arrow keys seek and F fills the screen.</p>
      </Card>
      {(found?.hits || terminal) && (
        <div className="stack">
          {found?.hits && (
            <Card title="Matches">
              <Hits recording={id} found={found} onJump={jump} />
            </Card>
          )}
          {terminal && <Typists recording={recording} onJump={jump} />}
          {terminal && <Commands recording={id} onJump={jump} />}
        </div>
      )}
    </div>
  );
}

function Stream({ title, text }: { title: string; text: string }): ReactNode {
  if (text === '') return null;
  return (
    <Card
      title={title}
      aside={text.length > MAX_TEXT_LENGTH && <span className="muted">The start only. Download the rest.</span>}
    >
      <pre tabIndex={0}>{visibleLines(text.slice(0, MAX_TEXT_LENGTH))}</pre>
    </Card>
  );
}

function RecordingView({ recording }: { recording: RecordingInfo }): ReactNode {
  const { id, terminal, term, cols, rows, command, state, cut, interrupted, playable } = recording;
  const cast = useQuery({
    queryKey: ['cast', id],
    queryFn: ({ signal }) => fetchCast(id, terminal, signal),
    enabled: playable,
    // Each fetch is audited as a viewing.
    staleTime: 'static',
    gcTime: 0,
    structuralSharing: false,
  });
  return (
    <>
      <Card>
        <Facts
          across
          rows={{
            Session: <SessionLink id={recording.session} />,
            Request: recording.grant && <RequestLink id={recording.grant} />,
            Kind: recording.kind,
            'Started (UTC)': <Time at={recording.startedAt} />,
            Length: duration(recording.durationMs),
            Size: recording.bytes !== null && bytes(recording.bytes),
            Terminal: terminal ? [term, cols && `${cols}×${rows}`].filter(Boolean).join(', ') : 'none',
            Archive: recording.archive && <Code>{recording.archive.url}</Code>,
            'Locked until (UTC)': recording.archive?.lockedUntil && <Time at={recording.archive.lockedUntil} />,
            Command: command && <Code>{command}</Code>,
          }}
        />
      </Card>
      {state === 'active' && playable && (
        <Notice tone="info">This is still being recorded. It plays up to when you opened it.</Notice>
      )}
      {cut && <Notice tone="warning">A stream reached its size limit, and the rest of it was not recorded.</Notice>}
      {interrupted && <Notice tone="warning">The node or worker died while recording, so the end is missing.</Notice>}
      {!playable && <OfflineOnlyNotice id={id} />}
      {playable && (
        <Loaded from={cast}>
          {(loaded) => (
            <>
              {!loaded.whole && (
                <Notice tone="warning">
                  Only the first {bytes(MAX_PLAYED_BYTES)} play here. Download the recording for the rest.
                </Notice>
              )}
              <Playback recording={recording} cast={loaded} />
              <Stream title="Input" text={terminal ? loaded.input.replaceAll('\r', '\n') : loaded.input} />
              {!terminal && <Stream title="Output" text={loaded.output} />}
            </>
          )}
        </Loaded>
      )}
    </>
  );
}

function DeleteRecording({ route }: { route: string }): ReactNode {
  const [, navigate] = useLocation();
  return (
    <Action
      label="Delete"
      title="Delete this recording"
      confirm="Delete recording"
      danger
      run={(body) => call('DELETE', route, { body }).then(() => navigate('/recordings', { replace: true }))}
      done={() => 'The recording was deleted'}
    >
      <p>This cannot be undone. Its events stay in the audit, and earlier backups and downloads still have it.</p>
      <Field label="Reason" name="reason" hint="Optional. It is kept in the audit." />
    </Action>
  );
}

export default function RecordingPage({ id }: { id: string }): ReactNode {
  const route = path`/v1/recordings/${id}`;
  const info = useResource<RecordingInfo>(`${route}/info`);
  const download = info.data?.playable && (
    <Download
      forAuditors
      label="Download"
      title="Download this recording"
      request={(_values, signal) => ({
        name: `${id}.cast`,
        response: send('GET', route, { query: { for: 'player' }, signal }),
      })}
    >
      <p>The file is asciicast v2, which asciinema plays. It holds whatever was on the screen, secrets included.</p>
    </Download>
  );
  return (
    <Page
      title={info.data ? `${userWithAgent(info.data)} on ${account(info.data)}` : 'Recording'}
      about={<Code>{info.data?.id ?? id}</Code>}
      parent={['Recordings', '/recordings']}
      actions={
        <>
          {download}
          {info.data?.offlineKeys && <DownloadEncrypted id={info.data.id} />}
          {info.data?.state === 'ended' && <DeleteRecording route={route} />}
        </>
      }
    >
      <Loaded from={info}>{(recording) => <RecordingView recording={recording} />}</Loaded>
    </Page>
  );
}

import type { Source } from 'asciinema-player';
import { createParser } from 'eventsource-parser';
import { type ReactNode, useEffect, useRef, useState } from 'react';
import { path, send } from '../api/client.ts';
import { visible } from '../ui/format.ts';
import { Failure, Notice } from '../ui/states.tsx';
import { createPlayer } from './player.ts';

const DEFAULT_SIZE = { cols: 80, rows: 24 };
/** The player allocates a cell for each position, and the size is the user's to choose. */
const MAX_DIMENSION = 1000;

type Dispatch = (event: string, data?: unknown) => void;

/** Draws the stream until it ends, and resolves with the reason. */
async function follow(response: Response, dispatch: Dispatch): Promise<string> {
  const decoder = new TextDecoder();
  const within = (asked: number, usual: number): number => Math.min(asked || usual, MAX_DIMENSION);
  let reason: string | undefined;
  const parser = createParser({
    onEvent({ event, data }) {
      const frame = JSON.parse(data);
      if (event === 'end') reason = frame.reason;
      if (event === 'resize') {
        dispatch('resize', {
          cols: within(frame.cols, DEFAULT_SIZE.cols),
          rows: within(frame.rows, DEFAULT_SIZE.rows),
        });
      }
      if (event === 'output') {
        const bytes = Uint8Array.from(atob(frame.data), (character) => character.charCodeAt(0));
        dispatch('output', decoder.decode(bytes, { stream: true }));
      }
    },
  });
  const reader = response.body!.pipeThrough(new TextDecoderStream()).getReader();
  while (reason === undefined) {
    const { value } = await reader.read().catch(() => ({ value: undefined }));
    if (value === undefined) throw new Error('The stream broke off, so this is no longer live.');
    parser.feed(value);
  }
  return reason;
}

export default function LiveTerminal({ session, channel }: { session: string; channel: string }): ReactNode {
  const container = useRef<HTMLDivElement>(null);
  const [attempt, setAttempt] = useState(0);
  const [outcome, setOutcome] = useState<string | Error>();

  useEffect(() => {
    const leaving = new AbortController();
    const { signal } = leaving;
    const settle = (how: string | Error): void => void (signal.aborted || setOutcome(how));
    // The player's own live sources cannot send a token, so this is a driver for it.
    const driver = ({ dispatch }: { dispatch: Dispatch }): object => ({
      init() {
        dispatch('reset', { size: DEFAULT_SIZE });
        send('GET', path`/v1/sessions/${session}/watch`, { query: { channel }, signal })
          .then((response) => follow(response, dispatch))
          .then(settle, settle);
      },
      play() {
        dispatch('play');
        dispatch('playing');
      },
      getTiming: () => ({ time: null, rate: 0, sampledAt: 0 }),
    });
    setOutcome(undefined);
    const player = createPlayer(driver as unknown as Source, container.current!, { autoPlay: true, controls: false });
    return () => {
      leaving.abort();
      player.dispose();
    };
  }, [session, channel, attempt]);

  return (
    <>
      {outcome instanceof Error && <Failure error={outcome} retry={() => setAttempt(attempt + 1)} />}
      {typeof outcome === 'string' && <Notice tone="warning">No longer live: {visible(outcome)}</Notice>}
      <div ref={container} className="terminal" />
      <p className="caption">
        Read-only. It opens on the current screen, and the recording has the rest. The audit log notes that you watch.
      </p>
    </>
  );
}

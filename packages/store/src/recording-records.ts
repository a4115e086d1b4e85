import type { TextLine } from '@sallyport/audit';
import type { ArchivedObject } from './archive-records.ts';
import type { Activity, Page } from './records.ts';

/** The keys of one recording that the store keeps. */
export interface RecordingKeys {
  /** Opens the chunks. Absent if only offline keys may do that. */
  chunks?: Uint8Array | undefined;
  /** Opens the search text. It follows from `chunks`, so it is stored only where that is absent. */
  text?: Uint8Array | undefined;
  /** The key of the chunks, as an age file for the offline keys. */
  offline?: Uint8Array | undefined;
}

export interface RecordingChunk {
  /** The id in `recording.start`. */
  recording: string;
  /** 0, 1, 2… Writing an index again changes nothing. */
  index: number;
  /** Milliseconds since the recording began. */
  startMs: number;
  endMs: number;
  data: Uint8Array;
  lines: readonly TextLine[];
  /** With the first chunk of an encrypted recording. */
  keys?: RecordingKeys | undefined;
}

export type StoredChunk = Omit<RecordingChunk, 'recording' | 'lines' | 'keys'>;

/** It can be passed to `renderAsciicast` as it is. */
export interface Recording extends Omit<Activity, 'bytesIn' | 'bytesOut'> {
  id: string;
  channel: number;
  kind: string | null;
  command: string | null;
  /** The id of the request that allowed it. */
  grant: string | null;
  /** The name of the user's agent that ran it. */
  agent: string | null;
  terminal: boolean;
  term: string | null;
  cols: number | null;
  rows: number | null;
  chunks: number;
  durationMs: number;
  /** These two are known once it has ended. */
  bytes: number | null;
  digest: string | null;
  interrupted: boolean;
  /** A stream reached its limit. */
  cut: boolean;
  /** Once it has moved to the archive. */
  archive?: ArchivedObject;
  /** In a search: the first 20 matching lines. The command matches at moment 0. */
  hits?: TextLine[];
  /** The search stopped within this recording, so later lines may match too. */
  moreHits?: true;
}

export interface SearchPage<T> extends Page<T> {
  /** The page ended at the limit on its work, before it was full. `next` goes on from there. */
  partial?: true;
}

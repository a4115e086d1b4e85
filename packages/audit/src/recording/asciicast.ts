import { decodeChunk, type StreamKind } from './chunk.ts';
import { LosslessDecoder } from './lossless-text.ts';

/** What the header of an asciicast tells, and how the recording ended. */
export interface CastInfo {
  /** Milliseconds since 1970, or RFC 3339. */
  startedAt: number | string;
  cols?: number | null | undefined;
  rows?: number | null | undefined;
  term?: string | null | undefined;
  command?: string | null | undefined;
  title?: string | null | undefined;
  terminal?: boolean | undefined;
  /** The node died while recording: a last marker says so. */
  interrupted?: boolean | undefined;
}

const DEFAULT_COLS = 80;
const DEFAULT_ROWS = 24;
/** Players allocate a cell for each position, and the size is the user's to choose. */
const MAX_DIMENSION = 1000;
const EVENT_CODES = { output: 'o', stderr: 'o', input: 'i' } as const;

function dimension(value: number | null | undefined, fallback: number): number {
  return Math.min(value || fallback, MAX_DIMENSION);
}

function headerLine(info: CastInfo): string {
  const header = {
    version: 2,
    width: dimension(info.cols, DEFAULT_COLS),
    height: dimension(info.rows, DEFAULT_ROWS),
    timestamp: Math.floor(new Date(info.startedAt).getTime() / 1000),
    command: info.command?.toWellFormed(),
    title: info.title?.toWellFormed(),
    env: info.term ? { TERM: info.term.toWellFormed() } : undefined,
  };
  return `${JSON.stringify(header)}\n`;
}

function eventLine(atMs: number, code: string, text: string): string {
  return text === '' ? '' : `[${(atMs / 1000).toFixed(3)},"${code}",${JSON.stringify(text)}]\n`;
}

/**
 * Renders stored chunks as asciicast v2, holding one chunk at a time. Each piece yielded is one or more whole lines.
 * A damaged chunk throws `RecordingFormatError` after everything before it was yielded.
 *
 * A program without a terminal ends its lines with a bare line feed, which a player draws as a staircase. `forPlayer`
 * adds the carriage returns that a terminal would have added. Without it, the text stands for the exact bytes.
 */
export async function* renderAsciicast(
  info: CastInfo,
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  { forPlayer = false } = {},
): AsyncGenerator<string, void> {
  yield headerLine(info);
  const decoders = { output: new LosslessDecoder(), stderr: new LosslessDecoder(), input: new LosslessDecoder() };
  const addsReturns = forPlayer && info.terminal === false;
  let atMs = 0;
  for await (const chunk of chunks) {
    let lines = '';
    for (const frame of decodeChunk(chunk)) {
      atMs = Math.max(atMs, frame.atMs);
      if (frame.kind === 'resize') {
        lines += eventLine(atMs, 'r', `${dimension(frame.cols, DEFAULT_COLS)}x${dimension(frame.rows, DEFAULT_ROWS)}`);
      } else if (frame.kind === 'marker') {
        lines += eventLine(atMs, 'm', frame.label);
      } else {
        const text = decoders[frame.kind].write(frame.data);
        const shown = addsReturns && frame.kind !== 'input' ? text.replace(/\r?\n/g, '\r\n') : text;
        lines += eventLine(atMs, EVENT_CODES[frame.kind], shown);
      }
    }
    if (lines !== '') yield lines;
  }
  let last = '';
  for (const kind of Object.keys(decoders) as StreamKind[]) {
    last += eventLine(atMs, EVENT_CODES[kind], decoders[kind].end());
  }
  if (info.interrupted) last += eventLine(atMs, 'm', 'interrupted: the recording ends here');
  if (last !== '') yield last;
}

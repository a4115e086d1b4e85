import { path, send } from '../api/client.ts';
import { readUpTo } from '../api/download.ts';

/** The player holds all of a recording in memory, several times over. */
export const MAX_PLAYED_BYTES = 64 * 1024 * 1024;
export const MAX_TEXT_LENGTH = 200_000;
/** Makes a line feed also return the cursor, as the terminal would have done had there been one. */
const NEW_LINE_MODE = '\x1b[20h';

type CastEvent = [seconds: number, code: string, data: string];

export interface Cast {
  /** The header and the events, as the player takes them. */
  readonly data: unknown[];
  /** False when it stops at `MAX_PLAYED_BYTES`. */
  readonly whole: boolean;
  /** Each stream as text, cut just after `MAX_TEXT_LENGTH`. */
  readonly input: string;
  readonly output: string;
}

function textOf(events: readonly CastEvent[], wanted: string): string {
  let text = '';
  for (const [, code, data] of events) if (code === wanted && text.length <= MAX_TEXT_LENGTH) text += data;
  return text;
}

export async function fetchCast(id: string, terminal: boolean, signal: AbortSignal): Promise<Cast> {
  const { blob, whole } = await readUpTo(await send('GET', path`/v1/recordings/${id}`, { signal }), MAX_PLAYED_BYTES);
  const [header, ...lines] = (await blob.text()).split('\n').slice(0, -1);
  const events = lines.map((line) => JSON.parse(line) as CastEvent);
  const data = [JSON.parse(header!), [0, 'o', terminal ? '' : NEW_LINE_MODE], ...events];
  return { data, whole, input: textOf(events, 'i'), output: textOf(events, 'o') };
}

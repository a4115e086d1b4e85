// Plays asciicast v2.
import { setTimeout as sleep } from 'node:timers/promises';
import { note } from './output.ts';
import { Screen } from './screen.ts';

export interface Pace {
  speed: number;
  /** In milliseconds, as is `from`. */
  idleLimit: number;
  from?: number;
}

/** Into a pipe, all is written at once. */
export async function play(lines: AsyncIterable<string>, { speed, idleLimit, from = 0 }: Pace): Promise<void> {
  using screen = await Screen.open();
  let playedMs = from;
  let due = performance.now();
  for await (const line of lines) {
    const entry = JSON.parse(line) as { width: number; height: number } | [seconds: number, code: string, text: string];
    if (!Array.isArray(entry)) {
      screen.fit(entry.width, entry.height);
      continue;
    }
    const [seconds, code, text] = entry;
    if (seconds * 1000 > playedMs) {
      due += Math.min(seconds * 1000 - playedMs, idleLimit) / speed;
      playedMs = seconds * 1000;
    }
    if (process.stdout.isTTY && due > performance.now()) await sleep(due - performance.now());
    if (code === 'o') await screen.draw(text);
    else if (code === 'm') note('', `[${text}]`);
    else if (code === 'r') screen.fit(...(text.split('x').map(Number) as [number, number]));
  }
}

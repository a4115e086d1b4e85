import {
  type CommandFinder,
  FrameRedactor,
  type Redactor,
  type Screen,
  SkipAhead,
  decodeChunk,
  type loadScreens,
  stepOf,
} from '@sallyport/audit';
import type { CommandsRead } from './protocol.ts';
import { Stopwatch } from './time-budget.ts';

/** CPU time for one recording, and for one chunk of it, during which no live terminal is read. */
const RECORDING_MS = 10_000;
const CHUNK_MS = 250;
const MAX_COMMAND_CHARS = 2048;

/** Plays a stored recording on a screen, a chunk at a time, and gives the commands on it. */
export class CommandReader {
  readonly #finder: CommandFinder;
  readonly #screen: Screen;
  readonly #redactor: Redactor;
  /** A recording may not have been redacted, and a private key cannot be told from one of its lines. */
  readonly #redaction: FrameRedactor;
  readonly #skipAhead = new SkipAhead();
  #leftMs = RECORDING_MS;

  constructor(
    screens: Awaited<ReturnType<typeof loadScreens>>,
    { cols, rows }: { cols: number | null; rows: number | null },
    redactor: Redactor,
  ) {
    this.#finder = new screens.CommandFinder();
    this.#screen = new screens.Screen(cols, rows, this.#finder);
    this.#redactor = redactor;
    this.#redaction = new FrameRedactor(redactor, cols ?? 0, (frame) => this.#skipAhead.add(frame));
  }

  /** `chunk` is undefined at the end. */
  read(chunk: Uint8Array | undefined): CommandsRead {
    const stopwatch = new Stopwatch();
    if (this.#leftMs <= 0) return { commands: [], hasGap: true, isSpent: true };
    if (chunk) {
      for (const frame of decodeChunk(chunk)) if (stepOf(frame)) this.#redaction.write(frame);
    } else {
      this.#redaction.end();
      this.#skipAhead.endFlood();
    }
    this.#screen.play(this.#skipAhead.take(), stopwatch.within(CHUNK_MS));
    // Editing can put together a secret that the recording holds only in pieces.
    const commands = this.#finder.take(!chunk).map(({ atMs, text }) => {
      const redacted = text.split('\n').map((line) => this.#redactor.text(line));
      const whole = redacted.join('\n');
      return {
        atMs,
        text: whole.length > MAX_COMMAND_CHARS ? `${whole.slice(0, MAX_COMMAND_CHARS).toWellFormed()}…` : whole,
      };
    });
    this.#leftMs -= stopwatch.elapsedMs;
    return { commands, hasGap: this.#finder.hasGap, isSpent: false };
  }
}

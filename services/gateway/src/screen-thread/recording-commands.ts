import type { MessagePort } from 'node:worker_threads';
import type { TextLine } from '@sallyport/audit';
import type { Recording } from '@sallyport/store';
import { GatewayError } from '../errors.ts';
import { Semaphore } from '../semaphore.ts';
import { ScreenPort } from './port.ts';
import type { CommandsRead } from './protocol.ts';

const MAX_COMMANDS = 5000;
/** How long the chunks of one recording are read, which may come from an archive. */
const READ_MS = 20_000;
const CHUNKS_AT_ONCE = 32;

export interface RecordingCommands {
  readonly items: TextLine[];
  /** False if a flood was skipped, or the recording is too long to be read to its end. */
  readonly complete: boolean;
}

/** Lists the commands of stored recordings. Their chunks only pass through this thread. */
export class CommandLister {
  readonly #join: (port: MessagePort) => void;
  readonly #turns = new Semaphore('lists of commands', { atOnce: 2, maxWaiting: 16 });

  constructor(join: (port: MessagePort) => void) {
    this.#join = join;
  }

  async list(recording: Recording, chunks: AsyncIterable<Uint8Array>): Promise<RecordingCommands> {
    const { terminal, cols, rows } = recording;
    if (!terminal) return { items: [], complete: true };
    return this.#turns.take(async () => {
      const port = new ScreenPort(this.#join);
      // A view would be cloned with all the memory behind it.
      const read = (chunk?: Uint8Array): Promise<CommandsRead> =>
        port.rpc.call('commands', { cols, rows }, chunk && new Uint8Array(chunk)).catch((error: Error) => {
          throw new GatewayError('unavailable', `The commands could not be read: ${error.message}`);
        });
      return gather(chunks, read).finally(() => port.close());
    });
  }
}

async function gather(
  chunks: AsyncIterable<Uint8Array>,
  read: (chunk?: Uint8Array) => Promise<CommandsRead>,
): Promise<RecordingCommands> {
  const deadline = performance.now() + READ_MS;
  const items: TextLine[] = [];
  let complete = true;
  /** Gives whether to go on. */
  async function play(group: (Uint8Array | undefined)[]): Promise<boolean> {
    const answers = await Promise.all(group.map(read));
    for (const { commands } of answers) items.push(...commands.slice(0, MAX_COMMANDS + 1 - items.length));
    complete &&= !answers.at(-1)!.hasGap && items.length <= MAX_COMMANDS;
    return !answers.at(-1)!.isSpent && items.length <= MAX_COMMANDS && performance.now() < deadline;
  }
  const waiting: Uint8Array[] = [];
  for await (const chunk of chunks) {
    if (waiting.push(chunk) < CHUNKS_AT_ONCE || (await play(waiting.splice(0)))) continue;
    return { items: items.slice(0, MAX_COMMANDS), complete: false };
  }
  await play([...waiting, undefined]);
  return { items: items.slice(0, MAX_COMMANDS), complete };
}

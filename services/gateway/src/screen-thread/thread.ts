// The screen thread: it runs the terminal emulators of a node, so that no output can hold up a session.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { loadRedactor, loadScreens } from '@sallyport/audit';
import { describeBug } from '../link/refusal.ts';
import { rpcOver } from '../link/rpc.ts';
import { FairQueue, type Queued } from '../store-thread/fair-queue.ts';
import { CommandReader } from './command-reader.ts';
import { LiveScreens } from './live-screens.ts';
import { HEARTBEAT_MS, type RunnerApi, type ScreenApi, type ScreenThreadData, type ThreadApi } from './protocol.ts';

const screens = await loadScreens();
const live = new LiveScreens(screens);
/** Each sender bounds what it has waiting here. */
const tasks = new FairQueue<Queued & { run(): void }>();
/** Chunks for lists of commands. They have no share of the budget, so they wait for live terminals. */
const listing: typeof tasks = new FairQueue();
let isWorking = false;

async function work(): Promise<void> {
  isWorking = true;
  while (!tasks.isEmpty || !listing.isEmpty) {
    await nextTurn();
    (tasks.isEmpty ? listing : tasks).take(1, Infinity)[0]!.run();
  }
  isWorking = false;
}

/** Users take turns, and each one's tasks keep their order. */
function inTurn<Result>(author: string, task: () => Result, queue = tasks): Promise<Result> {
  return new Promise((resolve) => {
    queue.push({ author, bytes: 0, run: () => resolve((async () => task())()) });
    if (!isWorking) void work();
  });
}

function serve(port: MessagePort): void {
  const recordings = new Map<string, string>();
  let reader: Promise<CommandReader> | undefined;
  const api: ScreenApi = {
    read(batch, user) {
      if (batch.isLast) recordings.delete(batch.recording);
      else recordings.set(batch.recording, user);
      return inTurn(user, () => live.read(batch, user)).catch((error: unknown) => {
        runner.tell('bug', describeBug(error));
        live.drop(batch.recording);
        throw error;
      });
    },
    picture: (recording, user) => inTurn(user, () => live.picture(recording)),
    async commands(size, chunk) {
      const { redactPatterns } = workerData as ScreenThreadData;
      const ready = await (reader ??= loadRedactor(redactPatterns).then(
        (one) => new CommandReader(screens, size, one),
      ));
      return inTurn('', () => ready.read(chunk), listing);
    },
  };
  rpcOver(port, api);
  port.once('close', () => {
    for (const [recording, user] of recordings) void inTurn(user, () => live.drop(recording));
    runner.tell('portClosed');
  });
}

const runner = rpcOver<ThreadApi, RunnerApi>(parentPort!, { serve });
setInterval(() => runner.tell('heartbeat', live.sweep()), HEARTBEAT_MS);

// The entry point of the store thread, and of the thread that takes long reads off it.
import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import { openStore, type Store } from '@sallyport/store';
import { Rpc, rpcOver } from '../link/rpc.ts';
import { releaseStartupMemory } from '../startup-memory.ts';
import { ChunkWriter } from './chunk-writer.ts';
import { COMMIT_SIGNALS, failureOf, type RunnerApi, type ThreadApi, type ThreadData } from './protocol.ts';
import { Room } from './room.ts';
import { startUpkeep } from './upkeep.ts';

type Groups = Record<string, Record<string, (...values: unknown[]) => Promise<unknown>>>;

const FORWARDED_SIGNALS = ['message', 'expelled'] as const;

const data = workerData as ThreadData;
/** Only tells. What the main thread sends waits in the port until `serve` listens. */
const runner = new Rpc<object, RunnerApi>((message) => void parentPort!.postMessage(message), {});

function signal(name: string, ...values: unknown[]): void {
  runner.tell('signal', name, values);
}

/** What a thread does beside answering calls. */
interface Role {
  takePort?(port: MessagePort): void;
  stop(leave: boolean): Promise<void> | void;
}

async function startWriter(store: Store): Promise<Role> {
  const warn = (message: string): void => signal('warning', message);
  for (const name of FORWARDED_SIGNALS) store.on(name, (...values) => signal(name, ...values));
  await (data.resumed ? store.nodes.heartbeat() : store.nodes.join(data.version));
  // What a crash left open is closed before this node serves anyone.
  await store.nodes.reap(data.timings.deadNodeMs);
  const room = new Room(store, data.room ?? {}, {
    onReport: (report) => signal('room', report),
    onEvent: (event) => signal('roomEvent', event),
  });
  await room.refresh();
  const chunks = new ChunkWriter(store, room);
  const stopUpkeep = startUpkeep(store, data, {
    onHeartbeat: (failure) => runner.tell('heartbeat', failure),
    onWarning: warn,
    refreshRoom: () => room.refresh(),
  });
  return {
    takePort: (port) => chunks.serve(port),
    async stop(leave) {
      stopUpkeep();
      await chunks.drained();
      if (!leave) return;
      await room
        .save()
        .then(() => store.nodes.leave())
        .catch((error: Error) => warn(`This node's stop was not recorded. ${error.message}`));
    },
  };
}

function startReader(): Role {
  const timer = setInterval(() => runner.tell('heartbeat'), data.timings.heartbeatMs);
  return { stop: () => clearInterval(timer) };
}

function serve(store: Store, groups: Groups, role: Role): void {
  const api: ThreadApi = {
    run: (group, method, values) => groups[group]![method]!(...values),
    takePort: (port) => role.takePort?.(port),
    async close(leave) {
      await role.stop(leave);
      await store.close();
      // In a worker this ends the thread alone.
      process.exit();
    },
  };
  rpcOver(parentPort!, api, { encode: failureOf });
}

async function start(): Promise<void> {
  const store = await openStore({ ...data, onWarning: (message) => signal('warning', message) });
  if (data.resumed && (await store.audit.head()) === 0) {
    await store.close();
    throw new Error('its database was removed or replaced by an empty one');
  }
  for (const name of COMMIT_SIGNALS) {
    store.on(name, (value: unknown) => Atomics.load(data.commitsWanted, 0) === 1 && signal(name, value));
  }
  const role = data.role === 'writer' ? await startWriter(store) : startReader();
  const groups = Object.fromEntries(Object.entries(store).filter(([, value]) => typeof value === 'object')) as Groups;
  const methods = Object.fromEntries(Object.entries(groups).map(([name, group]) => [name, Object.keys(group)]));
  const head = await store.audit.head();
  serve(store, groups, role);
  runner.tell('ready', { node: store.node, engine: store.engine, head, methods });
  releaseStartupMemory();
}

start().catch((error: unknown) => runner.tell('failed', failureOf(error)));

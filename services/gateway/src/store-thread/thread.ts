// The store thread's entry point.
import { parentPort, workerData } from 'node:worker_threads';
import { openStore, type Store } from '@sallyport/store';
import { releaseStartupMemory } from '../startup-memory.ts';
import { ChunkWriter } from './chunk-writer.ts';
import { failureOf, type FromThread, type ThreadData, type ToThread } from './protocol.ts';
import { startUpkeep } from './upkeep.ts';

type Groups = Record<string, Record<string, (...values: unknown[]) => Promise<unknown>>>;

const FORWARDED_SIGNALS = ['advance', 'message', 'expelled'] as const;

const data = workerData as ThreadData;

function send(message: FromThread): void {
  parentPort!.postMessage(message);
}

function warn(message: string): void {
  send({ kind: 'signal', name: 'warning', values: [message] });
}

function serve(store: Store, groups: Groups): void {
  const chunks = new ChunkWriter(store);
  const stopUpkeep = startUpkeep(store, data, {
    onHeartbeat: (failure) => send({ kind: 'heartbeat', failure }),
    onWarning: warn,
  });

  async function close(): Promise<void> {
    stopUpkeep();
    await chunks.drained();
    await store.nodes.leave().catch((error: Error) => warn(`This node's stop was not recorded. ${error.message}`));
    await store.close();
    // In a worker this ends the thread alone.
    process.exit();
  }

  parentPort!.on('message', (message: ToThread) => {
    if (message.kind === 'port') return chunks.serve(message.port);
    if (message.kind === 'close') return void close();
    const { id, group, method, values } = message;
    groups[group]![method]!(...values).then(
      (value) => send({ kind: 'reply', id, value }),
      (error: unknown) => send({ kind: 'reply', id, failure: failureOf(error) }),
    );
  });
}

async function start(): Promise<void> {
  const store = await openStore(data);
  if (data.resumed && (await store.audit.head()) === 0) {
    await store.close();
    throw new Error('its database was removed or replaced by an empty one');
  }
  store.on('events', (events) => {
    if (Atomics.load(data.eventsWanted, 0) === 1) send({ kind: 'signal', name: 'events', values: [events] });
  });
  for (const name of FORWARDED_SIGNALS) store.on(name, (...values) => send({ kind: 'signal', name, values }));
  await (data.resumed ? store.nodes.heartbeat() : store.nodes.join(data.version));
  // What a crash left open is closed before this node serves anyone.
  await store.nodes.reap(data.timings.deadNodeMs);
  const groups = Object.fromEntries(Object.entries(store).filter(([, value]) => typeof value === 'object')) as Groups;
  const methods = Object.fromEntries(Object.entries(groups).map(([name, group]) => [name, Object.keys(group)]));
  const head = await store.audit.head();
  serve(store, groups);
  send({ kind: 'ready', node: store.node, engine: store.engine, head, methods });
  releaseStartupMemory();
}

start().catch((error: unknown) => send({ kind: 'failed', failure: failureOf(error) }));

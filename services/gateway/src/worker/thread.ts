// A session worker: it owns the sockets that the supervisor hands it, and asks before it grants anything.
import { getHeapStatistics } from 'node:v8';
import { parentPort, workerData } from 'node:worker_threads';
import { loadRedactor } from '@sallyport/audit';
import { AlgorithmRegistry, generateKey } from '@sallyport/ssh';
import { createEmptyActor } from 'xstate';
import { HEARTBEAT_MS, type WorkerData } from '../link/protocol.ts';
import { describeBug } from '../link/refusal.ts';
import { refusalOptions } from '../link/refusal-options.ts';
import { rpcOver } from '../link/rpc.ts';
import { everyWithDelay } from '../loop-delay.ts';
import { ScreenClient } from '../screen-thread/client.ts';
import { releaseStartupMemory } from '../startup-memory.ts';
import { connectRecordingSink } from '../store-thread/recording-sink.ts';
import { workerApi } from './api.ts';
import type { WorkerContext } from './context.ts';
import { reportHandshakes } from './session/login.ts';

const { id, settings, recordingPort } = workerData as WorkerData;
const { minSafety, weight, provider, ...inboundAlgorithms } = settings.algorithms;
const ownKey = await generateKey('ed25519');
const context: WorkerContext = {
  id,
  settings,
  get supervisor() {
    return supervisor;
  },
  clock: { setTimeout, clearTimeout },
  rootActor: createEmptyActor(),
  recordings: connectRecordingSink(recordingPort),
  redactor: await loadRedactor(settings.redactPatterns),
  screens: new ScreenClient((port) => supervisor.give('joinScreens', port)),
  registry: new AlgorithmRegistry({ minSafety, weight, provider }).addDefaults(),
  inboundAlgorithms,
  ownKey,
  busy: new Set(),
  hostKeys: [],
  offersPasswords: false,
  policyRevision: -1,
  storeIsUp: false,
  storeWaiters: new Set(),
  handshakes: [],
  rekeys: 0,
};
context.rootActor.start();
const onBug = (error: unknown): void => supervisor.tell('bug', undefined, describeBug(error));
const supervisor: WorkerContext['supervisor'] = rpcOver(parentPort!, workerApi(context), refusalOptions(onBug));

everyWithDelay(HEARTBEAT_MS, (eventLoopDelayMs) => {
  reportHandshakes(context);
  supervisor.tell('heartbeat', {
    progress: Array.from(context.busy, (activity) => activity.progress),
    rekeys: context.rekeys,
    heapBytes: getHeapStatistics().used_heap_size,
    eventLoopDelayMs,
  });
  context.busy.clear();
  context.rekeys = 0;
});

supervisor.tell('ready', ownKey.publicKey.toString());
releaseStartupMemory();

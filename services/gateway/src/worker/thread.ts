// A session worker: it owns the sockets that the supervisor hands it, and asks before it grants anything.
import { getHeapStatistics } from 'node:v8';
import { parentPort, workerData } from 'node:worker_threads';
import { AlgorithmRegistry, generateKey, parsePrivateKey } from '@sallyport/ssh';
import { HEARTBEAT_MS, type WorkerApi, type WorkerData } from '../link/protocol.ts';
import { describeBug } from '../link/refusal.ts';
import { refusalOptions } from '../link/refusal-options.ts';
import { rpcOver } from '../link/rpc.ts';
import { everyWithDelay } from '../loop-delay.ts';
import { releaseStartupMemory } from '../startup-memory.ts';
import { connectRecordingSink } from '../store-thread/recording-sink.ts';
import type { WorkerContext } from './context.ts';
import { Session } from './session/session.ts';
import type { LiveTerminal } from './activity/terminal.ts';
import { testTarget } from './upstream/login.ts';

const { id, settings, recordingPort } = workerData as WorkerData;
const { minSafety, weight, provider, ...inboundAlgorithms } = settings.algorithms;
const sessions = new Map<string, Session>();
const watches = new Map<number, LiveTerminal>();

const api: WorkerApi = {
  configure(hostKeys, passwords) {
    context.hostKeys = hostKeys.map((key) => parsePrivateKey(key));
    context.offersPasswords = passwords;
  },
  storeHealth(isUp) {
    context.storeIsUp = isUp;
    if (isUp) for (const wake of context.storeWaiters) wake();
  },
  accept(sessionId, proxied, socket) {
    const session = new Session(context, sessionId, socket, () => sessions.delete(sessionId));
    sessions.set(sessionId, session);
    session.run(session.start(proxied));
  },
  end: (session, reason) => sessions.get(session)?.end(reason),
  drop: (session, reason) => sessions.get(session)?.drop(reason),
  stop: (session, channel, reason) => sessions.get(session)?.activities.get(channel)?.stop(reason),
  closeUpstreams: (session, place, reason) => sessions.get(session)?.closeUpstreams(place, reason) ?? false,
  dialRegistered(session, registration, port) {
    const dial = sessions.get(session)?.activities.get(registration)?.dial;
    if (dial) dial(port);
    else port.close();
  },
  inspect: (ids) => ids.flatMap((session) => sessions.get(session)?.describe() ?? []),
  watch(watch, session, channel) {
    const terminal = sessions.get(session)?.activities.get(channel)?.terminal;
    if (!terminal) return false;
    watches.set(watch, terminal);
    terminal.watch(watch, () => watches.delete(watch));
    return true;
  },
  unwatch: (watch) => watches.get(watch)?.unwatch(watch),
  testTarget: (hops) => testTarget(context, hops),
};

const ownKey = await generateKey('ed25519');
const context: WorkerContext = {
  id,
  settings,
  supervisor: rpcOver(
    parentPort!,
    api,
    refusalOptions((error) => context.supervisor.tell('bug', undefined, describeBug(error))),
  ),
  recordings: connectRecordingSink(recordingPort),
  registry: new AlgorithmRegistry({ minSafety, weight, provider }).addDefaults(),
  inboundAlgorithms,
  ownKey,
  busy: new Set(),
  hostKeys: [],
  offersPasswords: false,
  storeIsUp: false,
  storeWaiters: new Set(),
  rekeys: 0,
};

everyWithDelay(HEARTBEAT_MS, (eventLoopDelayMs) => {
  context.supervisor.tell('heartbeat', {
    progress: Array.from(context.busy, (activity) => activity.progress),
    rekeys: context.rekeys,
    heapBytes: getHeapStatistics().used_heap_size,
    eventLoopDelayMs,
  });
  context.busy.clear();
  context.rekeys = 0;
});

context.supervisor.tell('ready', ownKey.publicKey.toString());
releaseStartupMemory();

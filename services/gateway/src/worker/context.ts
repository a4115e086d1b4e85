import type { Redactor } from '@sallyport/audit';
import type { AlgorithmLists, AlgorithmRegistry, Clock, PrivateKey } from '@sallyport/ssh';
import type { AnyActorRef } from 'xstate';
import type { Progress, SupervisorApi, WorkerApi } from '../link/protocol.ts';
import type { Rpc } from '../link/rpc.ts';
import type { SessionSettings } from '../link/settings.ts';
import type { ScreenClient } from '../screen-thread/client.ts';
import type { RecordingSink } from '../store-thread/recording-sink.ts';

/** What all sessions of one worker share. */
export interface WorkerContext {
  readonly id: number;
  readonly settings: SessionSettings;
  readonly supervisor: Pick<Rpc<WorkerApi, SupervisorApi>, 'call' | 'tell' | 'give'>;
  readonly clock: Clock;
  /** The parent of all sessions, which has that clock. An actor system for each would double an actor's memory. */
  readonly rootActor: AnyActorRef;
  readonly recordings: RecordingSink;
  readonly redactor: Redactor;
  readonly screens: Pick<ScreenClient, 'readerFor'>;
  readonly registry: AlgorithmRegistry;
  readonly inboundAlgorithms: AlgorithmLists;
  /** Made when the worker starts, and never stored. Certificates for logging in to targets are issued to it. */
  readonly ownKey: PrivateKey;
  /** The activities that have carried bytes since the last heartbeat. */
  readonly busy: Set<{ readonly progress: Progress }>;
  hostKeys: readonly PrivateKey[];
  offersPasswords: boolean;
  policyRevision: number;
  storeIsUp: boolean;
  /** Called when `storeIsUp` becomes true. */
  readonly storeWaiters: Set<() => void>;
  /** Metrics that wait for the next claim or heartbeat, since waking the supervisor costs more than it counts. */
  readonly handshakes: Parameters<SupervisorApi['keyed']>[];
  /** Since the last heartbeat. */
  rekeys: number;
}

import type { AlgorithmLists, AlgorithmRegistry, PrivateKey } from '@sallyport/ssh';
import type { SupervisorApi, WorkerApi } from '../link/protocol.ts';
import type { Rpc } from '../link/rpc.ts';
import type { RecordingSink } from '../store-thread/recording-sink.ts';
import type { SessionSettings } from '../link/settings.ts';
import type { Activity } from './activity/activity.ts';

/** What all sessions of one worker share. */
export interface WorkerContext {
  readonly id: number;
  readonly settings: SessionSettings;
  readonly supervisor: Rpc<WorkerApi, SupervisorApi>;
  readonly recordings: RecordingSink;
  readonly registry: AlgorithmRegistry;
  readonly inboundAlgorithms: AlgorithmLists;
  /** Made when the worker starts, and never stored. Certificates for logging in to targets are issued to it. */
  readonly ownKey: PrivateKey;
  /** The activities that have carried bytes since the last heartbeat. */
  readonly busy: Set<Activity>;
  hostKeys: readonly PrivateKey[];
  offersPasswords: boolean;
  storeIsUp: boolean;
  /** Called when `storeIsUp` becomes true. */
  readonly storeWaiters: Set<() => void>;
  /** Since the last heartbeat. */
  rekeys: number;
}

// What workers report of their sessions and targets, as operators get it.
import type { ConnectionStates } from '@sallyport/ssh';

export type Route = 'tunnel' | 'proxied' | 'inspected' | 'listener';

export interface LiveChannel {
  /** As in its audit events. */
  readonly channel: number;
  readonly kind: 'shell' | 'exec' | 'subsystem' | 'forward' | 'agent' | 'x11' | 'guest';
  readonly route: Route;
  readonly state: string;
  readonly terminal: boolean;
  readonly bytesIn: number;
  readonly bytesOut: number;
}

/** What a key exchange settled, as the audit spells it. */
export interface Algorithms {
  readonly kex: string;
  readonly hostKeyAlgorithm: string;
  readonly cipher: string;
  readonly mac: string | undefined;
  readonly compression: string;
  readonly safety: number;
}

export interface LiveLeg extends Algorithms {
  readonly peerVersion: string;
  readonly states: ConnectionStates;
}

/** What only a running session knows. The store has the rest. */
export interface LiveSession {
  readonly id: string;
  readonly worker: number;
  readonly bytesIn: number;
  readonly bytesOut: number;
  readonly inbound: LiveLeg;
  readonly upstreams: readonly (LiveLeg & { readonly target: string; readonly login: string })[];
  readonly channels: readonly LiveChannel[];
}

export type { TerminalFrame } from '../evidence/index.ts';

export type TargetTest =
  | { readonly ok: true; readonly address: string; readonly hostKey: string; readonly durationMs: number }
  | {
      readonly ok: false;
      readonly reason: 'unreachable' | 'host-key' | 'credential' | 'protocol';
      readonly detail: string;
      readonly hostKey?: string;
      /** What the target asked, which only a user can answer. */
      readonly question?: string | undefined;
      /** The password that is stored for this target, and not for one on the way, must be changed. */
      readonly passwordExpired?: true | undefined;
    };

import type { Awaitable } from '../awaitable.ts';
import type { KexSession } from '../kex/exchange.ts';
import type { TransportSettings } from '../transport/settings.ts';
import type { AuthHandlers, AuthProgress, Challenge, KeyProof, Verdict } from './handlers.ts';

/** The transport, as authentication sees it. */
export interface AuthLink {
  readonly settings: TransportSettings;
  readonly session: KexSession | undefined;
  readonly extensions: ReadonlyMap<string, Buffer> | undefined;
  readonly peerVersion: string;
  readonly isClosed: boolean;
  send(payload: Buffer): void;
  pause(): void;
  resume(): void;
  guard(task: () => Awaitable<unknown>): void;
  authenticated(): void;
}

/** One request, as a method's server side gets it. */
export interface ServerAttempt {
  readonly link: AuthLink;
  readonly handlers: AuthHandlers;
  readonly progress: AuthProgress;
  readonly method: string;
  readonly payload: Buffer;
  /** What follows the method name. */
  readonly fields: Buffer;
  ask(challenge: Challenge): Promise<string[]>;
}

/** `declined` is a refusal that does not count as a failure. `reply` is a method's own message. */
export type Outcome =
  | { readonly verdict: Verdict | 'declined'; readonly proof?: KeyProof }
  | { readonly reply: Buffer };

export const REJECTED: Outcome = { verdict: 'reject' };

/** One try with one credential, on the client. Each step gives the next message, or nothing to give the try up. */
export interface ClientAttempt {
  /** As the server lists it. */
  readonly method: string;
  start(): Awaitable<Buffer | undefined>;
  /** Takes the method's own message 60. */
  continue?(payload: Buffer): Awaitable<Buffer | undefined>;
}

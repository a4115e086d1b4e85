import type { Duplex } from 'node:stream';
import type { KexReport, ServerOptions } from '@sallyport/ssh';
import type { Activities } from './activity/activities.ts';
import type { Activity } from './activity/activity.ts';
import type { Scope } from './scope.ts';
import type { Upstreams } from './upstream/upstreams.ts';

/** How a connection is answered until its user is known. It ends with `scope.send({ type: 'loggedIn' })`. */
export type LoginMethod = (scope: Scope) => Pick<ServerOptions, 'hostKeys' | 'auth' | 'maxAuthFailures'> & {
  keyed?(first: KexReport): void;
};

/** What programs and forwards work with. */
export interface ChannelScope {
  readonly scope: Scope;
  readonly activities: Activities;
  readonly upstreams: Upstreams;
  /** How many jumps lie around this connection. */
  readonly depth: number;
  /** Answers SSH inside a jump's channel, and ends the jump with that connection. Gives the function that closes it. */
  nest(jump: Activity, stream: Duplex, login: LoginMethod): (reason: string) => void;
}

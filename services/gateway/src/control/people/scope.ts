import type { HostPort } from '@sallyport/policy';
import { StoreError } from '@sallyport/store';
import type { Config } from '../../config/schema.ts';
import { GatewayError } from '../../errors.ts';
import { describeLock, lockOnSession, whyExpired } from '../../supervisor/access/authority.ts';
import type { LoggedIn } from '../../supervisor/identity.ts';
import { whyLoggedOut } from '../../supervisor/login/validity.ts';
import type { SharedControlPlane } from '../plane.ts';
import type { WriteLimit } from './write-limit.ts';
import type { Site } from '../identities/types.ts';

/** For this long after a sign-in at the provider, a person may add a key or a TOTP secret. */
export const FRESH_MS = 15 * 60_000;

/** What the sign-ins on this node have brought since it started, and so under the present settings. */
export type SignInCounts = Record<'all' | 'withName' | 'withGroups' | 'withToken', number>;

/** What the parts of sign-on share. */
export interface PeopleScope {
  readonly plane: SharedControlPlane;
  readonly config: Config;
  readonly writes: WriteLimit;
  readonly signIns: SignInCounts;
  /** What users type. It is known once SSH listens. */
  address(): HostPort;
  url(site: Site): string | undefined;
}

/** For a reason that is written to follow a colon. */
export function forbidden(reason: string): GatewayError {
  return new GatewayError('forbidden', reason[0]!.toUpperCase() + reason.slice(1));
}

/** The store's conflicts are written for the user. */
export function forUser(error: unknown): never {
  throw error instanceof StoreError && error.code === 'CONFLICT' ? new GatewayError('conflict', error.message) : error;
}

export function assertCurrent({ plane }: PeopleScope): void {
  if (!plane.isCurrent)
    throw new GatewayError('unavailable', 'The gateway cannot check sign-ins just now. Try again shortly');
}

/** All that would end an SSH session of this login. */
export function whyVoid(
  { plane }: Pick<PeopleScope, 'plane'>,
  login: LoggedIn,
  isEnrolling = false,
): string | undefined {
  const now = Date.now();
  const lock = lockOnSession(plane, login, now);
  return (lock && describeLock(lock)) ?? (whyLoggedOut(plane, login, isEnrolling) || whyExpired(login, now));
}

import type { Redactor } from '@sallyport/audit';
import type { HostPort } from '@sallyport/policy';
import type { Logger } from 'pino';
import type { Config } from '../../config/schema.ts';
import { GatewayError } from '../../errors.ts';
import type { SharedControlPlane } from '../plane.ts';

/** The `actor` of what ends by itself. */
export const UPKEEP = 'node:approvals';

/** What the parts of approvals share. */
export interface ApprovalScope {
  readonly plane: SharedControlPlane;
  readonly config: Config;
  readonly redactor: Redactor;
  readonly log: Logger;
  /** What users type. It is known once SSH listens. */
  address(): HostPort;
}

/** Resolves when this node knows all that any has committed, so that what follows is decided by what holds now. */
export async function catchUp({ plane }: ApprovalScope): Promise<void> {
  if (plane.isCurrent) await plane.caughtUp();
  if (!plane.isCurrent) throw new GatewayError('unavailable', 'The gateway cannot reach its store. Try again shortly');
}

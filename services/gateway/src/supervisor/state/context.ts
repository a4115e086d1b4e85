import type { Redactor } from '@sallyport/audit';
import type { Logger } from 'pino';
import type { Names } from '../../names/index.ts';
import type { SessionMetrics } from './metrics.ts';
import type { SessionRecord } from './session-record.ts';
import type { SessionSettings } from '../../link/settings.ts';
import type { Approvals } from '../approvals.ts';
import type { ControlPlane, SignOn } from '../types.ts';

/** What the parts of the supervisor share. */
export interface Context {
  readonly settings: SessionSettings;
  readonly control: ControlPlane;
  readonly signOn: SignOn;
  readonly approvals: Approvals;
  readonly redactor: Redactor;
  readonly names: Names;
  readonly log: Logger;
  readonly metrics: SessionMetrics;
  /** Every inbound connection, logged in or not. */
  readonly sessions: Map<string, SessionRecord>;
}

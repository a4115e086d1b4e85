// The state of the policy and of the storage, in words.
import type { PolicyStatus, Storage } from '@sallyport/admin';
import { counted } from '../terminal/units.ts';

export const ROOM_STATES: Record<Storage['state'], string> = {
  ample: 'ample',
  low: 'low: the users who have stored most are stopped',
  full: 'full: no user is let in',
};
export const ROOM_ADVICE =
  'Delete recordings ("sallyport recordings list --user NAME", then "recordings delete ID"), shorten audit.retention, or add room.';
export const ROOM_UNKNOWN = "not known, since the database's disk cannot be seen from here. Set storage.limit";

export function policySummary({ revision, users, targets, rules }: PolicyStatus): string {
  return `revision ${revision}: ${counted(users, 'user')}, ${counted(targets, 'target')}, ${counted(rules, 'rule')}`;
}

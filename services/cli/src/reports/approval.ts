// Who approves, and whose agent acts, in words.
import type { Approval } from '@sallyport/admin';
import { formatDuration } from '../terminal/units.ts';

/** Such as `2 of group:leads`. */
export function approversOf({ by, count }: Pick<Approval, 'by' | 'count'>): string {
  return `${count > 1 ? `${count} of ` : ''}${by.join(', ')}`;
}

export function termsOf(approval: Approval): string {
  const { rule, reasonOnly, each, forMs } = approval;
  const needs = reasonOnly ? 'a reason is enough' : `by ${approversOf(approval)}${each ? ', for each command' : ''}`;
  return `${needs}, for up to ${formatDuration(forMs)}, under rule ${rule}`;
}

/** `alice`, or `alice (agent helper)`. */
export function userWithAgent({ user, agent }: { user: string; agent?: unknown }): string {
  return agent ? `${user} (agent ${String(agent)})` : user;
}

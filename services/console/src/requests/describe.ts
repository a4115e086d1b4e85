// Requests, and the terms of rules that need them, in a few words.
import type { AccessRequest, Approval } from '@sallyport/admin';
import { account, duration } from '../ui/format.ts';

/** Such as `2 of group:leads`. */
function approversOf({ by, count }: Pick<Approval, 'by' | 'count'>): string {
  return `${count > 1 ? `${count} of ` : ''}${by.join(', ')}`;
}

export function termsOf(approval: Approval): string {
  const most = `for up to ${duration(approval.forMs)}`;
  if (approval.reasonOnly) return `A reason is enough, ${most}`;
  return `${approval.each ? 'Each command needs' : 'Needs'} approval by ${approversOf(approval)}, ${most}`;
}

/** Everyone whose approval it takes. */
export function neededFor(request: AccessRequest): string {
  const owner = request.needsOwner && `${request.user} (the agent's owner)`;
  return [owner, request.count > 0 && approversOf(request)].filter(Boolean).join(' and ');
}

export function approvedBy({ approvals }: AccessRequest): string {
  return approvals.map(({ name }) => name).join(', ');
}

/** Such as `shell, exec on deploy@web1`. */
export function accessOf(request: AccessRequest): string {
  const { actions, endpoint } = request;
  if (endpoint === null) return `${actions.join(', ')} on ${account(request)}`;
  return `${actions.includes('listen') ? 'listener at' : 'tunnel to'} ${endpoint}`;
}

export function lengthOf({ shownCommand, durationMs }: AccessRequest): string {
  return shownCommand === null ? duration(durationMs) : `once, for up to ${duration(durationMs)}`;
}

export function isOpen({ state }: AccessRequest): boolean {
  return state === 'pending' || state === 'active';
}

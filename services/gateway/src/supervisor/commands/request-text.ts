// Requests in words, for a terminal.
import type { Approval } from '@sallyport/policy';
import { printable } from '@sallyport/ssh';
import type { RequestView } from '../approvals.ts';
import { showDuration } from '../../show-duration.ts';

/** Such as `2 of group:leads`. */
export function describeApprovers({ by, count }: Pick<Approval, 'by' | 'count'>): string {
  return printable(`${count > 1 ? `${count} of ` : ''}${by.join(', ')}`);
}

export function awaitedBy(request: RequestView): string {
  const others = request.count > 0 ? describeApprovers(request) : [];
  return [request.needsOwner ? request.user : [], others].flat().join(' and ');
}

function stateOf(request: RequestView): string {
  const { state, approvals, expiresAt, endedBy, endReason } = request;
  const approved = approvals.length > 0 ? `, approved by ${approvals.map(({ name }) => name).join(', ')}` : '';
  if (state === 'pending') return `waits for ${awaitedBy(request)} until ${expiresAt}${approved}`;
  if (state === 'active') return `granted until ${expiresAt}${approved}`;
  return `${state === 'denied' ? `denied by ${endedBy}` : 'ended'}${endReason ? `: ${endReason}` : ''}`;
}

/** All of it, since an approver decides by this. Every line but the first is indented, so no text passes for another. */
export function describeRequest(request: RequestView): string {
  const { id, state, user, agent, target, login, endpoint, actions, rule, reason, shownCommand, source } = request;
  const where =
    endpoint === null ? `on ${target} as ${login}` : `${actions.includes('listen') ? 'at' : 'to'} ${endpoint}`;
  const time = shownCommand === null ? ` for ${showDuration(request.durationMs)}` : ', once';
  const who = agent === null ? user : `${user}'s agent ${agent}`;
  const lines = [
    printable(`${id}  ${state}  ${who}: ${actions.join(', ')} ${where}${time}`),
    shownCommand === null ? [] : `  command: ${shownCommand}`,
    reason === null ? [] : `  reason:  ${printable(reason, Infinity)}`,
    printable(`  from:    ${source}${rule === null ? '' : `, under rule ${rule}`}`),
    `  state:   ${printable(stateOf(request), Infinity)}`,
  ];
  return `${lines.flat().join('\n')}\n`;
}

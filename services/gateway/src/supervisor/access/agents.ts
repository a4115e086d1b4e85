// What an agent may do of all that its owner may.
import { type Decision, globMatches } from '@sallyport/policy';
import type { Identity } from '../identity.ts';
import type { Access, SessionRecord } from '../state/session-record.ts';
import type { ControlPlane } from '../types.ts';
import type { Verdict } from './authority.ts';
import { grantEnd } from './grants.ts';

type Agent = NonNullable<Identity['agent']>;

export const isAgentsTarget = ({ targets }: Pick<Agent, 'targets'>, name: string): boolean =>
  targets.some((pattern) => globMatches(pattern, name));

function isListed({ commands, asks }: Agent, command: Access['command']): boolean {
  if (!commands) return !asks;
  return command !== undefined && commands.some((line) => Buffer.from(line).equals(Buffer.from(command)));
}

function isApprovedByOwner(control: ControlPlane, session: SessionRecord, access: Access, now: number): boolean {
  const request = control.requests.get(access.commandGrant ?? '');
  if (!request?.needsOwner || request.session !== session.id || grantEnd(control, request.id) <= now) return false;
  const { target, login } = request.grant!;
  const command = access.approvedCommand;
  return target === access.target && login === access.login && Buffer.from(access.command ?? '').equals(command!);
}

/** `askPolicy` decides as for the owner. */
export function decideForAgent(
  control: ControlPlane,
  session: SessionRecord,
  access: Access,
  now: number,
  askPolicy: (access: Access) => Decision,
): Verdict {
  const agent = session.identity.agent!;
  const { action, target = '', login = agent.login ?? undefined } = access;
  const denial = (what: string): Verdict => ({
    decision: 'deny',
    rule: null,
    reason: `the agent ${agent.agent} ${what}`,
  });
  if (action !== 'enter' && action !== 'exec') return denial('may only run commands');
  if (!isAgentsTarget(agent, control.policy.target(target)?.name ?? target)) {
    return denial(`may only reach ${agent.targets.join(', ')}`);
  }
  if (agent.login !== null && login !== agent.login) return denial(`may only log in as ${agent.login}`);
  const decision = askPolicy({ ...access, login });
  if (action === 'enter' || (decision.decision === 'deny' && !decision.approval)) return decision;
  if (decision.decision === 'deny' && !decision.approval!.each) {
    return denial(`cannot ask for time, so ${session.user} must: ${decision.reason}`);
  }
  if (isListed(agent, access.command) || isApprovedByOwner(control, session, access, now)) return decision;
  if (!agent.asks) return denial('may only run the commands that it was given');
  return {
    ...(decision.decision === 'deny' ? decision : denial(`needs ${session.user} to approve this`)),
    needsOwner: true,
  };
}

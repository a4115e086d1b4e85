import type { ReachableTarget, Requestable, Target } from '@sallyport/policy';
import type { SessionRecord } from '../state/session-record.ts';
import type { ControlPlane } from '../types.ts';
import { isAgentsTarget } from './agents.ts';
import { lockOnTarget } from './authority.ts';
import { subjectOf } from './grants.ts';

/** The description and labels on one line, for the menu and for lists. */
export function aboutOf({ description, labels }: { description?: string | null; labels: Target['labels'] }): string {
  return [description ?? [], Object.entries(labels).map((label) => label.join('='))].flat().join(' ');
}

/** What a session may reach and ask for. `forLater` includes what is locked now, or needs a one-time code. */
export function offersTo(
  control: ControlPlane,
  session: SessionRecord,
  now: number,
  forLater = false,
): { reachable: ReachableTarget[]; requestable: Requestable[] } {
  const { agent } = session.identity;
  const subject = { ...subjectOf(control, session), ...(forLater && { mfa: true }) };
  const isOpen = ({ name }: Target): boolean =>
    (forLater || !lockOnTarget(control, name, now)) && (!agent || isAgentsTarget(agent, name));
  const reachable = control.policy.reachableTargets(subject, now).filter(({ target }) => isOpen(target));
  return {
    reachable: agent?.login ? reachable.map(({ target }) => ({ target, logins: [agent.login!] })) : reachable,
    requestable: control.policy
      .requestable(subject, now)
      .filter(({ target, approval }) => (!target || isOpen(target)) && (!agent || approval.each)),
  };
}

// Which grants count for whom.
import type { GrantedAccess, Subject } from '@sallyport/policy';
import { type AccessRequest, identityHolder } from '@sallyport/store';
import type { Caller, KnownRequest } from '../approvals.ts';
import type { Access, SessionRecord } from '../state/session-record.ts';
import type { ControlPlane } from '../types.ts';
import { hasLeftSince } from './standing.ts';

type Holding = Pick<Caller, 'name' | 'id' | 'machineKey' | 'agent'>;
type Facts = Pick<ControlPlane, 'policy' | 'credentials' | 'requests'>;

export const LEASE_HOLDER = 'lease:';
export const USER_HOLDER = 'user:';

/** A person holds a grant with all their keys and agents. Each job of a workload must ask for itself. */
export function holderOf({ policy }: Pick<Facts, 'policy'>, { name, id, machineKey, agent }: Holding): string {
  if (machineKey && !agent) return LEASE_HOLDER + machineKey;
  if (policy.user(name)) return USER_HOLDER + name;
  return id === undefined ? `guest:${name}` : identityHolder(id);
}

export function isHeldBy(control: Facts, request: AccessRequest, who: Holding): boolean {
  return request.holder === holderOf(control, who) && !hasLeftSince(control, request.user, request.revision);
}

/** Those that are pending or active. */
export function requestsOf(control: Facts, who: Holding): readonly KnownRequest[] {
  if (control.requests.size === 0) return [];
  return control.requests.heldBy(holderOf(control, who)).filter((request) => isHeldBy(control, request, who));
}

/** All but those of single commands. */
export function timeGrantsOf(control: Facts, who: Holding): GrantedAccess[] {
  return requestsOf(control, who).flatMap(({ grant }) => (grant && !grant.command ? grant : []));
}

export function subjectOf(control: Facts, session: SessionRecord): Subject {
  return { ...session.subject, grants: timeGrantsOf(control, session.identity) };
}

/** A command's grant counts where it is named, and for the login that it needs. */
export function grantsFor(control: Facts, session: SessionRecord, access: Access): GrantedAccess[] {
  return requestsOf(control, session.identity).flatMap(({ id, grant, session: only }) => {
    const counts =
      only === null
        ? access.grantId === undefined || access.grantId === id
        : only === session.id && (access.action === 'enter' || access.commandGrant === id);
    if (!grant || !counts) return [];
    return access.commandGrant === id && access.approvedCommand ? { ...grant, command: access.approvedCommand } : grant;
  });
}

/** When the grant ends under the policy in force. 0 if there is none. */
export function grantEnd({ policy, requests }: Pick<Facts, 'policy' | 'requests'>, id: string): number {
  const grant = requests.get(id)?.grant;
  return !grant ? 0 : grant.rule === '' ? grant.endsAt : policy.endOf(grant);
}

/** The grant that an activity rests on, if it has ended. */
export function hasLapsed(control: Facts, { grantId, commandGrant }: Access, now: number): string | undefined {
  if (grantId && grantEnd(control, grantId) <= now) return grantId;
  return commandGrant && grantEnd(control, commandGrant) <= now ? commandGrant : undefined;
}

// Who may do what with a request, and how it looks to them.
import { showBytes, textToBytes } from '@sallyport/audit';
import { formatHostPort } from '@sallyport/policy';
import type { AccessRequest, Approver } from '@sallyport/store';
import { grantEnd, isHeldBy } from '../../supervisor/access/grants.ts';
import {
  groupsOf,
  hasLeftSince,
  isLinked,
  whyLinkedUserIsOut,
  whyNoStanding,
} from '../../supervisor/access/standing.ts';
import type { Caller, RequestView } from '../../supervisor/approvals.ts';
import { sshCommand } from '../../supervisor/ssh-command.ts';
import type { ControlPlane } from '../../supervisor/types.ts';
import type { ApprovalScope } from './scope.ts';

/** Whichever key or browser they came by. */
export function identityIdOf(control: ControlPlane, { name, id }: Caller): string | null {
  const named = control.identities.named(name);
  return id ?? (named && isLinked(control, named) ? named.id : null);
}

/** A machine that held it could log in as that person, and approve. */
export function isPersonsKey({ policy, identities }: ControlPlane, fingerprint: string): boolean {
  const hasIt = ({ name }: { name: string }): boolean =>
    policy.keysOf(name).some((key) => key.fingerprint === fingerprint);
  return identities.lease(fingerprint) !== undefined || policy.users.some(hasIt);
}

/** Their groups at this moment. Undefined if they are no person in good standing. */
function groupsNow(control: ControlPlane, { name, id, machineKey }: Caller): readonly string[] | undefined {
  if (machineKey || control.lockOn({ user: name }, Date.now())) return undefined;
  if (id === undefined) return whyLinkedUserIsOut(control, name) ? undefined : control.policy.user(name)?.groups;
  const known = control.identities.get(id);
  return known?.name === name && !whyNoStanding(control, known) ? groupsOf(control, known) : undefined;
}

export function approvesUnder(control: ControlPlane, caller: Caller, { rule }: AccessRequest): boolean {
  const groups = rule === null ? undefined : groupsNow(control, caller);
  return groups !== undefined && control.policy.mayApprove(rule!, caller.name, groups);
}

/** Gives the caller as the store counts them, or why they may not decide it. */
export function approverOf(control: ControlPlane, caller: Caller, request: AccessRequest): Approver | string {
  const { name } = caller;
  const identity = identityIdOf(control, caller);
  const { revision } = control;
  const isHolder = isHeldBy(control, request, caller);
  if (isHolder && request.needsOwner && groupsNow(control, caller)) return { name, identity, revision, isOwner: true };
  if (isHolder || request.user === name || (identity !== null && request.identity === identity)) {
    return `Nobody decides their own request${request.agent === null ? '' : ", or their agent's"}. You may end it`;
  }
  if (approvesUnder(control, caller, request)) return { name, identity, revision, isOwner: false };
  return request.rule === null ? `Only ${request.user} decides this` : `You do not approve under rule ${request.rule}`;
}

/** Whoever is gone may be back under another name, or as another identity, and must not count twice. */
export function lapsedApprovals(control: ControlPlane, { approvals }: AccessRequest): Approver[] {
  return approvals.filter(({ name, identity, revision }) =>
    identity === null
      ? !control.policy.user(name) || hasLeftSince(control, name, revision)
      : !control.identities.get(identity),
  );
}

function rightsOf(control: ControlPlane, request: AccessRequest, caller: Caller | undefined): RequestView['can'] {
  if (!caller || request.ending) return { approve: false, deny: false, end: false };
  const deny = request.state === 'pending' && typeof approverOf(control, caller, request) === 'object';
  return {
    approve: deny && !request.approvals.some(({ name }) => name === caller.name),
    deny,
    end: isHeldBy(control, request, caller) || (request.state === 'active' && approvesUnder(control, caller, request)),
  };
}

function connectLine({ address }: ApprovalScope, { user, target, login, endpoint, actions }: AccessRequest): string {
  if (!endpoint)
    return sshCommand(/['\\]/.test(login!) ? `${user}+LOGIN+${target}` : `${user}+${login}+${target}`, address());
  const where = formatHostPort(endpoint.host, endpoint.port);
  const forward = actions.includes('listen') ? `-R '${where}:localhost:PORT'` : `-L ${endpoint.port}:${where}`;
  return sshCommand(user, address()).replace(/^ssh/, `ssh -N ${forward}`);
}

export function viewOf(scope: ApprovalScope, request: AccessRequest, caller: Caller | undefined): RequestView {
  const { plane } = scope;
  const { id, state, user, agent, rule, target, login, endpoint, actions, command, session, reason, source } = request;
  const { durationMs, count, needsOwner, createdAt, startedAt, ending } = request;
  const terms = rule === null ? undefined : plane.policy.approvalOf(rule);
  // The rule's `for` may have been shortened since.
  const endsAt = Math.min(Date.parse(request.expiresAt), (state === 'active' && grantEnd(plane, id)) || Infinity);
  const can = rightsOf(plane, request, caller);
  // Any hidden word may change what a command does, so whoever decides sees it whole.
  const shown = (can.deny && request.exactCommand) || command;
  return {
    ...{ id, state, user, agent, rule, target, login, actions, command, session, reason, source },
    ...{ durationMs, needsOwner, createdAt, startedAt },
    endpoint: endpoint && formatHostPort(endpoint.host, endpoint.port),
    shownCommand: shown === null ? null : showBytes(textToBytes(shown)),
    count: state === 'pending' ? Math.max(count, terms?.count ?? 0) : count,
    reasonOnly: count === 0 && !needsOwner,
    by: terms?.by ?? [],
    approvals: request.approvals.map(({ name, at, isOwner }) => ({ name, at, isOwner })),
    expiresAt: new Date(endsAt).toISOString(),
    endedAt: ending?.at ?? null,
    endedBy: ending?.by ?? null,
    endReason: ending?.reason ?? null,
    connect: ending || command !== null ? null : connectLine(scope, request),
    can,
  };
}

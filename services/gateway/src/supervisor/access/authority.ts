import { type Decision, type Question, checkKeyBind, checkKeyDestination } from '@sallyport/policy';
import type { Lock } from '@sallyport/store';
import { Refusal } from '../../link/refusal.ts';
import type { LoggedIn } from '../identity.ts';
import type { Access, SessionRecord } from '../state/session-record.ts';
import type { ControlPlane } from '../types.ts';
import { decideForAgent } from './agents.ts';
import { grantsFor } from './grants.ts';
import { linkedGroupsOf } from './standing.ts';
import { recordsMore } from './terms.ts';

export type Allowed = Extract<Decision, { decision: 'allow' }>;

/** With `needsOwner`, the owner of the agent that asks could lift the denial. */
export type Verdict = Decision & { readonly needsOwner?: true };

export const isLiftable = (verdict: Verdict): boolean =>
  verdict.decision === 'deny' && (verdict.approval ?? verdict.needsOwner) !== undefined;

const NO_TERMS: Allowed['grant'] = {
  login: undefined,
  readOnly: false,
  record: { keystrokes: false, input: true, unlimited: false },
  idleTimeoutMs: undefined,
  maxDurationMs: undefined,
};

export const STORE_AWAY = 'the audit store is unavailable, so nothing new is allowed. Try again shortly';

export function denial(reason: string): Decision {
  return { decision: 'deny', rule: null, reason };
}

export function describeLock({ user, key, target, reason }: Lock): string {
  const what = user ? 'this user' : key ? 'this key' : target ? 'this target' : 'this network';
  return `${what} is locked${reason ? `: ${reason}` : ''}`;
}

/** A certificate is locked by the fingerprint of its key, or of its authority. */
export function lockOnSession(control: ControlPlane, { identity, source }: LoggedIn, now: number): Lock | undefined {
  const { name: user, key, agent } = identity;
  const authority = key?.certificate?.authority.fingerprint;
  return (
    control.lockOn({ user, key: key?.fingerprint, source: source.address }, now) ??
    (authority ? control.lockOn({ key: authority }, now) : undefined) ??
    (agent && control.lockOn({ key: agent.fingerprint }, now))
  );
}

/** A target is out of reach while it, its pattern, or a hop on the way to it is locked. */
export function lockOnTarget(
  control: Pick<ControlPlane, 'policy' | 'lockOn'>,
  name: string | undefined,
  now: number,
): Lock | undefined {
  const target = name === undefined ? undefined : control.policy.target(name);
  if (!target) return undefined;
  return (
    control.lockOn({ target: target.name }, now) ??
    (target.pattern ? control.lockOn({ target: target.pattern }, now) : undefined) ??
    lockOnTarget(control, target.via?.target, now)
  );
}

export function lockOnAccess(control: ControlPlane, { target, reaches }: Access, now: number): Lock | undefined {
  let lock = lockOnTarget(control, target, now);
  for (const name of reaches ?? []) lock ??= lockOnTarget(control, name, now);
  return lock;
}

function keyForbids({ restrictions }: SessionRecord, { action, destination, bind }: Access): string | undefined {
  if (action === 'agent' && !restrictions.agentForwarding) return 'the key does not permit agent forwarding';
  if (action === 'x11' && !restrictions.x11Forwarding) return 'the key does not permit X11 forwarding';
  if (destination) return checkKeyDestination(restrictions, destination);
  return bind && checkKeyBind(restrictions, bind);
}

/** A guest's keys must be recorded as they would be in a shell of their own. */
export function onTerms({ typesInto }: Access, decision: Decision): Decision {
  if (!typesInto || decision.decision === 'deny' || !recordsMore(typesInto, decision.grant.record)) return decision;
  return denial('your shells there are recorded more fully than this terminal is');
}

function askPolicy(control: ControlPlane, session: SessionRecord, access: Access, now: number): Decision {
  const { action, target, login, destination } = access;
  const subject = {
    ...session.subject,
    linkedGroups: linkedGroupsOf(control, session.user),
    grants: grantsFor(control, session, access),
  };
  return action === 'enter'
    ? control.policy.decideTarget({ ...subject, target: target!, login, isJump: destination !== undefined }, now)
    : onTerms(access, control.policy.decide({ ...access, ...subject, action }, now));
}

/**
 * The one place where an action is decided, when it is asked for and for as long as it lasts: rules and grants, an
 * agent's limits, key, locks.
 */
export function decide(control: ControlPlane, session: SessionRecord, access: Access, now: number): Verdict {
  const verdict = session.identity.agent
    ? decideForAgent(control, session, access, now, (limited) => askPolicy(control, session, limited, now))
    : askPolicy(control, session, access, now);
  if (verdict.decision === 'deny' && !isLiftable(verdict)) return verdict;
  const lock = lockOnSession(control, session, now) ?? lockOnAccess(control, access, now);
  const obstacle = lock ? describeLock(lock) : keyForbids(session, access);
  if (obstacle) return denial(obstacle);
  if (verdict.decision === 'allow' || !access.mayWait) return verdict;
  return { decision: 'allow', rule: verdict.approval?.rule ?? null, reason: verdict.reason, grant: NO_TERMS };
}

/** Once it has, the session opens nothing new. What already runs is the enforcer's to judge. */
export function whyExpired({ identity, restrictions }: LoggedIn, now: number): string | undefined {
  const { expiresAt } = restrictions;
  if (expiresAt === undefined || now < expiresAt) return undefined;
  if (identity.machineKey) return `the key ended at ${new Date(expiresAt).toISOString()}`;
  if (identity.id !== undefined) return "the key's lease has ended: connect again to sign in";
  return `the ${identity.key?.certificate ? 'certificate' : 'key'} expired at ${new Date(expiresAt).toISOString()}: log in again`;
}

/** SFTP has a recording only in rare cases, and is stopped then. */
export function roomNeededBy(action: Access['action'] | Question['action']): 'recording' | 'anything' {
  return action === 'shell' || action === 'exec' || action === 'subsystem' ? 'recording' : 'anything';
}

/** Nothing is granted unless it can be recorded, and decided by what is in force. */
export function assertCanGrant(control: ControlPlane): void {
  if (!control.store.health.ok || !control.isCurrent) throw new Refusal(STORE_AWAY, 'resource-shortage');
}

export function storeAway(): never {
  throw new Refusal(STORE_AWAY, 'resource-shortage');
}

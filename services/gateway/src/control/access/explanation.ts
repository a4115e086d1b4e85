// The policy's answer to a question, with what the running gateway adds to it: locks, room and credentials.
import type { Explanation, Question } from '@sallyport/policy';
import type { Lock } from '@sallyport/store';
import { LIMIT_REASONS } from '../../store-thread/index.ts';
import { describeLock, lockOnTarget, roomNeededBy } from '../../supervisor/access/authority.ts';
import { timeGrantsOf } from '../../supervisor/access/grants.ts';
import { groupsOf, hasTotpSecret, isLinked, whyNoStanding } from '../../supervisor/access/standing.ts';
import type { KnownIdentity } from '../../supervisor/identity.ts';
import type { ControlPlane } from '../../supervisor/types.ts';
import type { IdentityIndex } from '../identities/identity-index.ts';
import type { IdentityView } from '../identities/types.ts';
import { viewOf } from '../identities/views.ts';
import { NOT_ENROLLED, UserFacts, type UserStatus, whyNoLogin } from './user-status.ts';

export type LiveExplanation = Explanation & {
  readonly lock?: Lock;
  readonly user?: UserStatus;
  readonly identity?: IdentityView;
};

/** A lapsed lease is no obstacle, since its owner can sign in. Nor is it one that they have yet to. */
function whyIdentityIsOut(control: ControlPlane, identity: KnownIdentity, question: Question): string | undefined {
  if (identity.subject === null && identity.state === 'active') return undefined;
  const needsCode = control.policy.user(identity.name, groupsOf(control, identity))?.mfa && question.mfa !== true;
  const lacksCode = needsCode && !hasTotpSecret(control, identity);
  return whyNoStanding(control, identity) ?? (lacksCode ? NOT_ENROLLED : undefined);
}

/** For a user who is linked to an identity, it answers as for a leased key, which has the groups of both. */
export async function explain(
  control: ControlPlane & { readonly identities: IdentityIndex },
  question: Question,
): Promise<LiveExplanation> {
  const facts = await UserFacts.of(control);
  const { policy, store } = control;
  const name = question.user;
  const user = policy.user(name);
  const namesakes = policy.workload(name) ? [] : control.identities.askingFor(name);
  const identity = namesakes.find((one) => !user || isLinked(control, one));
  const grants = timeGrantsOf(control, { name, id: identity?.id });
  const answer = policy.explain(question, Date.now(), identity && groupsOf(control, identity), grants);
  if (!user && !identity && !policy.workload(name)) return answer;
  const status = user && facts.statusOf(policy, user);
  const who = { user: status, identity: identity && viewOf(control, identity) };
  const at = question.at === undefined ? Date.now() : Date.parse(question.at);
  const [lock] = [
    control.lockOn({ user: name, source: question.source }, at),
    ...policy.targetsIn(question).map((target) => lockOnTarget(control, target, at)),
  ].filter((one) => one !== undefined);
  const limit = store.limitOn(name, roomNeededBy(question.action));
  // Room and credentials are known only as they are now.
  const noLogin = identity
    ? whyIdentityIsOut(control, identity, question)
    : status && whyNoLogin(status, question.mfa === true);
  const present = limit ? LIMIT_REASONS[limit] : noLogin;
  const obstacle = lock ? describeLock(lock) : question.at === undefined && present;
  if (!obstacle || (answer.decision === 'deny' && !answer.approval)) return { ...answer, lock, ...who };
  return { decision: 'deny', rule: null, reason: `${obstacle}. Otherwise ${answer.reason}`, lock, ...who };
}

// The policy's answer to a question, with what the running gateway adds to it: locks, room and credentials.
import type { Explanation, Question } from '@sallyport/policy';
import type { Lock } from '@sallyport/store';
import { LIMIT_REASONS } from '../../store-thread/index.ts';
import { describeLock, lockOnTarget, roomNeededBy } from '../../supervisor/access/authority.ts';
import type { ControlPlane } from '../../supervisor/types.ts';
import { UserFacts, type UserStatus, whyNoLogin } from './user-status.ts';

export type LiveExplanation = Explanation & { readonly lock?: Lock; readonly user?: UserStatus };

export async function explain(control: ControlPlane, question: Question): Promise<LiveExplanation> {
  const facts = await UserFacts.of(control);
  const { policy, store } = control;
  const answer = policy.explain(question, Date.now());
  const user = policy.user(question.user);
  if (!user) return answer;
  const status = facts.statusOf(policy, user);
  const at = question.at === undefined ? Date.now() : Date.parse(question.at);
  const [lock] = [
    control.lockOn({ user: user.name, source: question.source }, at),
    ...policy.targetsIn(question).map((name) => lockOnTarget(control, name, at)),
  ].filter((one) => one !== undefined);
  const limit = store.limitOn(user.name, roomNeededBy(question.action));
  // Room and credentials are known only as they are now.
  const present = limit ? LIMIT_REASONS[limit] : whyNoLogin(status, question.mfa === true);
  const obstacle = lock ? describeLock(lock) : question.at === undefined && present;
  if (!obstacle || answer.decision === 'deny') return { ...answer, lock, user: status };
  return { decision: 'deny', rule: null, reason: `${obstacle}. Otherwise ${answer.reason}`, lock, user: status };
}

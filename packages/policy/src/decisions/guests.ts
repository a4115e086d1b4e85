// Who may be a guest in another's terminal without an allow rule of their own, or once invited.
import { loginTest, timeHolds } from '../rules/conditions.ts';
import type { Decision, Invitation, Request, Subject } from '../types.ts';
import type { Model } from './decide.ts';
import { grantOf } from './terms.ts';
import { denial, describe, shown } from './wording.ts';
import { printable } from '@sallyport/ssh';

/** For a `watch` that no deny rule forbids. A workload is no moderator, whatever its groups. */
export function decideModerator({ users, index }: Model, request: Request, login: string | undefined): Decision {
  const rule = index.moderated.get(request.moderates!);
  const person = users.person(request.user, request.groups);
  if (!person || !rule?.moderated!.by(person)) {
    return denial(`${request.user} is no moderator under rule ${shown(request.moderates)}`);
  }
  const reason = printable(`rule ${rule.name} allows ${describe(request, login)}, as a moderator`);
  return { decision: 'allow', rule: rule.name, reason, grant: grantOf([], login, false) };
}

export function mayInvite(
  { users, targets, index }: Model,
  guest: Pick<Subject, 'user' | 'groups'>,
  { target: name, login, action }: Invitation,
  now: number,
): boolean {
  const [user, target] = [users.find(guest.user, guest.groups), targets.find(name)];
  if (!user || !target) return false;
  const rules = index
    .candidates(user, target, action)
    .filter(loginTest(login, user))
    .filter((rule) => timeHolds(rule, now) && !(rule.denies && rule.sources));
  return rules.length > 0 && !rules.some(({ denies }) => denies);
}

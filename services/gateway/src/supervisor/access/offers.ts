import { foldCase } from '@sallyport/audit';
import type { ReachableTarget, Requestable, Target } from '@sallyport/policy';
import type { SessionRecord } from '../state/session-record.ts';
import type { ControlPlane } from '../types.ts';
import { isAgentsTarget } from './agents.ts';
import { lockOnTarget } from './authority.ts';
import { subjectOf } from './grants.ts';
import { cached } from '../../cached.ts';
import { only } from '../../sequences.ts';

/** The description and labels on one line, for the menu and for lists. */
export function aboutOf({ description, labels }: { description?: string | null; labels: Target['labels'] }): string {
  return [description ?? [], Object.entries(labels).map((label) => label.join('='))].flat().join(' ');
}

export interface Offers {
  readonly reachable: Iterable<ReachableTarget>;
  readonly requestable: Iterable<Requestable>;
}

export interface OfferChoice {
  /** Includes what is locked now, or needs a one-time code. */
  readonly forLater?: boolean;
  /** Of the reachable targets, only those whose names come later. */
  readonly after?: string | undefined;
  readonly wants?: (target: Target, logins: readonly string[]) => boolean;
}

/** What a session may reach and ask for. There may be very many, so each is worked out as it is asked for. */
export function eachOffer(
  control: ControlPlane,
  session: SessionRecord,
  now: number,
  choice: OfferChoice = {},
): Offers {
  const { forLater = false, after, wants = () => true } = choice;
  const { agent } = session.identity;
  const subject = { ...subjectOf(control, session), ...(forLater && { mfa: true }) };
  const isOpen = (target: Target, logins: readonly string[]): boolean =>
    wants(target, logins) &&
    (forLater || !lockOnTarget(control, target.name, now)) &&
    (!agent || isAgentsTarget(agent, target.name));
  const { policy } = control;
  function* reachable(): Generator<ReachableTarget> {
    for (const one of policy.eachReachable(subject, now, after)) {
      if (isOpen(one.target, one.logins)) yield agent?.login ? { ...one, logins: [agent.login] } : one;
    }
  }
  const requestable = only(
    policy.eachRequestable(subject, now),
    ({ target, logins, approval }) => (!target || isOpen(target, logins)) && (!agent || approval.each),
  );
  return { reachable: reachable(), requestable };
}

export function offersTo(
  control: ControlPlane,
  session: SessionRecord,
  now: number,
  forLater = false,
): { reachable: ReachableTarget[]; requestable: Requestable[] } {
  const { reachable, requestable } = eachOffer(control, session, now, { forLater });
  return { reachable: [...reachable], requestable: [...requestable] };
}

/** Gives the test of whether a target has each of the words in its name, logins, description or labels. */
export function having(words: readonly string[]): (target: Target, logins: readonly string[]) => boolean {
  // `deploy@web` is a login's end and a name's start.
  const parts = words.flatMap((word) => foldCase(word).split('@')).filter(Boolean);
  const texts = new Map<object, string>();
  const inLogins = (part: string, logins: readonly string[]): boolean =>
    cached(texts, logins, () => foldCase(logins.join(' '))).includes(part);
  return (target, logins) =>
    parts.every(
      (part) =>
        target.name.includes(part) ||
        inLogins(part, logins) ||
        // The hosts of an inventory that share their labels share their description too.
        cached(texts, target.labels, () => foldCase(aboutOf(target))).includes(part),
    );
}

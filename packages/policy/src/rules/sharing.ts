// A rule's `moderated` and `invited`, and what goes with `watch` and `join`.
import type { Action, RuleEntry } from '../document/schema.ts';
import type { Path, Report } from '../problems.ts';
import type { Moderation } from '../types.ts';
import { type Member, readSelector, readWhoTerm, type Selector } from './selectors.ts';

export interface RuleModeration {
  readonly terms: Moderation;
  readonly by: Selector<Member>;
}

export const isGuestAction = (action: Action | 'register'): boolean => action === 'watch' || action === 'join';

export function checkSharing({ allow, invited, approval }: RuleEntry, path: Path, report: Report): void {
  if (!allow) return;
  if (invited && !allow.every(isGuestAction)) {
    report.error(
      [...path, 'invited'],
      '"invited" goes only with watch and join: give the other actions their own rule',
    );
  }
  if (approval && allow.some(isGuestAction)) {
    report.error([...path, 'approval'], '"approval" does not go with watch and join: use "invited: true"', 'key');
  }
}

export function readModeration(entry: RuleEntry, path: Path, report: Report): RuleModeration | undefined {
  if (!entry.moderated) return undefined;
  const { by, count = 1 } = entry.moderated;
  if (!entry.targets) report.error(path, 'a moderated rule needs "targets"', 'key');
  return { terms: { rule: entry.name, by, count }, by: readSelector(report, [...path, 'by'], by, readWhoTerm) };
}

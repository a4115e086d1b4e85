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

export function checkSharing({ allow, invited }: RuleEntry, path: Path, report: Report): void {
  if (invited && allow && !allow.every(isGuestAction)) {
    report.error(
      [...path, 'invited'],
      '"invited" goes only with watch and join: give the other actions their own rule',
    );
  }
}

export function readModeration(entry: RuleEntry, path: Path, report: Report): RuleModeration | undefined {
  if (!entry.moderated) return undefined;
  const { by, count = 1 } = entry.moderated;
  if (!entry.targets) report.error(path, 'a moderated rule needs "targets"', 'key');
  if (entry.approval?.each)
    report.error(path, 'an approved command has no terminal, so "each" does not go with this', 'key');
  return { terms: { rule: entry.name, by, count }, by: readSelector(report, [...path, 'by'], by, readWhoTerm) };
}

// A rule's `approval`.
import type { RuleEntry } from '../document/schema.ts';
import type { Path, Report } from '../problems.ts';
import type { Approval } from '../types.ts';
import { readDuration } from '../values/time.ts';
import { type Member, readSelector, readWhoTerm, type Selector } from './selectors.ts';

const DEFAULT_TIME = '1h';

export interface RuleApproval {
  readonly terms: Approval;
  readonly by: Selector<Member>;
}

export function readApproval(entry: RuleEntry, path: Path, report: Report): RuleApproval | undefined {
  const { approval, name: rule } = entry;
  if (!approval) return undefined;
  const { by = [], count = 1, reasonOnly = false, each } = approval;
  for (const key of reasonOnly ? (['by', 'count', 'each'] as const) : []) {
    if (approval[key] !== undefined) report.error([...path, key], `"${key}" does not go with "reasonOnly"`, 'key');
  }
  if (!reasonOnly && by.length === 0) report.error(path, 'say who approves with "by", or write "reasonOnly: true"');
  if (each && !(entry.allow?.includes('exec') && entry.targets)) {
    report.error([...path, 'each'], 'this needs a rule that allows exec on targets');
  }
  const forMs = report.parse([...path, 'for'], approval.for ?? DEFAULT_TIME, readDuration) ?? 0;
  return {
    terms: { rule, by, count: reasonOnly ? 0 : count, forMs, reasonOnly, ...(each && { each }) },
    by: readSelector(report, [...path, 'by'], by, readWhoTerm),
  };
}

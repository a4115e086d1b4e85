// Approvals and workloads that do not do what they seem to.
import type { Model } from '../decisions/decide.ts';
import { ownerPin } from '../directory/workloads.ts';
import type { Report } from '../problems.ts';

/** A group may have any number of identities. */
export function namesFewerThan(count: number, by: readonly string[], besides?: string): boolean {
  const items = new Set(by.map((item) => item.trim()).filter((item) => item !== besides && !item.startsWith('!')));
  return items.size < count && [...items].every((item) => !/^(\*|group:)/.test(item));
}

export function warnOfApprovals({ index, users }: Model, report: Report): void {
  for (const { index: at, actions, approval } of index.onRequest.values()) {
    const { each, by, count } = approval!.terms;
    const others = actions.filter((action) => action !== 'exec');
    if (each && others.length > 0) {
      report.warn(['rules', at, 'allow'], `with "each: command" the rule allows exec alone, not ${others.join(', ')}`);
    }
    if (namesFewerThan(count, by)) {
      report.warn(
        ['rules', at, 'approval', 'count'],
        `"by" names fewer than ${count} people, so nothing is ever granted`,
      );
    }
  }
  for (const workload of users.workloads.values()) {
    const owner = ownerPin(workload);
    if (owner?.by !== 'name') continue;
    const message = `a name can pass to someone else: pin ${owner.ids.slice(0, 2).join(' or ')} too`;
    report.warn(['workloads', workload.name, 'claims'], message);
  }
}

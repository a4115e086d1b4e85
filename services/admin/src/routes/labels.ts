// The labels that targets have, with counts.
import { foldCase } from '@sallyport/audit';
import type { Policy } from '@sallyport/policy';
import { line, pageQuery } from '../fields.ts';
import { memoized } from '../memoized.ts';
import { offsetPage } from '../offset-page.ts';
import { route } from '../route.ts';
import { selectorTerms } from '../search.ts';
import * as shapes from '../shapes/index.ts';

/** A label with more values, such as a cloud's instance id, is listed after the others. */
const MAX_VALUES_LISTED_FIRST = 100;

type Counts = Map<string, Map<string, number>>;

type Labelled = { readonly labels?: Readonly<Record<string, string>> | undefined };

function countLabels(targets: readonly Labelled[]): Counts {
  const counts: Counts = new Map();
  for (const { labels = {} } of targets) {
    for (const name of Object.keys(labels)) {
      const values = counts.get(name) ?? counts.set(name, new Map()).get(name)!;
      values.set(labels[name]!, (values.get(labels[name]!) ?? 0) + 1);
    }
  }
  return counts;
}

const labelsOf = memoized((targets: Policy['targets']) => {
  const counts = countLabels(targets);
  const hasMany = (name: string): number => Number(counts.get(name)!.size > MAX_VALUES_LISTED_FIRST);
  const labels: Pick<shapes.LabelSummary, 'name' | 'value' | 'targets'>[] = [];
  for (const name of [...counts.keys()].sort().sort((a, b) => hasMany(a) - hasMany(b))) {
    const values = counts.get(name)!;
    for (const value of [...values.keys()].sort()) labels.push({ name, value, targets: values.get(value)! });
  }
  return labels;
});

const countWritten = memoized((targets: Record<string, Labelled>) => countLabels(Object.values(targets)));

/** By the term, such as `env=prod`. */
const countRules = memoized((rules: readonly shapes.Rule[]) => {
  const counts = new Map<string, number>();
  for (const { targets } of rules) {
    for (const term of new Set(selectorTerms(targets))) counts.set(term, (counts.get(term) ?? 0) + 1);
  }
  return counts;
});

export const labelRoutes = [
  route({
    id: 'listLabels',
    method: 'GET',
    path: '/v1/labels',
    access: 'auditor',
    summary: 'Each label and value that a target has, with how many targets have it and how many rules name it',
    query: pageQuery.extend({ search: line().optional().describe('A part of `NAME=VALUE`, in any letter case.') }),
    response: shapes.page(shapes.labelSummary),
    handle({ gateway, query }) {
      const { targets, document } = gateway.policy.current.policy;
      const all = labelsOf(targets);
      const part = foldCase(query.search ?? '');
      const found = part ? all.filter(({ name, value }) => foldCase(`${name}=${value}`).includes(part)) : all;
      const { items, next } = offsetPage(found, query);
      const [written, rules] = [countWritten(document.targets ?? {}), countRules(document.rules ?? [])];
      return {
        items: items.map((label) => ({
          ...label,
          written: written.get(label.name)?.get(label.value) ?? 0,
          rules: rules.get(`${label.name}=${label.value}`) ?? 0,
        })),
        next,
      };
    },
  }),
];

// Groups need no declaration, so their list is worked out from all that names one.
import type { Gateway } from '@sallyport/gateway';
import { byName, line, pageQuery } from '../fields.ts';
import { memoized } from '../memoized.ts';
import { offsetPage } from '../offset-page.ts';
import { route } from '../route.ts';
import { searched, selectorTerms } from '../search.ts';
import * as shapes from '../shapes/index.ts';

const PREFIX = 'group:';

interface Membership extends shapes.GroupMember {
  readonly groups: readonly string[];
}

function membershipsOf({ policy: { current }, identities }: Gateway): Membership[] {
  const { users, workloads } = current.policy;
  const ofKind = (kind: Membership['kind'], all: readonly Omit<Membership, 'kind'>[]): Membership[] =>
    all.map(({ name, groups }) => ({ name, kind, groups }));
  return [...ofKind('user', users), ...ofKind('identity', identities.memberships()), ...ofKind('workload', workloads)];
}

function groupsIn(...lists: (readonly string[] | undefined)[]): Set<string> {
  const terms = lists.flatMap(selectorTerms).filter((term) => term.startsWith(PREFIX));
  return new Set(terms.map((term) => term.slice(PREFIX.length)));
}

const groupsInRule = memoized(({ who, approval, moderated }: shapes.Rule) =>
  groupsIn(who, approval?.by, moderated?.by),
);

function groupsOf(gateway: Gateway): shapes.GroupSummary[] {
  const { groups = {}, rules = [], roles, agents, userCas = [] } = gateway.policy.current.policy.document;
  const found = new Map<string, shapes.GroupSummary>();
  function group(name: string): shapes.GroupSummary {
    if (!found.has(name)) found.set(name, { name, members: 0, rules: 0, settings: null });
    return found.get(name)!;
  }
  for (const [name, settings] of Object.entries(groups)) group(name).settings = settings;
  for (const member of membershipsOf(gateway)) for (const name of new Set(member.groups)) group(name).members++;
  for (const rule of rules) for (const name of groupsInRule(rule)) group(name).rules++;
  for (const name of groupsIn(roles?.admin, roles?.auditor, agents?.who, ...userCas.map(({ who }) => who))) group(name);
  return [...found.keys()].sort().map(group);
}

export const groupRoutes = [
  route({
    id: 'listGroups',
    method: 'GET',
    path: '/v1/groups',
    access: 'auditor',
    summary: 'Every group that has a member or settings, or that the policy names',
    query: pageQuery.extend({ search: line().optional().describe('Words from the name or the description.') }),
    response: shapes.page(shapes.groupSummary),
    handle: ({ gateway, query }) =>
      offsetPage(
        searched(groupsOf(gateway), query.search, ({ name, settings }) => [name, settings?.description]),
        query,
      ),
  }),
  route({
    id: 'listGroupMembers',
    method: 'GET',
    path: '/v1/groups/:name/members',
    access: 'auditor',
    summary: "A group's users, identities and workloads. `GET /v1/rules?search=group:NAME` has its rules",
    params: byName,
    query: pageQuery,
    response: shapes.page(shapes.groupMember),
    handle({ gateway, params, query }) {
      const members = membershipsOf(gateway).filter(({ groups }) => groups.includes(params.name));
      return offsetPage(
        members.map(({ name, kind }) => ({ name, kind })),
        query,
      );
    },
  }),
];

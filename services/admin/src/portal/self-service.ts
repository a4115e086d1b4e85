// What a person sees and changes of their own.
import type { Gateway, Person } from '@sallyport/gateway';
import type { ReachableTarget } from '@sallyport/policy';
import * as z from 'zod';
import {
  activityFilter,
  byFingerprint,
  byId,
  byToken,
  DEFAULT_PAGE_ITEMS,
  line,
  onlyLines,
  paging,
} from '../fields.ts';
import { found, route } from '../route.ts';
import { containing, labelTerms, searchQuery, type Terms } from '../search.ts';
import * as shapes from '../shapes/index.ts';

type Targets = shapes.MyTargets['targets'];

/** Each comes with its channels, and any user may ask. */
const MAX_SESSIONS_ON_PAGE = DEFAULT_PAGE_ITEMS;
const ENDED_BY_USER = 'You ended this session in the portal';

async function isOwn({ self }: Gateway, { user, startedAt }: shapes.Session, person: Person): Promise<boolean> {
  if (user !== person.name) return false;
  const since = await self.since(person);
  return since === undefined || Date.parse(startedAt) >= Date.parse(since);
}

function termsOf({ target, logins }: ReachableTarget): Terms {
  return [target.name, target.description, ...logins, ...labelTerms(target.labels)];
}

function withShellLogins(gateway: Gateway, person: Person, source: string, targets: Targets): Targets {
  const { policy } = gateway.policy.current;
  const subject = { user: person.name, groups: person.groups, source, mfa: true };
  const now = Date.now();
  return targets.map((one) => {
    if (one.logins.length === 0 || /[*?]/.test(one.name)) return one;
    const shellLogins = one.logins.filter((login) => {
      const answer = policy.decide({ ...subject, action: 'shell', terminal: true, target: one.name, login }, now);
      return answer.decision === 'allow' || answer.approval !== undefined;
    });
    return { ...one, shellLogins };
  });
}

export const selfServiceRoutes = [
  route({
    id: 'getMe',
    method: 'GET',
    path: '/v1/me',
    access: 'person',
    summary: 'Who is signed in, with their groups and role',
    response: shapes.person,
    handle: ({ person }) => person,
  }),
  route({
    id: 'getMyTargets',
    method: 'GET',
    path: '/v1/me/targets',
    access: 'person',
    summary: 'The targets that they may reach now, with `ssh_config` and `known_hosts` lines',
    query: z.strictObject({
      search: searchQuery.search.describe(
        'Only targets whose name, description, logins or labels contain these words.',
      ),
      limit: paging.limit.describe('Only this many targets. Default: all.'),
      only: onlyLines,
    }),
    response: shapes.myTargets,
    handle({ gateway, person, source, query: { search, limit, only } }) {
      if (only) {
        const { sshConfig, knownHosts } = gateway.self.setup(person, source);
        return { sshConfig, knownHosts, targets: [] };
      }
      if (search === undefined && limit === undefined) return gateway.self.setup(person, source);
      const counts = { reachable: 0, matching: 0 };
      const setup = gateway.self.setup(person, source, (reachable) => {
        const matching = containing(reachable, search, termsOf);
        Object.assign(counts, { reachable: reachable.length, matching: matching.length });
        return matching.slice(0, limit);
      });
      const { targets } = setup;
      return { ...setup, counts, targets: limit ? withShellLogins(gateway, person, source, targets) : targets };
    },
  }),
  route({
    id: 'listMyKeys',
    method: 'GET',
    path: '/v1/me/keys',
    access: 'person',
    summary: 'Their keys and leases',
    response: shapes.page(shapes.keyView),
    handle: ({ gateway, person }) => ({ items: gateway.self.keys(person), next: null }),
  }),
  route({
    id: 'addMyKey',
    method: 'POST',
    path: '/v1/me/keys',
    access: 'person',
    summary: 'Enrol or renew a public key, and start its lease. It needs a recent sign-in at the provider',
    body: z.strictObject({ key: line(16_384) }),
    status: 201,
    response: shapes.keyView,
    handle: ({ gateway, person, body, source }) => gateway.self.addKey(person, body.key, source),
  }),
  route({
    id: 'removeMyKey',
    method: 'DELETE',
    path: '/v1/me/keys',
    access: 'person',
    summary: 'Remove an enrolled key, and end its lease',
    query: byFingerprint,
    handle: ({ gateway, person, query }) => gateway.self.removeKey(person, query.fingerprint),
  }),
  route({
    id: 'listMySessions',
    method: 'GET',
    path: '/v1/me/sessions',
    access: 'person',
    summary: `Their sessions, live and past, newest first. A page has at most ${MAX_SESSIONS_ON_PAGE}`,
    query: z.strictObject({ state: activityFilter.state, ...paging }),
    response: shapes.page(shapes.session),
    async handle({ gateway, person, query }) {
      const limit = Math.min(query.limit ?? MAX_SESSIONS_ON_PAGE, MAX_SESSIONS_ON_PAGE);
      return gateway.sessions.list({ ...query, limit, user: person.name, since: await gateway.self.since(person) });
    },
  }),
  route({
    id: 'endMySession',
    method: 'DELETE',
    path: '/v1/me/sessions/:id',
    access: 'person',
    summary: 'End one of their sessions',
    params: byId,
    async handle({ gateway, person, actor, params: { id } }) {
      const { sessions } = gateway;
      const session = await sessions.get(id);
      const ended =
        session &&
        (await isOwn(gateway, session, person)) &&
        (await sessions.kill(id, { actor, reason: ENDED_BY_USER }));
      found(ended, `active session ${id} of yours`);
    },
  }),
  route({
    id: 'getKeyLink',
    method: 'GET',
    path: '/v1/me/links/:token',
    access: 'person',
    summary: 'The key and the SSH client that a link stands for',
    params: byToken,
    response: shapes.keyLink,
    handle: ({ gateway, person, params }) => gateway.self.link(person, params.token),
  }),
  route({
    id: 'confirmKeyLink',
    method: 'POST',
    path: '/v1/me/links/:token',
    access: 'person',
    summary: 'Confirm a link. An enrolled key gets its lease; for a new key the answer is a `code` to type in `ssh`',
    params: byToken,
    response: shapes.confirmation,
    handle: ({ gateway, person, params, source }) => gateway.self.confirm(person, params.token, source),
  }),
  route({
    id: 'beginMyTotp',
    method: 'POST',
    path: '/v1/me/totp',
    access: 'person',
    summary: 'A new TOTP secret. Nothing is stored yet',
    response: shapes.enrolment,
    handle: ({ gateway, person }) => gateway.self.beginTotp(person),
  }),
  route({
    id: 'finishMyTotp',
    method: 'PUT',
    path: '/v1/me/totp',
    access: 'person',
    summary: 'Enrol with that secret and a code made from it',
    body: z.strictObject({ secret: line(256), code: line(32) }),
    handle: ({ gateway, person, body }) => gateway.self.finishTotp(person, body.secret, body.code),
  }),
];

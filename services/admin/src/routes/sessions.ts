import type { KillOrder } from '@sallyport/gateway';
import * as z from 'zod';
import { EVENT_STREAM_TYPE } from '../event-stream.ts';
import { activityFilter, byId, byName, line, pageQuery, reason, wholeNumber } from '../fields.ts';
import { type Call, found, type Route, route } from '../route.ts';
import * as shapes from '../shapes/index.ts';

const DEFAULT_REASON = 'An administrator ended this session';

const why = z.strictObject({ reason: reason.describe('Shown to the user. Give it in the query or in the body.') });
const sessionQuery = z.strictObject({ session: line().optional(), ...activityFilter });

function orderOf({ actor, query, body }: Call<unknown, z.infer<typeof why>, z.infer<typeof why>>): KillOrder {
  return { actor, reason: body.reason ?? query.reason ?? DEFAULT_REASON };
}

function openOnes(id: string, path: string, kind: 'forward' | 'listen', what: string): Route {
  return route({
    id,
    method: 'GET',
    path,
    access: 'auditor',
    summary: `${what}, newest first: the open ones, unless \`state\` says otherwise`,
    query: sessionQuery,
    response: shapes.page(shapes.channel),
    handle: ({ gateway, query }) => gateway.sessions.channels({ state: 'active', ...query, kind }),
  });
}

export const sessionRoutes = [
  route({
    id: 'listSessions',
    method: 'GET',
    path: '/v1/sessions',
    access: 'auditor',
    summary: 'Sessions of all nodes, live and past, newest first',
    query: sessionQuery,
    response: shapes.page(shapes.session),
    handle: ({ gateway, query }) => gateway.sessions.list(query),
  }),
  route({
    id: 'getSession',
    method: 'GET',
    path: '/v1/sessions/:id',
    access: 'auditor',
    summary: 'One session, with its channels, upstreams, algorithms and machine states',
    params: byId,
    idOf: 'session',
    response: shapes.session,
    handle: async ({ gateway, params: { id } }) => found(await gateway.sessions.get(id), `session ${id}`),
  }),
  route({
    id: 'killSession',
    method: 'DELETE',
    path: '/v1/sessions/:id',
    access: 'admin',
    summary: 'End a session',
    params: byId,
    idOf: 'session',
    query: why,
    body: why,
    async handle(call) {
      found(await call.gateway.sessions.kill(call.params.id, orderOf(call)), `active session ${call.params.id}`);
    },
  }),
  route({
    id: 'killChannel',
    method: 'DELETE',
    path: '/v1/sessions/:id/channels/:channel',
    access: 'admin',
    summary: 'End one channel of a session',
    params: byId.extend({ channel: wholeNumber }),
    idOf: 'session',
    query: why,
    body: why,
    async handle(call) {
      const { id, channel } = call.params;
      found(await call.gateway.sessions.kill(id, { ...orderOf(call), channel }), `open channel ${channel} in ${id}`);
    },
  }),
  route({
    id: 'killUserSessions',
    method: 'DELETE',
    path: '/v1/users/:name/sessions',
    access: 'admin',
    summary: "End all of a user's sessions",
    params: byName,
    query: why,
    body: why,
    response: z.object({ ended: z.int() }),
    handle: async (call) => ({ ended: await call.gateway.sessions.killUser(call.params.name, orderOf(call)) }),
  }),
  route({
    id: 'watchSession',
    method: 'GET',
    path: '/v1/sessions/:id/watch',
    access: 'auditor',
    summary:
      'Watch a live terminal, from its current screen on: events `resize` (`cols`, `rows`), `output` (`data`, base64) and `end` (`reason`)',
    params: byId,
    idOf: 'session',
    query: z.strictObject({ channel: wholeNumber.optional().describe('Default: the newest terminal.') }),
    produces: [EVENT_STREAM_TYPE],
    async handle({ gateway, params: { id }, query, actor, stream }) {
      const events = stream();
      const stop = await gateway.sessions.watch(
        id,
        { actor, ...query },
        {
          frame(frame) {
            if (frame.type === 'resize') events.send({ cols: frame.cols, rows: frame.rows }, { event: 'resize' });
            else events.send({ data: Buffer.from(frame.data).toString('base64') }, { event: 'output' });
          },
          end: (cause) => events.end(cause),
        },
      );
      events.onClose(found(stop, `live terminal in session ${id}`));
      events.open();
    },
  }),
  route({
    id: 'listTerminals',
    method: 'GET',
    path: '/v1/terminals',
    access: 'auditor',
    summary: 'Live terminals that are moderated, or have guests or invitations. Those that need moderators come first',
    query: z.strictObject({ session: line().optional() }),
    response: shapes.sharedTerminals,
    handle: ({ gateway, query }) => gateway.terminals.list(query.session),
  }),
  route({
    id: 'listChannels',
    method: 'GET',
    path: '/v1/channels',
    access: 'auditor',
    summary: 'Shells, commands, forwards and listeners, live and past, newest first',
    query: sessionQuery.extend({
      kind: z
        .enum([...shapes.channelKind.options, 'jump'])
        .optional()
        .describe('`forward` includes `jump`.'),
    }),
    response: shapes.page(shapes.channel),
    handle: ({ gateway, query }) => gateway.sessions.channels(query),
  }),
  openOnes('listForwards', '/v1/forwards', 'forward', 'Forwards'),
  openOnes('listListeners', '/v1/listeners', 'listen', 'Listeners'),
  route({
    id: 'listRegistrations',
    method: 'GET',
    path: '/v1/registrations',
    access: 'auditor',
    summary: 'Targets behind NAT that are registered now',
    query: pageQuery,
    response: shapes.page(shapes.registration),
    handle: ({ gateway, query }) => gateway.store.registrations.list(query),
  }),
];

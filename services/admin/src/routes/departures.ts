// Users who have left the policy, and their dormant credentials.
import * as z from 'zod';
import { line, pageQuery, wholeNumber } from '../fields.ts';
import { found, route } from '../route.ts';
import * as shapes from '../shapes/index.ts';

const byNumber = z.object({ id: wholeNumber });

export const departureRoutes = [
  route({
    id: 'listDepartures',
    method: 'GET',
    path: '/v1/departures',
    access: 'auditor',
    summary: 'Users who have left the policy, newest first',
    query: pageQuery.extend({ user: line().optional(), state: shapes.departure.shape.state.optional() }),
    response: shapes.page(shapes.departure),
    handle: ({ gateway, query }) => gateway.store.departures.list(query),
  }),
  route({
    id: 'reinstateUser',
    method: 'POST',
    path: '/v1/departures/:id/reinstate',
    access: 'admin',
    summary: 'Give dormant credentials to the user who has the name now',
    params: byNumber,
    response: shapes.reinstated,
    handle: ({ gateway, params: { id }, actor }) => gateway.users.reinstate(id, actor),
  }),
  route({
    id: 'eraseCredentials',
    method: 'DELETE',
    path: '/v1/departures/:id/credentials',
    access: 'admin',
    summary: 'Erase dormant credentials now, so that nothing brings them back',
    params: byNumber,
    async handle({ gateway, params: { id }, actor }) {
      found(await gateway.store.departures.erase(id, actor), `departure ${id} with dormant credentials`);
    },
  }),
];

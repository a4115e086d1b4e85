import { route } from '../route.ts';
import * as shapes from '../shapes.ts';

export const databaseRoutes = [
  route({
    id: 'getDatabase',
    method: 'GET',
    path: '/v1/database',
    access: 'auditor',
    summary: 'Which database host this node is connected to, and whether with TLS',
    response: shapes.databaseStatus,
    handle: async ({ gateway: { store } }) => ({
      engine: store.engine,
      connection: (await store.connections.weakest()) ?? null,
    }),
  }),
];

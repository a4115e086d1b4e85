import { byName } from '../fields.ts';
import { route } from '../route.ts';
import * as shapes from '../shapes/index.ts';

export const webhookRoutes = [
  route({
    id: 'listWebhooks',
    method: 'GET',
    path: '/v1/webhooks',
    access: 'auditor',
    summary: "This node's webhooks, each with its state, lag and last error",
    response: shapes.page(shapes.webhook),
    handle: async ({ gateway }) => ({ items: await gateway.webhooks.list(), next: null }),
  }),
  route({
    id: 'testWebhook',
    method: 'POST',
    path: '/v1/webhooks/:name/test',
    access: 'admin',
    summary: 'Post a test notice, once',
    params: byName,
    response: shapes.webhookTest,
    handle: ({ gateway, params, actor }) => gateway.webhooks.test(params.name, actor),
  }),
];

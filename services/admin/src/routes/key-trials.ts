import * as z from 'zod';
import { route } from '../route.ts';
import * as shapes from '../shapes.ts';

export const keyTrialRoutes = [
  route({
    id: 'tryKeyRotation',
    method: 'POST',
    path: '/v1/authority/try',
    access: 'admin',
    summary: 'Try on the targets the key that a step of a rotation would keep, and change nothing',
    body: z.strictObject({ key: z.enum(['userCa', 'clientKey']), step: z.enum(['switch', 'finish', 'cancel']) }),
    response: shapes.keyTrial,
    handle: ({ gateway, body, actor }) => gateway.keys.tryStep(body.key, body.step, actor),
  }),
];

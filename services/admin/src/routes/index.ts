import * as z from 'zod';
import { openApiDocument } from '../openapi.ts';
import { type Route, route } from '../route.ts';
import { accessRoutes } from './access.ts';
import { archiveRoutes } from './archive.ts';
import { auditRoutes } from './audit.ts';
import { departureRoutes } from './departures.ts';
import {
  groupEntryRoutes,
  inventoryEntryRoutes,
  ruleEntryRoutes,
  targetEntryRoutes,
  userEntryRoutes,
} from './entries.ts';
import { groupRoutes } from './groups.ts';
import { encryptionRoutes } from './encryption.ts';
import { enrolmentRoutes } from './enrolment.ts';
import { identityRoutes } from './identities.ts';
import { inventoryRoutes } from './inventories.ts';
import { labelRoutes } from './labels.ts';
import { nodeRoutes } from './node.ts';
import { policyRoutes } from './policy.ts';
import { requestRoutes } from './requests.ts';
import { reviewRoutes } from './reviews.ts';
import { sealingKeyRoutes } from './sealing-key.ts';
import { sessionRoutes } from './sessions.ts';
import { signInRoutes } from './sign-in.ts';
import { targetRoutes } from './targets.ts';
import { userRoutes } from './users.ts';
import { webhookRoutes } from './webhooks.ts';

const describeApi = route({
  id: 'getOpenApi',
  method: 'GET',
  path: '/v1/openapi.json',
  access: 'metrics',
  summary: 'This API as an OpenAPI 3.1 document',
  response: z.looseObject({}),
  handle: () => openApiDocument(ROUTES),
});

/** Every route, under its tag. */
export const ROUTES: Readonly<Record<string, readonly Route[]>> = {
  Node: [...nodeRoutes, describeApi],
  Sessions: sessionRoutes,
  Policy: [...policyRoutes, ...ruleEntryRoutes],
  Users: [...userEntryRoutes, ...userRoutes, ...departureRoutes, ...groupRoutes, ...groupEntryRoutes],
  Identities: identityRoutes,
  Requests: requestRoutes,
  Targets: [...targetEntryRoutes, ...targetRoutes, ...enrolmentRoutes, ...labelRoutes],
  Inventories: [...inventoryRoutes, ...inventoryEntryRoutes],
  Audit: [...auditRoutes, ...encryptionRoutes, ...archiveRoutes, ...webhookRoutes],
  Reviews: reviewRoutes,
  Access: [...accessRoutes, ...sealingKeyRoutes],
  'Sign-in': signInRoutes,
};

import * as z from 'zod';
import { line } from '../fields.ts';
import { route } from '../route.ts';
import * as shapes from '../shapes/index.ts';

export const archiveRoutes = [
  route({
    id: 'getArchive',
    method: 'GET',
    path: '/v1/archive',
    access: 'auditor',
    summary: 'The state of the archive: what has moved to the bucket, what waits, and what fails',
    response: shapes.archive,
    handle: ({ gateway }) => gateway.archive.status(),
  }),
  route({
    id: 'acknowledgeArchive',
    method: 'POST',
    path: '/v1/archive/acknowledge',
    access: 'admin',
    summary: 'Accept that the store was restored or replaced, or that other stores use the archive. 409 without one',
    body: z.strictObject({ reason: line(1024).describe('Kept in the audit.') }),
    response: shapes.archiveAcknowledgement,
    handle: ({ gateway, actor, body }) => gateway.archive.acknowledge(actor, body.reason),
  }),
];

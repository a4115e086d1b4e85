import { type Checkpoint, parseCheckpoint, renderAsciicast, VerifyingKey } from '@sallyport/audit';
import { exportAudit, followAudit, readRecording, type Recording } from '@sallyport/store';
import * as z from 'zod';
import { EVENT_STREAM_TYPE } from '../event-stream.ts';
import { activityFilter, byId, line, paging, period, reason, wholeNumber } from '../fields.ts';
import { pathReport, recordingsWith, terminalsLink } from '../path-report.ts';
import { HttpError } from '../problems.ts';
import { type Call, found, route } from '../route.ts';
import { auditSearch } from '../search-audit.ts';
import * as shapes from '../shapes/index.ts';
import { begun, streamed } from '../streamed.ts';

const EXPORT_TYPES = { jsonl: 'application/x-ndjson', csv: 'text/csv' };
const ASCIICAST_TYPE = 'application/x-asciicast';

const pathFilter = line(4096).describe(
  'A file or directory: file events on it or under it, and commands that name it.',
);
const eventFilter = z.strictObject({
  type: z
    .preprocess((types) => (Array.isArray(types) ? types.join(',') : types), line(2048))
    .optional()
    .describe('Types and families such as `file.*`, with commas between them.'),
  user: line().optional(),
  session: line().optional(),
  target: line().optional(),
  destination: line().optional().describe('`host` or `host:port`, as requested or as dialled.'),
  path: pathFilter.optional(),
  actor: line()
    .optional()
    .describe("Who gave the order: a token's name, or a person's, with the tokens that they own."),
  ...period,
});

const pathQuery = eventFilter.omit({ type: true, destination: true, actor: true }).extend({ path: pathFilter });

const why = z.strictObject({ reason: reason.describe('Kept in the audit. Give it in the query or in the body.') });

function anchorsOf(checkpoint?: string | object, publicKey?: string): { checkpoint?: Checkpoint; publicKey?: string } {
  try {
    if (publicKey !== undefined) void new VerifyingKey(publicKey);
    const text = typeof checkpoint === 'object' ? JSON.stringify(checkpoint) : checkpoint;
    return { publicKey, checkpoint: text === undefined ? undefined : parseCheckpoint(text) };
  } catch (error) {
    throw new HttpError(400, `The body is not valid. ${(error as Error).message}`);
  }
}

async function recordingOf({ gateway, params: { id } }: Call<{ id: string }>): Promise<Recording> {
  return found(await gateway.store.recordings.get(id), `recording ${id}`);
}

/** A recording whose content the caller is about to get, which the audit log notes first. */
async function viewed(call: Call<{ id: string }>, how: { commands?: true } = {}): Promise<Recording> {
  const { store } = call.gateway;
  const recording = await recordingOf(call);
  const { id, session, user } = recording;
  await store.encryption.requirePlayable(id);
  await store.append({ type: 'recording.view', actor: call.actor, recording: id, session, user, ...how });
  return recording;
}

export const auditRoutes = [
  route({
    id: 'listEvents',
    method: 'GET',
    path: '/v1/audit',
    access: 'auditor',
    summary: 'Audit events, oldest first',
    query: eventFilter.extend({ order: z.enum(['asc', 'desc']).optional(), ...paging }),
    response: shapes.page(shapes.auditEvent).extend({
      terminals: z.string().optional().describe('With `path`: the search that finds it in recorded terminals.'),
    }),
    async handle({ gateway, query }) {
      const { path } = query;
      const terminals = path && terminalsLink({ ...query, path });
      return { ...((await gateway.store.audit.list(query)) as shapes.Page<never>), terminals };
    },
  }),
  route({
    id: 'streamEvents',
    method: 'GET',
    path: '/v1/audit/stream',
    access: 'auditor',
    summary: 'Audit events of all nodes as they are committed. Each `id` is a `seq`',
    query: eventFilter.extend({ after: wholeNumber.optional().describe('Start after this `seq`. Default: now.') }),
    headers: { 'Last-Event-ID': 'Resume after this `seq`. It overrides `after`.' },
    produces: [EVENT_STREAM_TYPE],
    async handle({ gateway: { store }, query: { after: asked, ...filter }, request, stream }) {
      const resumed = wholeNumber.optional().safeParse(request.headers['last-event-id'] || asked);
      if (!resumed.success) throw new HttpError(400, 'Last-Event-ID must be the seq of an event');
      await store.audit.list({ ...filter, through: 0 });
      const after = Math.min(resumed.data ?? Infinity, await store.audit.head());
      const events = stream();
      events.open(after);
      for await (const batch of followAudit(store, { filter, after, signal: events.signal })) {
        for (const event of batch) if (!events.send(event, { id: event.seq })) await events.drained();
      }
    },
  }),
  route({
    id: 'exportEvents',
    method: 'GET',
    path: '/v1/audit/export',
    access: 'auditor',
    summary: 'All matching events, streamed. JSON Lines close with a signed checkpoint',
    query: eventFilter.extend({ format: z.enum(['jsonl', 'csv']).default('jsonl') }),
    produces: Object.values(EXPORT_TYPES),
    async handle({ gateway, query, record, reply }) {
      const { format, ...filter } = query;
      await record('audit.export', JSON.stringify(query));
      const content = await streamed(EXPORT_TYPES[format], exportAudit(gateway.store, filter, format));
      reply.header('content-disposition', `attachment; filename="audit.${format}"`);
      return content;
    },
  }),
  route({
    id: 'searchPath',
    method: 'GET',
    path: '/v1/audit/path/recordings',
    access: 'auditor',
    summary: 'The recordings in which a path was typed or shown, newest first',
    query: pathQuery.extend(paging),
    response: shapes.recordingPage,
    async handle(call) {
      const page = await recordingsWith(call.gateway.store, call.query);
      await auditSearch(call, page.items);
      return page;
    },
  }),
  route({
    id: 'exportPath',
    method: 'GET',
    path: '/v1/audit/path/export',
    access: 'auditor',
    summary: 'Who touched a path, as CSV: file events, commands, and the lines of recordings that show it',
    query: pathQuery,
    produces: [EXPORT_TYPES.csv],
    async handle(call) {
      const { gateway, query, record, reply } = call;
      await record('audit.path.export', JSON.stringify(query));
      reply.header('content-disposition', 'attachment; filename="path.csv"');
      return streamed(
        EXPORT_TYPES.csv,
        pathReport(gateway.store, query, (shown) => auditSearch(call, shown)),
      );
    },
  }),
  route({
    id: 'verifyAudit',
    method: 'POST',
    path: '/v1/audit/verify',
    access: 'auditor',
    summary: 'Check the chain, the recordings and every table of the store',
    body: z.strictObject({
      checkpoint: z
        .union([z.string(), z.looseObject({})])
        .optional()
        .describe('A checkpoint kept elsewhere, as an object or as its line. It shows a cut tail.'),
      publicKey: line(1024).optional().describe("The audit key kept elsewhere. Default: the store's."),
    }),
    response: shapes.verdict,
    async handle({ gateway, body: { checkpoint, publicKey }, record, actor, request }) {
      const options = anchorsOf(checkpoint, publicKey);
      await record('audit.verify');
      const verdict = await gateway.store.audit.verify(options);
      if (verdict.problem) {
        const detail = verdict.problem.message;
        request.log.error(`The audit failed verification. ${detail}`);
        const failure = { type: 'admin.action', actor, action: 'audit.verify', result: 'failed', detail } as const;
        // The verdict must reach the operator even if the store takes no more.
        await gateway.store.append(failure).catch(() => undefined);
      }
      return verdict;
    },
  }),
  route({
    id: 'createCheckpoint',
    method: 'POST',
    path: '/v1/audit/checkpoint',
    access: 'auditor',
    summary: 'Sign the audit log up to its latest event. Keep this checkpoint outside the gateway',
    status: 201,
    response: shapes.auditEvent,
    async handle({ gateway, record }) {
      await record('audit.checkpoint');
      return { ...(await gateway.store.audit.checkpoint('requested')) };
    },
  }),
  route({
    id: 'listRecordings',
    method: 'GET',
    path: '/v1/recordings',
    access: 'auditor',
    summary: 'Recordings, newest first',
    query: z.strictObject({
      session: line().optional(),
      q: line()
        .optional()
        .describe('A phrase in the command or in a line of text, in any letter case. 409 if search is turned off.'),
      ...activityFilter,
    }),
    response: shapes.recordingPage,
    async handle(call) {
      const page = await call.gateway.store.recordings.list(call.query);
      if (call.query.q !== undefined) await auditSearch(call, page.items);
      return page;
    },
  }),
  route({
    id: 'getRecording',
    method: 'GET',
    path: '/v1/recordings/:id',
    access: 'auditor',
    summary: 'One recording as asciicast v2; 409 if only an offline key opens it',
    params: byId,
    idOf: 'recording',
    query: z.object({
      for: z
        .literal('player')
        .optional()
        .describe('Ends the lines of a program without a terminal as a terminal would. Default: the exact bytes.'),
    }),
    produces: [ASCIICAST_TYPE],
    async handle(call) {
      const recording = await viewed(call);
      const chunks = await begun(readRecording(call.gateway.store, recording.id));
      return streamed(ASCIICAST_TYPE, renderAsciicast(recording, chunks, { forPlayer: call.query.for === 'player' }));
    },
  }),
  route({
    id: 'listRecordingCommands',
    method: 'GET',
    path: '/v1/recordings/:id/commands',
    access: 'auditor',
    summary: "The commands of a terminal's recording, as read from its screen; 409 if only an offline key opens it",
    params: byId,
    idOf: 'recording',
    response: shapes.recordingCommands,
    handle: async (call) => call.gateway.commandsOf(await viewed(call, { commands: true })),
  }),
  route({
    id: 'getRecordingInfo',
    method: 'GET',
    path: '/v1/recordings/:id/info',
    access: 'auditor',
    summary: 'What is known of one recording, without its content',
    params: byId,
    idOf: 'recording',
    response: shapes.recordingInfo,
    async handle(call) {
      const recording = await recordingOf(call);
      return { ...recording, ...(await call.gateway.store.encryption.of(recording.id)) };
    },
  }),
  route({
    id: 'deleteRecording',
    method: 'DELETE',
    path: '/v1/recordings/:id',
    access: 'admin',
    summary: 'Delete a recording that has ended. Its events stay; 409 while it is running',
    params: byId,
    idOf: 'recording',
    query: why,
    body: why,
    async handle({ gateway, params: { id }, actor, query, body }) {
      found(await gateway.store.recordings.delete(id, actor, body.reason ?? query.reason), `recording ${id}`);
    },
  }),
];

// From an HTTP request to a route's handler and back.
import type { Gateway, TokenHolder } from '@sallyport/gateway';
import { MAX_POLICY_BYTES } from '@sallyport/policy';
import { decodeText } from '@sallyport/ssh';
import type { FastifyReply, FastifyRequest, RouteOptions } from 'fastify';
import type * as z from 'zod';
import { EventStream } from './event-stream.ts';
import { bearerOf, type Guard } from './guard.ts';
import { HttpError, problemOf } from './problems.ts';
import { Content, type Route, statusOf } from './route.ts';

const MAX_BODY_BYTES = 1024 * 1024;
const MAX_STREAMS = 256;
const MAX_REPORTED_ISSUES = 5;

export interface Dispatch {
  readonly gateway: Gateway;
  readonly guard: Guard;
  /** Those that are open. */
  readonly streams: Set<EventStream>;
}

function check(where: string, schema: z.ZodType | undefined, read: () => unknown): unknown {
  const result = schema?.safeParse(read());
  if (!result?.error) return result?.data;
  const issues = result.error.issues.slice(0, MAX_REPORTED_ISSUES);
  const causes = issues.map(({ path, message }) => (path.length > 0 ? `${path.join('.')}: ${message}` : message));
  throw new HttpError(400, `The ${where} is not valid. ${causes.join('; ')}`);
}

/** Whatever its content type: curl's default is a form's, and no cookie makes a forged form count. */
function jsonOf({ body }: FastifyRequest): unknown {
  if (!(body instanceof Buffer) || body.length === 0) return {};
  try {
    return JSON.parse(decodeText(body));
  } catch {
    // The parser's own message quotes the body, which may hold a password.
    throw new HttpError(400, 'The body is not JSON');
  }
}

/** A parameter without a value is one that was not given. */
function queryOf({ query }: FastifyRequest): unknown {
  return Object.fromEntries(Object.entries(query as object).filter(([, value]) => value !== ''));
}

function openStream({ gateway, streams }: Dispatch, request: FastifyRequest, reply: FastifyReply): EventStream {
  if (streams.size >= MAX_STREAMS) throw new HttpError(503, `This node serves ${MAX_STREAMS} streams already`);
  const stream = new EventStream(reply, async () => (await gateway.authenticate(bearerOf(request)!)) !== undefined);
  streams.add(stream);
  stream.onClose(() => streams.delete(stream));
  return stream;
}

export function fastifyRoute(route: Route, dispatch: Dispatch): RouteOptions {
  const { gateway, guard } = dispatch;
  const identities = new WeakMap<FastifyRequest, TokenHolder>();

  async function handler(request: FastifyRequest, reply: FastifyReply): Promise<unknown> {
    // A body can take a minute to arrive, and its token may have been revoked meanwhile.
    if (request.body !== undefined && route.access !== 'public') await guard.admit(request, reply, route.access);
    const identity = identities.get(request)!;
    const actor = identity?.name;
    let stream: EventStream | undefined;
    try {
      const result = await route.handle({
        gateway,
        params: check('path', route.params, () => request.params),
        query: check('query', route.query, () => queryOf(request)),
        body: check('body', route.body, () => jsonOf(request)),
        identity,
        actor,
        request,
        reply,
        record: (action, detail) =>
          gateway.store.append({ type: 'admin.action', actor, action, detail, source: request.ip }),
        stream: () => (stream = openStream(dispatch, request, reply)),
      });
      if (reply.sent) return reply;
      reply.code(statusOf(route));
      return result instanceof Content ? reply.type(result.type).send(result.body) : reply.send(result);
    } catch (error) {
      if (!stream || !reply.sent) throw error;
      request.log.warn({ err: error }, 'An event stream failed');
      return stream.end(problemOf(error).detail);
    }
  }

  return {
    method: route.method,
    url: route.path,
    bodyLimit: route.takesPolicy ? MAX_POLICY_BYTES : MAX_BODY_BYTES,
    // A HEAD would start a stream, or be audited as an export, for nothing.
    exposeHeadRoute: route.access === 'public',
    // Before the body is read.
    async onRequest(request, reply) {
      if (route.access !== 'public') identities.set(request, await guard.admit(request, reply, route.access));
    },
    handler,
  };
}

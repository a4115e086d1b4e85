// From an HTTP request to a route's handler and back.
import type { Gateway } from '@sallyport/gateway';
import { MAX_POLICY_BYTES } from '@sallyport/policy';
import { decodeText } from '@sallyport/ssh';
import type { FastifyReply, FastifyRequest, RouteOptions } from 'fastify';
import type * as z from 'zod';
import { EventStream } from './event-stream.ts';
import type { Guard } from './guard.ts';
import { PAGE_HEADERS, problemPage } from './problem-page.ts';
import { HttpError, PROBLEM_TYPE, problemOf } from './problems.ts';
import { type Access, type Call, Content, Redirect, type Route, statusOf } from './route.ts';
import type { SessionCookie } from './session-cookie.ts';
import type { Problem } from './shapes/index.ts';
import { withWholeId } from './short-ids.ts';
import { addressOf } from './source.ts';

const MAX_STREAMS = 256;
const MAX_REPORTED_ISSUES = 5;

export interface Dispatch {
  readonly gateway: Gateway;
  /** For the routes that need a role. The portal has none. */
  readonly guard: Guard;
  /** Of this listener's site. */
  readonly cookie: SessionCookie;
  /** Those that are open. */
  readonly streams: Set<EventStream>;
}

type Caller = Partial<Pick<Call, 'identity' | 'person'>>;

function beginRefusal(error: unknown, reply: FastifyReply): Problem {
  const problem = problemOf(error);
  if (problem.status === 500) reply.log.error({ err: error }, 'An API request failed');
  reply.removeHeader('content-disposition').removeHeader('content-length').code(problem.status);
  return problem;
}

export function sendProblem(error: unknown, _request: unknown, reply: FastifyReply): void {
  const problem = beginRefusal(error, reply);
  void reply.type(PROBLEM_TYPE).send(problem);
}

function sendProblemPage(error: unknown, _request: unknown, reply: FastifyReply): void {
  const problem = beginRefusal(error, reply);
  void reply.headers(PAGE_HEADERS).send(problemPage(problem));
}

function check(where: string, schema: z.ZodType | undefined, read: () => unknown): unknown {
  const result = schema?.safeParse(read());
  if (!result?.error) return result?.data;
  const issues = result.error.issues.slice(0, MAX_REPORTED_ISSUES);
  const causes = issues.map(({ path, message }) => (path.length > 0 ? `${path.join('.')}: ${message}` : message));
  throw new HttpError(400, `The ${where} is not valid. ${causes.join('; ')}`);
}

/** Whatever its content type: curl's default is a form's, and the check of `Origin` stops a forged form. */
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

/** An image on another site must not sign anyone in, nor may a browser's prefetch use up a link. */
function refuseUnlessOpened({ headers }: FastifyRequest): void {
  const { 'sec-fetch-dest': destination = 'document', 'sec-purpose': purpose } = headers;
  if (destination !== 'document' || purpose !== undefined) {
    throw new HttpError(403, 'Open this address as a page of its own');
  }
}

async function admit(
  dispatch: Dispatch,
  access: Access,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<Caller> {
  if (access === 'public') return {};
  if (access === 'person') return { person: await dispatch.cookie.admit(request) };
  return { identity: await dispatch.guard.admit(request, reply, access) };
}

function openStream({ guard, streams }: Dispatch, access: Access, reply: FastifyReply): EventStream {
  if (access === 'public' || access === 'person') throw new Error('Only a route that needs a role can stream');
  if (streams.size >= MAX_STREAMS) throw new HttpError(503, `This node serves ${MAX_STREAMS} streams already`);
  const stream = new EventStream(reply, () => guard.recheck(reply.request, access));
  streams.add(stream);
  stream.onClose(() => streams.delete(stream));
  return stream;
}

export function fastifyRoute(route: Route, dispatch: Dispatch): RouteOptions {
  const { gateway, cookie } = dispatch;
  const callers = new WeakMap<FastifyRequest, Caller>();

  async function handler(request: FastifyRequest, reply: FastifyReply): Promise<unknown> {
    // A body can take a minute to arrive, and its token or cookie may have ended meanwhile.
    const caller =
      request.body === undefined ? callers.get(request) : await admit(dispatch, route.access, request, reply);
    const { identity, person } = caller as Required<Caller>;
    const actor = (identity ?? person)?.name;
    let stream: EventStream | undefined;
    try {
      const params = check('path', route.params, () => request.params);
      const query = check('query', route.query, () => queryOf(request));
      const result = await route.handle({
        gateway,
        // The candidates for a short id are everyone's, so only operators may give one.
        params: identity ? await withWholeId(gateway, params, 'id', route.idOf) : params,
        query: identity ? await withWholeId(gateway, query, 'session', 'session') : query,
        body: check('body', route.body, () => jsonOf(request)),
        identity,
        person,
        actor,
        source: addressOf(request),
        cookie,
        request,
        reply,
        record: (action, detail) =>
          gateway.store.append({ type: 'admin.action', actor, action, detail, source: request.ip }),
        stream: () => (stream = openStream(dispatch, route.access, reply)),
      });
      if (reply.sent) return reply;
      reply.code(statusOf(route));
      if (result instanceof Redirect) return reply.header('location', result.location).send();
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
    ...(route.takesPolicy && { bodyLimit: MAX_POLICY_BYTES }),
    ...(route.isNavigation && { errorHandler: sendProblemPage }),
    // A HEAD would start a stream, use up a link, or be audited as an export, for nothing.
    exposeHeadRoute: route.access === 'public' && !route.isNavigation,
    // Before the body is read.
    async onRequest(request, reply) {
      if (route.isNavigation) refuseUnlessOpened(request);
      callers.set(request, await admit(dispatch, route.access, request, reply));
    },
    handler,
    ...(route.upgrade && {
      wsHandler(socket, request) {
        const person = callers.get(request)!.person!;
        route.upgrade!(socket, { gateway, person, source: addressOf(request), cookie, request });
      },
    }),
  };
}

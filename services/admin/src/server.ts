import { readFile } from 'node:fs/promises';
import type { AddressInfo, Socket } from 'node:net';
import { createSecureContext } from 'node:tls';
import { causeOf, type Config, type Gateway, listenError, StartupError } from '@sallyport/gateway';
import { formatHostPort } from '@sallyport/policy';
import Fastify, { type FastifyBaseLogger, type FastifyInstance, type FastifyReply } from 'fastify';
import { consoleFiles } from './console-files.ts';
import { type Dispatch, fastifyRoute } from './dispatch.ts';
import { Guard } from './guard.ts';
import { HttpError, PROBLEM_TYPE, problemOf } from './problems.ts';
import { ROUTES } from './routes/index.ts';

export interface AdminOptions {
  /** A pino logger. */
  readonly log: FastifyBaseLogger;
  /** The built console, to serve at `/`. */
  readonly consoleDir?: string | undefined;
}

export interface Admin {
  /** With the real port, and a host that this machine can dial. */
  readonly url: string;
  readonly port: number;
  /** Releases the port at once, ends streams, and gives other requests a moment to finish. It may be called again. */
  close(): Promise<void>;
}

const MAX_CONNECTIONS = 1024;
/** To receive a whole request. */
const REQUEST_TIMEOUT_MS = 60_000;
/** Without a byte either way. Verifying a large store is silent for a long time. */
const IDLE_TIMEOUT_MS = 30 * 60_000;
const TLS_HANDSHAKE_MS = 10_000;
const CLOSE_GRACE_MS = 2000;
const MAX_PARAMETER_LENGTH = 1024;

const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': "default-src 'none'; frame-ancestors 'none'",
  'cross-origin-opener-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
};
const LOOPBACK_OF: Record<string, string> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

async function readTls({ cert, key }: Config['admin']['tls']): Promise<{ cert: Buffer; key: Buffer } | undefined> {
  if (cert === undefined || key === undefined) return undefined;
  try {
    const files = { cert: await readFile(cert), key: await readFile(key) };
    createSecureContext(files);
    return files;
  } catch (error) {
    const { path = `${cert} and ${key}` } = error as NodeJS.ErrnoException;
    throw new StartupError('config', `admin.tls: cannot use ${path}: ${causeOf(error)}`, { cause: error });
  }
}

function sendProblem(error: unknown, _request: unknown, reply: FastifyReply): void {
  const problem = problemOf(error);
  if (problem.status === 500) reply.log.error({ err: error }, 'An API request failed');
  reply.removeHeader('content-disposition').removeHeader('content-length');
  void reply.code(problem.status).type(PROBLEM_TYPE).send(problem);
}

/** zod checks every route, and Fastify's own compilers take a twentieth of a second to load. */
function noCompiler(): never {
  throw new Error('Declare routes with route(), not with a JSON Schema');
}

function addRoutes(app: FastifyInstance, dispatch: Dispatch, consoleDir: string | undefined): void {
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body));
  app.setErrorHandler(sendProblem);
  const sendFile = consoleDir === undefined ? undefined : consoleFiles(consoleDir);
  // Done here, not in a not-found handler, which would read a stranger's body first.
  app.addHook('onRequest', async (request, reply) => {
    reply.headers(HEADERS);
    if (!request.is404) return undefined;
    const [path = ''] = request.url.split('?');
    if (path.startsWith('/v1/')) await dispatch.guard.admit(request, reply, 'metrics');
    else if (['GET', 'HEAD'].includes(request.method) && (await sendFile?.(path, reply))) return reply;
    const allowed = (['GET', 'POST', 'PUT', 'DELETE'] as const).filter((method) =>
      app.findRoute({ method, url: path }),
    );
    if (allowed.length === 0) throw new HttpError(404, `There is nothing at ${path}. See /v1/openapi.json.`);
    reply.header('allow', allowed.join(', '));
    throw new HttpError(405, `${path} takes ${allowed.join(', ')}`);
  });
  for (const route of Object.values(ROUTES).flat()) app.route(fastifyRoute(route, dispatch));
}

export async function serveAdmin(gateway: Gateway, { log, consoleDir }: AdminOptions): Promise<Admin> {
  const { listen, tls } = gateway.config.admin;
  const files = await readTls(tls);
  const app = Fastify({
    ...(files && { https: { ...files, handshakeTimeout: TLS_HANDSHAKE_MS } }),
    // Fastify notes each request and its own address at `info`.
    loggerInstance: log.child({}, { level: log.level === 'info' ? 'warn' : log.level }),
    requestTimeout: REQUEST_TIMEOUT_MS,
    connectionTimeout: IDLE_TIMEOUT_MS,
    routerOptions: { maxParamLength: MAX_PARAMETER_LENGTH, ignoreTrailingSlash: true },
    frameworkErrors: sendProblem,
    schemaController: { compilersFactory: { buildValidator: noCompiler, buildSerializer: noCompiler } },
  }) as unknown as FastifyInstance;
  const dispatch: Dispatch = { gateway, guard: new Guard(gateway), streams: new Set() };
  addRoutes(app, dispatch, consoleDir);
  app.server.maxConnections = MAX_CONNECTIONS;
  const sockets = new Set<Socket>();
  app.server.on('connection', (socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));

  await app.listen(listen).catch((error: unknown) => {
    throw listenError('admin.listen', formatHostPort(listen.host, listen.port), error);
  });
  const { port } = app.server.address() as AddressInfo;
  const url = `${files ? 'https' : 'http'}://${formatHostPort(LOOPBACK_OF[listen.host] ?? listen.host, port)}`;

  async function stop(): Promise<void> {
    for (const stream of dispatch.streams) stream.end('This node is shutting down');
    const cutOff = setTimeout(() => sockets.forEach((socket) => socket.destroy()), CLOSE_GRACE_MS);
    await app.close();
    clearTimeout(cutOff);
  }
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => (closing ??= stop());
  gateway.attach({ port, url, release: () => void close() });
  return { url, port, close };
}

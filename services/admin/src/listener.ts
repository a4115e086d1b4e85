// What the admin listener and the portal share: TLS, limits, headers, errors, pages, and how they stop.
import { readFile } from 'node:fs/promises';
import type { AddressInfo, Server, Socket } from 'node:net';
import { createSecureContext } from 'node:tls';
import { causeOf, type Config, type Gateway, listenError, type Site, StartupError } from '@sallyport/gateway';
import { formatHostPort, type HostPort, networkMatcher } from '@sallyport/policy';
import Fastify, { type FastifyBaseLogger, type FastifyInstance, type FastifyRequest } from 'fastify';
import { consoleFiles } from './console-files.ts';
import { type Dispatch, fastifyRoute, sendProblem } from './dispatch.ts';
import { Guard } from './guard.ts';
import { HttpError } from './problems.ts';
import type { Route } from './route.ts';
import { SessionCookie } from './session-cookie.ts';
import { sourceOf } from './source.ts';
import { refuseBodiesClearly } from './unread-body.ts';

export interface AdminOptions {
  /** A pino logger. */
  readonly log: FastifyBaseLogger;
  /** The built console, to serve at `/`. It holds the portal's pages too. */
  readonly consoleDir?: string | undefined;
}

export interface Listening {
  /** With the real port, and a host that this machine can dial. */
  readonly url: string;
  readonly port: number;
  /** Releases the port at once, ends streams, and gives other requests a moment to finish. It may be called again. */
  close(): Promise<void>;
}

export interface ListenerLimits {
  readonly connections: number;
  /** From one IPv4 address or IPv6 /64. Default: any share of `connections`. */
  readonly connectionsPerSource?: number;
  /** It also bounds the requests that a client can have under way by pipelining. Default: no limit. */
  readonly requestsPerConnection?: number;
  readonly bodyBytes: number;
  /** To receive a whole request. */
  readonly requestMs: number;
  /** Between two requests. */
  readonly keepAliveMs: number;
  /** Without a byte either way. */
  readonly idleMs: number;
}

export interface ListenerPlan {
  readonly site: Site;
  readonly address: HostPort;
  readonly limits: ListenerLimits;
  readonly routes: Readonly<Record<string, readonly Route[]>>;
}

/** One that does not listen yet. It has none of the routes that take a WebSocket. */
export interface Listener {
  readonly app: FastifyInstance;
  readonly dispatch: Dispatch;
  /** Lets a connection outlast `close`, as a session outlasts the SSH port in a drain. */
  spare(socket: Socket): void;
  /** Takes the port, and tells the gateway of it. */
  listen(): Promise<Listening>;
}

const TLS_HANDSHAKE_MS = 10_000;
/** How often Node looks for requests that are overdue. */
const TIMEOUT_CHECK_MS = 5000;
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
/** Where the configuration has each site's settings. */
const SECTIONS = { console: 'admin', portal: 'portal' } as const;

async function readTls(config: Config, site: Site): Promise<{ cert: Buffer; key: Buffer } | undefined> {
  const { cert, key } = config[SECTIONS[site]].tls;
  if (cert === undefined || key === undefined) return undefined;
  try {
    const files = { cert: await readFile(cert), key: await readFile(key) };
    createSecureContext(files);
    return files;
  } catch (error) {
    const { path = `${cert} and ${key}` } = error as NodeJS.ErrnoException;
    throw new StartupError('config', `${SECTIONS[site]}.tls: cannot use ${path}: ${causeOf(error)}`, { cause: error });
  }
}

/** Paths and queries hold one-time tokens and the provider's codes, so the log gets a request's route instead. */
function requestLog(log: FastifyBaseLogger, site: Site): FastifyBaseLogger {
  const req = ({ method, routeOptions, ip }: FastifyRequest): object => ({ method, route: routeOptions.url, ip });
  // Fastify notes each request and its own address at `info`.
  const level = log.level === 'info' ? 'warn' : log.level;
  return log.child({ site }, { level, serializers: { req }, redact: ['err.rawPacket'] });
}

/** zod checks every route, and Fastify's own compilers take a twentieth of a second to load. */
function noCompiler(): never {
  throw new Error('Declare routes with route(), not with a JSON Schema');
}

function addRoutes(app: FastifyInstance, dispatch: Dispatch, plan: ListenerPlan, consoleDir?: string): void {
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body));
  app.setErrorHandler(sendProblem);
  refuseBodiesClearly(app);
  const sendFile = consoleDir === undefined ? undefined : consoleFiles(consoleDir, plan.site);
  const isAdmin = plan.site === 'console';
  // Done here, not in a not-found handler, which would read a stranger's body first.
  app.addHook('onRequest', async (request, reply) => {
    reply.headers(HEADERS);
    if (!request.is404) return undefined;
    const [path = ''] = request.url.split('?');
    const isApi = path.startsWith('/v1/');
    if (isApi && isAdmin) await dispatch.guard.admit(request, reply, 'metrics');
    const allowed = (['GET', 'POST', 'PUT', 'DELETE'] as const).filter((method) =>
      app.findRoute({ method, url: path }),
    );
    if (allowed.length > 0) {
      reply.header('allow', allowed.join(', '));
      throw new HttpError(405, `${path} takes ${allowed.join(', ')}`);
    }
    if (!isApi && ['GET', 'HEAD'].includes(request.method) && (await sendFile?.(path, reply))) return reply;
    throw new HttpError(404, `There is nothing at ${path}.${isAdmin ? ' See /v1/openapi.json.' : ''}`);
  });
  for (const route of Object.values(plan.routes).flat()) if (!route.upgrade) app.route(fastifyRoute(route, dispatch));
}

/** Closes each connection beyond the limits. Gives the open ones. */
function limitConnections(
  server: Server,
  { connections, connectionsPerSource }: ListenerLimits,
  isProxy: (address: string) => boolean,
): Set<Socket> {
  const sockets = new Set<Socket>();
  const counts = new Map<string, number>();
  server.maxConnections = connections;
  server.on('connection', (socket) => {
    const source = sourceOf(socket);
    const count = counts.get(source) ?? 0;
    if (count >= (connectionsPerSource ?? connections) && !isProxy(socket.remoteAddress ?? ''))
      return void socket.destroy();
    counts.set(source, count + 1);
    sockets.add(socket);
    socket.once('close', () => {
      sockets.delete(socket);
      const left = counts.get(source)! - 1;
      if (left > 0) counts.set(source, left);
      else counts.delete(source);
    });
  });
  return sockets;
}

export async function createListener(gateway: Gateway, plan: ListenerPlan, options: AdminOptions): Promise<Listener> {
  const { site, address, limits } = plan;
  const files = await readTls(gateway.config, site);
  const timeouts = { headersTimeout: limits.requestMs, connectionsCheckingInterval: TIMEOUT_CHECK_MS };
  const proxies = site === 'portal' ? gateway.config.portal.proxyFrom : [];
  const isProxy = networkMatcher(proxies);
  const app = Fastify({
    trustProxy: proxies.length > 0 && ((hop) => isProxy(hop)),
    ...(files ? { https: { ...files, ...timeouts, handshakeTimeout: TLS_HANDSHAKE_MS } } : { http: timeouts }),
    loggerInstance: requestLog(options.log, site),
    bodyLimit: limits.bodyBytes,
    requestTimeout: limits.requestMs,
    keepAliveTimeout: limits.keepAliveMs,
    connectionTimeout: limits.idleMs,
    maxRequestsPerSocket: limits.requestsPerConnection ?? 0,
    routerOptions: { maxParamLength: MAX_PARAMETER_LENGTH, ignoreTrailingSlash: true },
    frameworkErrors: sendProblem,
    schemaController: { compilersFactory: { buildValidator: noCompiler, buildSerializer: noCompiler } },
  }) as unknown as FastifyInstance;
  const dispatch: Dispatch = {
    gateway,
    guard: new Guard(gateway),
    cookie: new SessionCookie(gateway, site),
    streams: new Set(),
  };
  addRoutes(app, dispatch, plan, options.consoleDir);
  const sockets = limitConnections(app.server, limits, isProxy);

  // With TLS, a request's socket is not the one that was accepted.
  const spared = new Set<string>();
  const peerOf = ({ localAddress, remoteAddress, remotePort }: Socket): string =>
    `${localAddress} ${remoteAddress} ${remotePort}`;
  function spare(socket: Socket): void {
    const peer = peerOf(socket);
    spared.add(peer);
    socket.once('close', () => spared.delete(peer));
  }

  async function stop(): Promise<void> {
    for (const stream of dispatch.streams) stream.end('This node is shutting down');
    const graceIsOver = Promise.withResolvers<void>();
    const cutOff = setTimeout(() => {
      for (const socket of sockets) if (!spared.has(peerOf(socket))) socket.destroy();
      if (spared.size > 0) graceIsOver.resolve();
    }, CLOSE_GRACE_MS);
    await Promise.race([app.close(), graceIsOver.promise]);
    clearTimeout(cutOff);
  }
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => (closing ??= stop());

  async function listen(): Promise<Listening> {
    await app.listen(address).catch((error: unknown) => {
      throw listenError(`${SECTIONS[site]}.listen`, formatHostPort(address.host, address.port), error);
    });
    const { port } = app.server.address() as AddressInfo;
    const url = `${files ? 'https' : 'http'}://${formatHostPort(LOOPBACK_OF[address.host] ?? address.host, port)}`;
    gateway.attach({ site, port, url, release: () => void close() });
    return { url, port, close };
  }
  return { app, dispatch, spare, listen };
}

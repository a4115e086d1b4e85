// The routes of the portal that take a WebSocket.
import type { IncomingMessage } from 'node:http';
import { fastifyRoute } from '../dispatch.ts';
import type { Listener } from '../listener.ts';
import type { Route } from '../route.ts';
import { TERMINAL_LIMITS } from './terminal/limits.ts';

/**
 * An upgraded socket has none of the server's timeouts. Nothing would ever close one whose upgrade is pipelined behind
 * an unanswered request, and a refused one would stay until its body has come.
 */
function isAlone({ headers, socket }: IncomingMessage): boolean {
  const hasBody = 'transfer-encoding' in headers || Number(headers['content-length'] ?? 0) > 0;
  return !hasBody && !Reflect.get(socket, '_httpMessage');
}

/** Unless they may upgrade, they are plain routes, and no WebSocket library is loaded. */
export async function addSocketRoutes(portal: Listener, all: readonly Route[], mayUpgrade: boolean): Promise<void> {
  const { app, dispatch } = portal;
  const routes = all.filter((route) => route.upgrade);
  if (!mayUpgrade) return routes.forEach((route) => app.route(fastifyRoute(route, dispatch)));

  const { default: websocket } = await import('@fastify/websocket');
  // Any other request stays a plain one, such as that of a client which offers HTTP/2.
  const shouldUpgradeCallback = (request: IncomingMessage): boolean =>
    request.method === 'GET' &&
    request.headers.upgrade?.toLowerCase() === 'websocket' &&
    routes.some(({ path }) => path === request.url) &&
    isAlone(request);
  Object.assign(app.server, { shouldUpgradeCallback });
  await app.register(async (scope) => {
    await scope.register(websocket, {
      options: { maxPayload: TERMINAL_LIMITS.messageBytes, perMessageDeflate: false, clientTracking: false },
      // They end with their sessions, which outlast the listener in a drain.
      preClose: async () => undefined,
      errorHandler(err, socket, request) {
        // For a bad frame, the library has begun to close with the right status.
        if (socket.readyState !== socket.OPEN) return;
        request.log.error({ err }, 'A WebSocket failed');
        socket.terminate();
      },
    });
    scope.websocketServer.on('connection', (_socket, request) => portal.spare(request.socket));
    for (const route of routes) scope.route(fastifyRoute(route, dispatch));
  });
}

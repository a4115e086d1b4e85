// Terminals in the browser.
import * as z from 'zod';
import { route } from '../../route.ts';
import { terminalsOf } from './open-terminals.ts';

export const terminalRoutes = [
  route({
    id: 'openTerminal',
    method: 'GET',
    path: '/v1/me/terminal',
    access: 'person',
    summary: 'As a WebSocket, [a terminal](browser-terminal.md). As a plain request, whether terminals are `enabled`',
    response: z.object({ enabled: z.boolean() }),
    upgrade: (socket, call) => terminalsOf(call.gateway).accept(socket, call),
    handle: ({ gateway }) => ({ enabled: gateway.config.portal.terminal }),
  }),
];

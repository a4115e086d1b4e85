// Terminals in the browser.
import { route } from '../../route.ts';
import { enterableTerminals, terminalOffer } from '../../shapes/browser-terminal.ts';
import { terminalsOf } from './open-terminals.ts';
import { enterableBy } from './sharing.ts';

export const terminalRoutes = [
  route({
    id: 'openTerminal',
    method: 'GET',
    path: '/v1/me/terminal',
    access: 'person',
    summary: 'As a WebSocket, [a terminal](browser-terminal.md). As a plain request, whether terminals are `enabled`',
    response: terminalOffer,
    upgrade: (socket, call) => terminalsOf(call.gateway).accept(socket, call),
    handle: ({ gateway: { config, policy } }) => ({
      enabled: config.portal.terminal,
      sharing: policy.current.policy.hasSharing,
    }),
  }),
  route({
    id: 'listMyTerminals',
    method: 'GET',
    path: '/v1/me/terminals',
    access: 'person',
    summary: 'The terminals of others that they may watch, join or moderate. Those that wait for moderators come first',
    response: enterableTerminals,
    handle: enterableBy,
  }),
];

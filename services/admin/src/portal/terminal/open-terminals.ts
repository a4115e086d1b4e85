import type { WebSocket } from '@fastify/websocket';
import type { Gateway } from '@sallyport/gateway';
import type { SocketCall } from '../../route.ts';
import { TransferSlots } from '../files/slots.ts';
import { BrowserTerminal } from './browser-terminal.ts';
import { TERMINAL_LIMITS } from './limits.ts';

/** The browser terminals of one node, by person. */
class OpenTerminals {
  readonly #byPerson = new Map<string, Set<BrowserTerminal>>();
  readonly #transferSlots = new TransferSlots();

  accept(socket: WebSocket, call: SocketCall): void {
    const { name } = call.person;
    const terminal = new BrowserTerminal(socket, call, this.#transferSlots);
    const own = this.#byPerson.get(name) ?? new Set();
    if (own.size >= TERMINAL_LIMITS.perPerson) {
      return terminal.page.close({ reason: `You may have ${own.size} terminals open in browsers. Close one first` });
    }
    this.#byPerson.set(name, own.add(terminal));
    // Until then it may hold output that the page has not read.
    socket.once('close', () => {
      own.delete(terminal);
      if (own.size === 0) this.#byPerson.delete(name);
    });
  }
}

const ofGateways = new WeakMap<Gateway, OpenTerminals>();

export function terminalsOf(gateway: Gateway): OpenTerminals {
  if (!ofGateways.has(gateway)) ofGateways.set(gateway, new OpenTerminals());
  return ofGateways.get(gateway)!;
}

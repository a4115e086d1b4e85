import type { WebSocket } from '@fastify/websocket';
import type { SocketCall } from '../../route.ts';
import { TERMINAL_LIMITS } from './limits.ts';
import { type Ending, type GatewayMessage, type PageMessage, pageMessage } from '../../shapes/browser-terminal.ts';
import { threadShare } from './thread-share.ts';

/** RFC 6455 §7.4.1. */
const NORMAL_CLOSURE = 1000;

/** The page broke the protocol. A handler throws it to end the terminal with these words. */
export class PageError extends Error {}

export interface PageHandlers {
  message(message: PageMessage): void;
  data(lane: number, bytes: Buffer): void;
  /** A handler has thrown, or the page is at fault. */
  failed(error: unknown): void;
}

function parse(text: string): PageMessage {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    throw new PageError('A text message is not JSON');
  }
  const { data, error } = pageMessage.safeParse(json);
  if (data) return data;
  const [{ path, message }] = error.issues as [(typeof error.issues)[number]];
  throw new PageError(`A message is not valid. ${[...path, message].join(': ')}`);
}

/** The WebSocket to one page: its messages, its limits, and whether the page is still there. */
export class PageSocket {
  unansweredPingLimit: number = TERMINAL_LIMITS.unansweredPings;
  readonly #socket: WebSocket;
  readonly #handlers: PageHandlers;
  readonly #closed = new AbortController();
  readonly #pinger: NodeJS.Timeout;
  readonly #sent = (): void => void this.#unsent--;
  #unsent = 0;
  #unansweredPings = 0;

  constructor(socket: WebSocket, { person, request }: SocketCall, handlers: PageHandlers) {
    this.#socket = socket;
    this.#handlers = handlers;
    this.#pinger = setInterval(() => this.#ping(), TERMINAL_LIMITS.pingMs).unref();
    socket.on('message', (data, isBinary) => this.#take(data as Buffer, isBinary));
    socket.on('error', () => this.#stop()).on('close', () => this.#stop());
    threadShare.meter(person.name, request.raw.socket, socket);
  }

  /** Aborted once nothing more is sent or taken. */
  get closed(): AbortSignal {
    return this.#closed.signal;
  }

  #take(data: Buffer, isBinary: boolean): void {
    if (this.closed.aborted) return;
    this.#unansweredPings = 0;
    try {
      if (!isBinary) this.#handlers.message(parse(data.toString()));
      else if (data.length > 1) this.#handlers.data(data[0]!, data.subarray(1));
      else throw new PageError('A binary message is empty');
    } catch (error) {
      this.#handlers.failed(error);
    }
  }

  /** A browser answers the protocol's own pings even for a frozen page, so the page's script must answer these. */
  #ping(): void {
    if (this.#unansweredPings++ < this.unansweredPingLimit) this.send({ type: 'ping' });
    else this.close({ reason: 'The page stopped answering' });
  }

  /** A client could acknowledge output that it never reads. */
  #checkBacklog(): void {
    const { unsentBytes, unsentMessages } = TERMINAL_LIMITS;
    if (this.#socket.bufferedAmount <= unsentBytes && this.#unsent <= unsentMessages) return;
    this.#socket.terminate();
    this.#stop();
  }

  #write(data: string | Buffer): void {
    if (this.closed.aborted) return;
    this.#unsent++;
    this.#socket.send(data, this.#sent);
    this.#checkBacklog();
  }

  send(message: GatewayMessage): void {
    this.#write(JSON.stringify(message));
  }

  sendData(lane: number, bytes: Uint8Array): void {
    this.#write(Buffer.concat([Uint8Array.of(lane), bytes]));
  }

  close(ending: Ending): void {
    if (this.closed.aborted) return;
    this.send({ type: 'closed', ...ending });
    this.#socket.close(NORMAL_CLOSURE);
    this.#stop();
  }

  #stop(): void {
    if (this.closed.aborted) return;
    clearInterval(this.#pinger);
    if (this.#socket.readyState !== this.#socket.CLOSED) {
      const cutOff = setTimeout(() => this.#socket.terminate(), TERMINAL_LIMITS.closeMs).unref();
      this.#socket.once('close', () => clearTimeout(cutOff));
    }
    this.#closed.abort();
  }
}

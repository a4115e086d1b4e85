import { once } from 'node:events';
import { type OnReadOpts, Socket, createConnection } from 'node:net';
import type { Duplex } from 'node:stream';
import { SshError, printable } from '../errors.ts';
import { type Clock, positive, systemClock } from '../transport/settings.ts';

const DEFAULT_DIAL_TIMEOUT_MS = 30_000;
const MAX_PORT = 65_535;
const READ_BYTES = 128 * 1024;

let readBuffer: Buffer | undefined;

/** A TCP address, or the path of a Unix socket. */
export type Endpoint = { readonly host: string; readonly port: number } | { readonly path: string };

export interface DialOptions {
  readonly signal?: AbortSignal;
  readonly dialTimeout?: number;
  readonly clock?: Clock;
}

/** The system's code → ours, and what to tell a person. */
const CAUSES: Record<string, readonly [code: string, why: string]> = {
  ENOTFOUND: ['HOST_NOT_FOUND', 'the name is unknown'],
  EAI_AGAIN: ['HOST_NOT_FOUND', 'the name server does not answer'],
  ECONNREFUSED: ['CONNECTION_REFUSED', 'nothing listens there'],
  ENOENT: ['CONNECTION_REFUSED', 'there is no such socket'],
  EHOSTUNREACH: ['HOST_UNREACHABLE', 'there is no route to the host'],
  ENETUNREACH: ['HOST_UNREACHABLE', 'there is no route to its network'],
  ETIMEDOUT: ['TIMEOUT', 'it does not answer'],
};

export function showEndpoint(endpoint: Endpoint): string {
  if ('path' in endpoint) return printable(endpoint.path);
  return printable(`${endpoint.host.includes(':') ? `[${endpoint.host}]` : endpoint.host}:${endpoint.port}`);
}

/** A copy with nothing but the address. A listener may have port 0 for any port, and an empty host for all addresses. */
export function checkEndpoint(endpoint: Endpoint, use: 'dial' | 'listen'): Endpoint {
  const { host, port, path }: { host?: unknown; port?: unknown; path?: unknown } = endpoint ?? {};
  if (typeof path === 'string' && path !== '') return { path };
  const least = use === 'dial' ? 1 : 0;
  const isPort = typeof port === 'number' && Number.isInteger(port) && port >= least && port <= MAX_PORT;
  if (isPort && typeof host === 'string' && host.length >= least) return { host, port };
  throw new SshError('INVALID_ARGUMENT', 'caller', `Give a host and a port from ${least} to ${MAX_PORT}, or a path`);
}

/** Runs `dial` with a signal that also aborts at the deadline. */
export async function dialInTime<Result>(
  to: Endpoint,
  { signal, dialTimeout = DEFAULT_DIAL_TIMEOUT_MS, clock = systemClock }: DialOptions,
  dial: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  signal?.throwIfAborted();
  const controller = new AbortController();
  const cancel = (): void => controller.abort(signal!.reason);
  const message = `Cannot connect to ${showEndpoint(to)}: no answer within ${dialTimeout / 1000} s`;
  const expire = (): void => controller.abort(new SshError('TIMEOUT', 'peer', message));
  const timer = clock.setTimeout(expire, positive('dialTimeout', dialTimeout));
  signal?.addEventListener('abort', cancel);
  try {
    return await dial(controller.signal);
  } finally {
    clock.clearTimeout(timer);
    signal?.removeEventListener('abort', cancel);
  }
}

function createSocket(to: Endpoint, onread?: OnReadOpts): Socket {
  return createConnection({ ...to, noDelay: true, allowHalfOpen: true, onread });
}

/** A paused socket for a transport, which keeps no chunk: all of this thread's read into one buffer. */
export function createTransportSocket(to: Endpoint): Socket {
  const buffer = (readBuffer ??= Buffer.allocUnsafeSlow(READ_BYTES));
  const callback = (count: number): boolean => {
    socket.emit('data', buffer.subarray(0, count));
    return true;
  };
  const socket = createSocket(to, { buffer, callback });
  return socket.pause();
}

/** Connects from this machine. The socket stays writable after the other side's end. */
export function dialSocket(to: Endpoint, options: DialOptions = {}, open = createSocket): Promise<Socket> {
  return dialInTime(to, options, async (signal) => {
    const socket = open(to);
    try {
      await once(socket, 'connect', { signal });
      return socket;
    } catch (cause) {
      socket.destroy();
      signal.throwIfAborted();
      const { code: systemCode = '', message } = cause as NodeJS.ErrnoException;
      const [code, why] = CAUSES[systemCode] ?? ['DIAL_FAILED', message || systemCode];
      throw new SshError(code, 'peer', `Cannot connect to ${showEndpoint(to)}: ${why}`, { cause });
    }
  });
}

/** Joins two streams. An end passes through alone; a cut on one side cuts the other, with a reset where TCP has one. */
export function splice(first: Duplex, second: Duplex): void {
  for (const [from, to] of [
    [first, second],
    [second, first],
  ] as const) {
    const closed = (): void => {
      if (to.destroyed) return;
      if (!from.readableEnded && to instanceof Socket && to.remotePort && !to.writableEnded) to.resetAndDestroy();
      else if (!from.readableEnded || to.writableFinished) to.destroy();
      else to.once('finish', () => to.destroy());
    };
    from.on('error', () => {}).pipe(to);
    if (from.destroyed) closed();
    else from.once('close', closed);
  }
}

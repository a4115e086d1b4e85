import { once } from 'node:events';
import { type Socket, createServer } from 'node:net';
import type { ChannelStream } from '../channel/stream.ts';
import { payloads } from '../channel/payloads.ts';
import type { Abortable, Connection } from '../connection/connection.ts';
import type { IncomingChannel } from '../connection/multiplexer.ts';
import { SshError, asSshError } from '../errors.ts';
import { type Endpoint, checkEndpoint, dialSocket, showEndpoint, splice } from './dial.ts';
import type { Invitations } from './invitations.ts';

/** A listener, here or on the server. It ends with its client. */
export interface Forward<At extends Endpoint = Endpoint> extends AsyncDisposable {
  /** Where it listens, with the port that was chosen if 0 was asked for. */
  readonly address: At extends { readonly path: string } ? { path: string } : { host: string; port: number };
  /** Stops listening. Connections that are open go on. */
  close(): Promise<void>;
}

export interface ForwardOptions {
  /** Told of each connection that could not be made. The forward goes on. */
  onError?(error: SshError): void;
}

/** Where a forwarded TCP connection came from, as its side claims. */
export interface Origin {
  readonly host: string;
  readonly port: number;
}

const UNKNOWN_ORIGIN: Origin = { host: '127.0.0.1', port: 0 };

function forwardAt(address: Endpoint, stop: () => Promise<void>): Forward {
  let stopped: Promise<void> | undefined;
  const close = (): Promise<void> => (stopped ??= stop());
  return { address, close, [Symbol.asyncDispose]: close };
}

/** RFC 4254 §7.2, and OpenSSH's form for Unix sockets. */
export async function openDirect(
  connection: Connection,
  to: Endpoint,
  { signal, origin = UNKNOWN_ORIGIN }: Abortable & { readonly origin?: Origin | undefined },
): Promise<ChannelStream> {
  const target = checkEndpoint(to, 'dial');
  const local = 'direct-streamlocal@openssh.com';
  const [type, data] =
    'path' in target
      ? [local, payloads[local].encode({ ...target, originHost: '', originPort: 0 })]
      : [
          'direct-tcpip',
          payloads['direct-tcpip'].encode({ ...target, originHost: origin.host, originPort: origin.port }),
        ];
  return (await connection.openChannel(type, data, { signal })).stream();
}

/** Listens here. `stops` holds a function that ends the listener, for as long as there is one. */
export async function listenHere(
  connection: Connection,
  stops: Set<() => void>,
  route: { readonly at: Endpoint; readonly to: Endpoint },
  { onError }: ForwardOptions,
): Promise<Forward> {
  const at = checkEndpoint(route.at, 'listen');
  const to = checkEndpoint(route.to, 'dial');
  const carry = (socket: Socket): void => {
    const origin = socket.remoteAddress ? { host: socket.remoteAddress, port: socket.remotePort! } : undefined;
    socket.on('error', () => {});
    openDirect(connection, to, { origin }).then(
      (stream) => splice(socket, stream),
      (error: SshError) => {
        socket.destroy();
        onError?.(error);
      },
    );
  };
  const server = createServer({ allowHalfOpen: true, pauseOnConnect: true, noDelay: true }, carry);
  try {
    await once(server.listen(at), 'listening');
  } catch (cause) {
    const message = `Cannot listen on ${showEndpoint(at)}: ${(cause as Error).message}`;
    throw new SshError('LISTEN_FAILED', 'local', message, { cause });
  }
  server.on('error', (error) => onError?.(asSshError(error, 'LISTEN_FAILED', 'local')));
  const stop = (): void => void (stops.delete(stop) && server.close());
  stops.add(stop);
  if (connection.states.transport === 'closed') {
    stop();
    throw (await connection.closed) ?? new SshError('CONNECTION_CLOSED', 'caller', 'The connection has been closed');
  }
  const address = 'path' in at ? at : { host: at.host, port: (server.address() as { port: number }).port };
  return forwardAt(address, async () => stop());
}

function requestFor(at: Endpoint): { type: string; data: Buffer } {
  const local = 'streamlocal-forward@openssh.com';
  if ('path' in at) return { type: local, data: payloads[local].encode(at) };
  return { type: 'tcpip-forward', data: payloads['tcpip-forward'].encode(at) };
}

/** Undefined unless the channel is a connection to the listener at `at`. */
function arrivalAt(at: Endpoint, { type, data }: IncomingChannel): { origin?: Origin } | undefined {
  if ('path' in at) {
    return type === 'forwarded-streamlocal@openssh.com' && payloads[type].decode(data).path === at.path
      ? {}
      : undefined;
  }
  if (type !== 'forwarded-tcpip') return undefined;
  const { host, port, originHost, originPort } = payloads[type].decode(data);
  return host === at.host && port === at.port ? { origin: { host: originHost, port: originPort } } : undefined;
}

/** RFC 4254 §7.1: has the server listen, and gives `take` each channel that it opens for that. */
export async function listenThere(
  connection: Connection,
  invitations: Invitations,
  wanted: Endpoint,
  take: (open: IncomingChannel, origin: Origin | undefined) => void,
): Promise<Forward> {
  let at = checkEndpoint(wanted, 'listen');
  const { type, data } = requestFor(at);
  // The first connection can come in the same chunk as the reply that names its port.
  let early: IncomingChannel[] | undefined = 'port' in at && at.port === 0 ? [] : undefined;
  const withdraw = invitations.add((open) => {
    if (early && open.type === 'forwarded-tcpip') return early.push(open) > 0;
    const arrival = arrivalAt(at, open);
    if (arrival) take(open, arrival.origin);
    return arrival !== undefined;
  });
  try {
    const reply = await connection.request(type, data);
    if (!reply) throw new SshError('REQUEST_REFUSED', 'peer', `The server refused to listen on ${showEndpoint(at)}`);
    if (early) at = { ...at, ...payloads['tcpip-forward-reply'].decode(reply) };
  } catch (error) {
    withdraw();
    throw error;
  } finally {
    const waiting = early ?? [];
    early = undefined;
    for (const open of waiting) if (!invitations.take(open)) open.refuse('prohibited', 'No such channel was asked for');
  }
  return forwardAt(at, async () => {
    withdraw();
    // A connection that has ended has no listeners left.
    await connection.request(`cancel-${type}`, requestFor(at).data).catch(() => undefined);
  });
}

/** Confirms the channel only once `to` has answered. */
export function carryTo(to: Endpoint, open: IncomingChannel, { onError }: ForwardOptions): void {
  dialSocket(to).then(
    (socket) => splice(socket, open.accept().stream()),
    (error: SshError) => {
      open.refuse('connect-failed', 'The destination cannot be reached');
      onError?.(error);
    },
  );
}

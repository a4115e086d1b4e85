import type { Duplex } from 'node:stream';
import { abortable } from '../abortable.ts';
import type { Abortable } from '../connection/connection.ts';
import { SshError } from '../errors.ts';
import { transportSettings } from '../transport/settings.ts';
import { Client } from './client.ts';
import { type Endpoint, checkEndpoint, createTransportSocket, dialInTime, dialSocket } from './dial.ts';
import { ClientRole, type LoginOptions } from './role.ts';

/** `signal` gives up on connecting. It has no effect afterwards. */
export interface ConnectOptions extends LoginOptions, Abortable {
  /** Where to connect, and the name that `verifyHost` is asked about. */
  readonly host: string;
  /** Default: 22. */
  readonly port?: number;
  /** A jump host, which dials for us. Closing the new client leaves it open. */
  readonly via?: Client;
  /** Speak over this stream, and dial nothing. */
  readonly stream?: Duplex;
  /** How long the name lookup and the TCP connection may take, in milliseconds. Default: 30 s. */
  readonly dialTimeout?: number;
}

function dial(to: Endpoint, options: ConnectOptions): Promise<Duplex> {
  // A bad option is reported before any server is bothered.
  transportSettings('client', options);
  const { via } = options;
  if (!via) return dialSocket(to, options, createTransportSocket);
  return dialInTime(to, options, (signal) => via.dial(to, { signal }));
}

/**
 * Connects, checks the host's key and logs in.
 *
 * @example
 * await using client = await connect({ host: 'web1', user: 'deploy', auth: [key], verifyHost: knownHosts() });
 */
export async function connect(options: ConnectOptions): Promise<Client> {
  const { host, port = 22, signal } = options;
  signal?.throwIfAborted();
  if (options.stream && options.via) throw new SshError('INVALID_ARGUMENT', 'caller', 'Give via or stream, not both');
  const to = options.stream ? undefined : checkEndpoint({ host, port }, 'dial');
  const role = new ClientRole({ host, port }, options);
  const stream = options.stream ?? (await dial(to!, options));
  let client: Client;
  try {
    client = new Client(stream, options, role);
  } catch (error) {
    if (to) stream.destroy();
    throw error;
  }
  await abortable(role.ready, signal, () => client.close('Cancelled', 'auth-cancelled'));
  return client;
}

import { createConnection } from 'node:net';
import type { Duplex } from 'node:stream';
import { abortable } from '../channel/replies.ts';
import type { Abortable } from '../connection/connection.ts';
import { Client } from './client.ts';
import { ClientRole, type LoginOptions } from './role.ts';

export interface ConnectOptions extends LoginOptions, Abortable {
  /** Where to connect, and the name that `verifyHost` is asked about. */
  readonly host: string;
  /** Default: 22. */
  readonly port?: number;
  /** Speak over this stream, and dial nothing. */
  readonly stream?: Duplex;
}

/** Connects, checks the host's key and logs in. */
export async function connect(options: ConnectOptions): Promise<Client> {
  const { host, port = 22, signal } = options;
  signal?.throwIfAborted();
  const role = new ClientRole({ host, port }, options);
  const client = new Client(options.stream ?? createConnection({ host, port, noDelay: true }), options, role);
  await abortable(role.ready, signal, () => client.close('Cancelled', 'auth-cancelled'));
  return client;
}

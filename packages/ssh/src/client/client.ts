import type { Duplex } from 'node:stream';
import { Connection } from '../connection/connection.ts';
import type { ClientRole, LoginOptions } from './role.ts';

/** A connection that has logged in. */
export class Client extends Connection {
  /** @internal */
  constructor(stream: Duplex, options: LoginOptions, role: ClientRole) {
    super(stream, options, role);
  }
}

import type { Duplex } from 'node:stream';
import { type Actor, createActor } from 'xstate';
import type { AuthHandlers, AuthProgress } from '../auth/handlers.ts';
import { ServerAuth } from '../auth/server-auth.ts';
import { serverAuthMachine } from '../auth/server-machine.ts';
import type { IncomingRequest } from '../channel/replies.ts';
import { Connection, type ConnectionOptions, type ConnectionRole } from '../connection/connection.ts';
import { PROVE_HOST_KEYS, announceHostKeys, proveHostKeys } from '../connection/host-keys.ts';
import type { IncomingChannel, Multiplexer } from '../connection/multiplexer.ts';
import { ProtocolError, SshError } from '../errors.ts';
import type { HostIdentity } from '../kex/exchange.ts';
import type { PrivateKey } from '../keys/private-key.ts';
import type { Signer } from '../keys/signer.ts';
import { positive } from '../transport/settings.ts';
import type { Transport } from '../transport/transport.ts';

const DEFAULT_MAX_AUTH_FAILURES = 6;

export interface ServerOptions extends ConnectionOptions {
  /** The first key of each type is used. The others are only announced, so that clients learn them ahead of a change. */
  readonly hostKeys: readonly (PrivateKey | Signer)[];
  readonly auth: AuthHandlers;
  /** The failed attempts after which the client is disconnected. Default: 6. */
  readonly maxAuthFailures?: number;
  /** Whether clients are told of all host keys once they have logged in. Default: true. */
  readonly announceHostKeys?: boolean;
  /** Called before any channel or request arrives. */
  onAuthenticated?(result: AuthProgress): void;
}

class ServerRole implements ConnectionRole {
  readonly identity: HostIdentity;
  readonly #options: ServerOptions;
  #auth: ServerAuth | undefined;
  #unproven: Map<string, PrivateKey | Signer> | undefined;
  #noMoreSessions = false;

  constructor(options: ServerOptions) {
    if (!options.hostKeys?.length || !options.auth) {
      throw new SshError('INVALID_ARGUMENT', 'caller', 'A server needs hostKeys and auth');
    }
    positive('maxAuthFailures', options.maxAuthFailures ?? DEFAULT_MAX_AUTH_FAILURES);
    this.identity = { role: 'server', keys: options.hostKeys };
    this.#options = options;
  }

  authenticate(transport: Transport, done: () => void): Actor<typeof serverAuthMachine> {
    this.#auth = new ServerAuth(transport, {
      handlers: this.#options.auth,
      maxFailures: this.#options.maxAuthFailures ?? DEFAULT_MAX_AUTH_FAILURES,
      raise: (event) => actor.send(event),
      succeeded: (result) => {
        this.#auth = undefined;
        done();
        this.#options.onAuthenticated?.(result);
      },
    });
    const actor: Actor<typeof serverAuthMachine> = createActor(serverAuthMachine, { input: this.#auth });
    return actor;
  }

  authenticated(multiplexer: Multiplexer): void {
    // Cisco's client drops the connection on this request.
    if (this.#options.announceHostKeys === false || multiplexer.transport.peerVersion.includes('-Cisco-1.')) return;
    announceHostKeys(multiplexer, this.#options.hostKeys);
  }

  request(request: IncomingRequest, { transport }: Multiplexer): boolean {
    if (request.type === PROVE_HOST_KEYS) {
      const unproven = (this.#unproven ??= new Map(
        this.#options.hostKeys.map((key) => [key.publicKey.fingerprint, key]),
      ));
      transport.guard(() => proveHostKeys(transport, request, unproven));
      return true;
    }
    if (request.type !== 'no-more-sessions@openssh.com') return false;
    this.#noMoreSessions = true;
    request.reply(true);
    return true;
  }

  channel(open: IncomingChannel): boolean {
    if (!this.#noMoreSessions || open.type !== 'session') return false;
    throw new ProtocolError('UNEXPECTED_MESSAGE', 'A session was opened after no-more-sessions');
  }

  closed(): void {
    this.#auth?.abandon();
  }
}

/**
 * Serves SSH on a stream: a socket, or a channel of another connection.
 *
 * @example
 * net.createServer({ noDelay: true }, (socket) => {
 *   serve(socket, { hostKeys: [key], auth: { publickey: ({ key }) => (key.equals(alice) ? 'accept' : 'reject') }, onChannel });
 * });
 */
export function serve(stream: Duplex, options: ServerOptions): Connection {
  return new Connection(stream, options, new ServerRole(options));
}

import { type Actor, createActor } from 'xstate';
import { ClientAuth, type Credential, type CredentialChooser, methodOf } from '../auth/client-auth.ts';
import { clientAuthMachine } from '../auth/client-machine.ts';
import type { IncomingRequest } from '../channel/replies.ts';
import type { ConnectionOptions, ConnectionRole } from '../connection/connection.ts';
import { ANNOUNCE_HOST_KEYS, provenHostKeys } from '../connection/host-keys.ts';
import type { IncomingChannel, Multiplexer } from '../connection/multiplexer.ts';
import { ProtocolError, SshError, asSshError } from '../errors.ts';
import type { HostIdentity } from '../kex/exchange.ts';
import type { HostAddress, HostVerifier } from '../keys/host-verifier.ts';
import type { PublicKey } from '../keys/public-key.ts';
import type { Transport } from '../transport/transport.ts';

export interface LoginOptions extends ConnectionOptions {
  readonly user: string;
  /** Tried in order, each once, among the methods that the server takes. A function picks each one in turn. */
  readonly auth: readonly Credential[] | CredentialChooser;
  /** Decides whether the host's key is the right one, before any credential is sent. */
  readonly verifyHost: HostVerifier;
  /** Sends the first key exchange packet unasked, which saves a round trip if the server prefers what we do. */
  readonly guessKex?: boolean;
  /** Each line that the server sends before the key exchange, as it sent it. The last is its version. */
  onGreeting?(line: string): void;
  /** The server's text before login, as it sent it: pass it through `printable` before showing it. */
  onBanner?(text: string): void;
  /** Gets all the host's keys, each proven, if the server announces them. Store them to follow a key change. */
  onHostKeys?(keys: readonly PublicKey[]): unknown;
}

/** What the client role adds to a connection. */
export class ClientRole implements ConnectionRole {
  readonly identity: HostIdentity;
  /** Settles when the login succeeds or the connection ends. */
  readonly ready: Promise<void>;
  /** Takes the channels that the server opens for our forwards, and returns whether it did. */
  channel: (open: IncomingChannel) => boolean = () => false;
  readonly #options: LoginOptions;
  #settle!: { resolve(): void; reject(error: SshError): void };
  #announced = false;

  constructor(peer: HostAddress, options: LoginOptions) {
    const { verifyHost } = options;
    if (typeof verifyHost !== 'function') {
      throw new SshError('INVALID_ARGUMENT', 'caller', 'verifyHost is required: use knownHosts() or pinnedKeys()');
    }
    const credentials = typeof options.auth === 'function' ? [] : options.auth;
    if (typeof options.user !== 'string' || !Array.isArray(credentials)) {
      throw new SshError('INVALID_ARGUMENT', 'caller', 'user must be a string, and auth a list of credentials');
    }
    credentials.forEach(methodOf);
    this.#options = options;
    this.ready = new Promise((resolve, reject) => (this.#settle = { resolve, reject }));
    this.identity = {
      role: 'client',
      knownTypes: verifyHost.keyTypes?.(peer) ?? [],
      async verify(key) {
        try {
          if ((await verifyHost(key, peer)) === true) return;
        } catch (error) {
          throw asSshError(error, 'HOST_KEY_REFUSED', 'caller');
        }
        throw new ProtocolError(
          'HOST_KEY_REFUSED',
          `The host key ${key.fingerprint} is not trusted`,
          'host-key-not-verifiable',
        );
      },
    };
  }

  greeting(line: string): void {
    this.#options.onGreeting?.(line);
  }

  authenticate(transport: Transport, succeeded: () => void): Actor<typeof clientAuthMachine> {
    const { user, auth: credentials, onBanner: banner } = this.#options;
    const input = new ClientAuth(transport, {
      user,
      credentials,
      banner,
      succeeded,
      sent: () => actor.send({ type: 'sent' }),
    });
    const actor: Actor<typeof clientAuthMachine> = createActor(clientAuthMachine, { input });
    return actor;
  }

  authenticated(): void {
    this.#settle.resolve();
  }

  request(request: IncomingRequest, multiplexer: Multiplexer): boolean {
    if (request.type !== ANNOUNCE_HOST_KEYS) return false;
    const { onHostKeys } = this.#options;
    request.reply(false);
    if (onHostKeys && !this.#announced) {
      this.#announced = true;
      multiplexer.guard(async () => {
        const keys = await provenHostKeys(multiplexer, request.data);
        if (keys) await onHostKeys(keys);
      });
    }
    return true;
  }

  closed(error: SshError): void {
    this.#settle.reject(error);
  }
}

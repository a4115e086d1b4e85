// Opens every connection to PostgreSQL: to the host that takes writes, and with TLS wherever that host offers it.
import { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import pg from 'pg';
import { isLocal, warningFor, weakest, type Transport } from './postgres-transport.ts';
import type { PostgresUrl, Server } from './postgres-url.ts';

/** node-postgres gives this error no code. */
const NO_TLS_OFFERED = 'The server does not support SSL connections';
/** SQLSTATE invalid_authorization_specification, which pg_hba.conf causes. A wrong password has another. */
const NOT_ADMITTED = '28000';

interface Link {
  readonly server: Server;
  readonly socket: Socket;
  readonly transport: Transport;
}

/** Whether the server has no TLS for us. A timeout, a reset or a wrong password is no reason to go without. */
function refusesTls({ message, code = '' }: NodeJS.ErrnoException): boolean {
  return message === NO_TLS_OFFERED || code === NOT_ADMITTED || code === 'EPROTO' || code.startsWith('ERR_SSL_');
}

/** The message of a failed system call repeats the host, which only a server's `label` may show. */
function causeOf(error: unknown): string {
  const { syscall, code, message } = error as NodeJS.ErrnoException;
  if (error instanceof AggregateError) return [...new Set(error.errors.map(causeOf))].join(', ');
  return syscall ? `${syscall} ${code}` : message.replace(/; if the root CA .*/, '. Name its CA with sslrootcert=FILE');
}

function protectionOf(client: pg.Client, ssl: pg.ClientConfig['ssl']): Transport['tls'] {
  const { encrypted, authorized } = client.connection.stream as Partial<TLSSocket>;
  const options = typeof ssl === 'object' ? ssl : {};
  if (!encrypted) return 'none';
  if (!authorized || options.rejectUnauthorized === false) return 'unverified';
  return options.checkServerIdentity ? 'verify-ca' : 'verify-full';
}

async function requireWritable(client: pg.Client): Promise<void> {
  const { rows } = await client.query<{ transaction_read_only: string }>('show transaction_read_only');
  if (rows[0]?.transaction_read_only !== 'off') throw new Error('it is a standby, or read-only');
}

export class Connector {
  readonly #url: PostgresUrl;
  readonly #defaults: pg.ClientConfig;
  readonly #warn: (message: string) => void;
  readonly #links = new Set<Link>();
  /** Where the last connection went. It is tried first, so that a dead host before it costs its timeout only once. */
  #current: Server;
  #lastWarning: string | undefined;
  #closed = false;

  /** The URL's own parameters take precedence over `defaults`. */
  constructor(url: PostgresUrl, defaults: pg.ClientConfig, warn: (message: string) => void) {
    this.#url = url;
    this.#defaults = defaults;
    this.#warn = warn;
    this.#current = url.servers[0]!;
  }

  /** The least protected of the connections that are open. */
  get transport(): Transport | undefined {
    return weakest([...this.#links].map((link) => link.transport));
  }

  /** Rejects with what went wrong at each host. */
  async connect(overrides: pg.ClientConfig = {}): Promise<pg.Client> {
    const config = { ...this.#defaults, ...this.#url.settings(), ...overrides };
    const failures: string[] = [];
    for (const server of new Set([this.#current, ...this.#url.servers])) {
      try {
        return await this.#connectTo(server, config);
      } catch (error) {
        failures.push(`${server.label}: ${causeOf(error)}`);
      }
      if (this.#closed) break;
    }
    throw new Error(failures.join('; '));
  }

  /** A search that is under way stops after its present host. */
  close(): void {
    this.#closed = true;
  }

  /** Only a URL that says nothing of TLS may end up without it, so a failed verification never does. */
  async #connectTo(server: Server, config: pg.ClientConfig): Promise<pg.Client> {
    const deadline = AbortSignal.timeout(this.#url.connectTimeoutMs);
    const open = (ssl: pg.ClientConfig['ssl']): Promise<pg.Client> => this.#open(server, { ...config, ssl }, deadline);
    if (config.ssl !== undefined) return open(config.ssl);
    if (server.host.startsWith('/')) return open(false);
    try {
      return await open({ rejectUnauthorized: false });
    } catch (error) {
      if (deadline.aborted || (error as NodeJS.ErrnoException).syscall) throw error;
      if (!refusesTls(error as Error))
        throw new Error(`${causeOf(error)} (TLS was tried; sslmode=disable leaves it out)`, { cause: error });
      return open(false).catch((plainError: unknown) => {
        const [withTls, without] = [causeOf(error), causeOf(plainError)];
        throw withTls === NO_TLS_OFFERED || withTls === without
          ? plainError
          : new Error(`${withTls}, and then ${without}`);
      });
    }
  }

  async #open(server: Server, config: pg.ClientConfig, deadline: AbortSignal): Promise<pg.Client> {
    const { servers, connectTimeoutMs } = this.#url;
    const socket = new Socket();
    const client = new pg.Client({ ...config, host: server.host, port: server.port, stream: () => socket });
    // A lost connection also fails the statement that is under way or comes next, which is where it is reported.
    client.on('error', () => {});
    let address: string | null = null;
    socket.once('connect', () => {
      if (!server.host.startsWith('/')) address = socket.remoteAddress ?? server.host;
    });
    const giveUp = (): void => void socket.destroy(new Error(`no answer within ${connectTimeoutMs / 1000} s`));
    deadline.addEventListener('abort', giveUp);
    try {
      await client.connect();
      // A lone host that is read-only for a while can still answer reads.
      if (servers.length > 1) await requireWritable(client);
    } catch (error) {
      socket.destroy();
      throw error;
    } finally {
      deadline.removeEventListener('abort', giveUp);
    }
    const tls = protectionOf(client, config.ssl);
    this.#adopt({ server, socket, transport: { server: server.label, address, tls, local: isLocal(address) } });
    return client;
  }

  #adopt(link: Link): void {
    this.#current = link.server;
    // After a failover, the former primary would answer with old data, or not at all.
    for (const other of this.#links) {
      if (other.server === link.server) continue;
      this.#links.delete(other);
      other.socket.destroy(new Error(`the primary is now ${link.server.label}`));
    }
    this.#links.add(link);
    link.socket.once('close', () => this.#links.delete(link));
    const warning = warningFor(link.transport);
    if (warning !== undefined && warning !== this.#lastWarning) this.#warn(warning);
    this.#lastWarning = warning;
  }
}

// Reads a `postgres://` URL. The list of hosts is read here, as libpq does; all else is left to node-postgres' parser.
import type pg from 'pg';
import { parse, type ConnectionOptions } from 'pg-connection-string';
import { StoreError } from '../errors.ts';

const DEFAULT_PORT = '5432';
const DEFAULT_CONNECT_TIMEOUT_MS = 3000;
/** For all hosts together. A store thread that is silent for a minute is taken for hung. */
const MAX_SEARCH_MS = 30_000;
const MAX_HOSTS = 10;

const URL_PARTS = /^(postgres(?:ql)?:\/\/(?:[^/?#]*@)?)([^/?#]*)(.*)$/s;
const HOST_AND_PORT = /^(?:\[([^\]]+)\]|([^:[\]]*))(?::([^:]*))?$/;
/** Takes the place of the hosts, of which the parser can read only one. */
const STAND_IN = 'hosts.invalid';
/** node-postgres 8 reads these as `verify-full`, and says that its next version will not. */
const VERIFYING_MODES = ['prefer', 'require', 'verify-ca'];
const ENVIRONMENT_MODES: Record<string, pg.ClientConfig['ssl']> = {
  disable: false,
  'no-verify': { rejectUnauthorized: false },
  ...Object.fromEntries([...VERIFYING_MODES, 'verify-full'].map((mode) => [mode, true])),
};
/** The values of `target_session_attrs` that a primary satisfies. */
const PRIMARY_ATTRIBUTES = ['any', 'read-write', 'primary', 'prefer-standby'];

export interface Server {
  /** A name, an IP address, or the directory of a Unix socket. */
  readonly host: string;
  readonly port: number;
  /** How messages name it. */
  readonly label: string;
}

export interface PostgresUrl {
  readonly servers: readonly Server[];
  /** For each server. */
  readonly connectTimeoutMs: number;
  /** Reads the certificate files anew. `ssl` is undefined when neither the URL nor the environment speaks of TLS. */
  settings(): pg.ClientConfig;
}

/** Never quotes the URL: in one that is malformed, any part may be the password. */
function invalid(problem: string): StoreError {
  return new StoreError('INVALID', `The database's URL ${problem}`);
}

function malformed(): StoreError {
  return invalid('is malformed. Write host:port or [IPv6]:port, and percent-encode any of / ? # @ % in the password');
}

function parseSettings(url: string): ConnectionOptions {
  try {
    return parse(url);
  } catch (error) {
    if (error instanceof TypeError || error instanceof URIError) throw malformed();
    throw invalid(`cannot be used: ${(error as Error).message}`);
  }
}

function withVerifyFull(url: string): string {
  const [beforeFragment = ''] = url.split('#');
  const query = new URLSearchParams(/\?(.*)/s.exec(beforeFragment)?.[1]);
  const last = (name: string): string => query.getAll(name).at(-1) ?? '';
  const verifies = VERIFYING_MODES.includes(last('sslmode')) && last('uselibpqcompat') !== 'true';
  return verifies ? `${beforeFragment}&sslmode=verify-full` : url;
}

function tlsOf({ ssl }: ConnectionOptions): pg.ClientConfig['ssl'] {
  if (ssl === undefined || ssl === '') return ENVIRONMENT_MODES[process.env.PGSSLMODE ?? ''];
  if (typeof ssl !== 'string') return ssl as pg.ClientConfig['ssl'];
  if (ssl === 'no-verify') return { rejectUnauthorized: false };
  if (ssl === 'false') return false;
  throw invalid('has an unknown value for ssl. Write sslmode=verify-full');
}

function readAuthority(authority: string): { hosts: string; ports: string } {
  const entries = authority.split(',').map((entry) => HOST_AND_PORT.exec(entry.trim()));
  try {
    return {
      hosts: entries.map((entry) => decodeURIComponent(entry![1] ?? entry![2]!)).join(),
      ports: entries.map((entry) => entry![3] ?? '').join(),
    };
  } catch {
    throw malformed();
  }
}

function readServers(authority: string, query: ConnectionOptions, mayHoldPassword: boolean): Server[] {
  const written = readAuthority(authority);
  const { PGHOST = '', PGPORT = '' } = process.env;
  const hosts = (query.host === STAND_IN ? written.hosts || PGHOST : query.host!).split(',');
  const ports = (query.port || written.ports || PGPORT).split(',');
  if (hosts.length > MAX_HOSTS) throw invalid(`has more than ${MAX_HOSTS} hosts`);
  if (ports.length > 1 && ports.length !== hosts.length) {
    throw invalid(`has ${ports.length} ports for ${hosts.length} hosts. Give one port, or one for each host`);
  }
  return hosts.map((name, index) => {
    const host = name.trim() || 'localhost';
    const port = Number(ports[ports.length > 1 ? index : 0] || DEFAULT_PORT);
    if (!Number.isInteger(port) || port < 1 || port > 65_535) throw malformed();
    const label = mayHoldPassword ? `host ${index + 1}` : `${host.includes(':') ? `[${host}]` : host}:${port}`;
    return { host, port, label };
  });
}

/** For libpq, 0 is no limit. Here every wait has one. */
function readTimeout({ connect_timeout: written }: ConnectionOptions): number {
  const seconds = Number(String(written ?? 0).replace(/s$/, ''));
  if (Number.isNaN(seconds)) throw invalid('has a connect_timeout that is not a number of seconds');
  return seconds > 0 ? seconds * 1000 : DEFAULT_CONNECT_TIMEOUT_MS;
}

export function readPostgresUrl(url: string): PostgresUrl {
  const [, start, authority = '', rest = ''] = URL_PARTS.exec(url) ?? [];
  if (start === undefined) throw malformed();
  const withoutHosts = withVerifyFull(start + STAND_IN + rest);
  const query = parseSettings(withoutHosts);
  tlsOf(query);
  if (!PRIMARY_ATTRIBUTES.includes(String(query.target_session_attrs || 'any'))) {
    throw invalid('has a target_session_attrs that no primary meets. The store must write: use read-write');
  }
  // A bare / ? or # in the password ends the hosts early, and what looks like a host is then a part of it.
  const servers = readServers(authority, query, rest.includes('@'));
  return {
    servers,
    connectTimeoutMs: Math.min(readTimeout(query), Math.floor(MAX_SEARCH_MS / servers.length)),
    settings() {
      const settings = parseSettings(withoutHosts);
      return { ...(settings as pg.ClientConfig), ssl: tlsOf(settings) };
    },
  };
}

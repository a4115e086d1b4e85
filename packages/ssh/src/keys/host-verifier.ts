import { readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import type { Awaitable } from '../awaitable.ts';
import { SshError, printable } from '../errors.ts';
import { checkCertificate } from './certificate-check.ts';
import { malformedKey } from './errors.ts';
import { CERTIFICATE_TYPES } from './key-types.ts';
import { type KnownHost, SSH_PORT, knownHostName, parseKnownHosts } from './known-hosts.ts';
import { toPublicKey } from './public-key-file.ts';
import type { PublicKey } from './public-key.ts';

/** About 100,000 hosts with three keys each. */
const MAX_KNOWN_HOSTS_BYTES = 128 * 1024 * 1024;
const DEFAULT_FILES = ['~/.ssh/known_hosts', '/etc/ssh/ssh_known_hosts'];

/** The host and port as the caller named them, before any DNS lookup. */
export interface HostAddress {
  readonly host: string;
  readonly port: number;
}

/** Decides whether `key` belongs to the host. It refuses by returning false, or by throwing an SshError that says why. */
export type HostVerifier = ((key: PublicKey, peer: HostAddress) => Awaitable<boolean>) & {
  /** The key blob types that it could accept from this host, so that the client asks for those first. */
  keyTypes?(peer: HostAddress): readonly string[];
};

/** Reads its file anew for each question, so that a revocation counts at once, but parses it only when it changed. */
class KnownHostsFile {
  readonly path: string;
  #cache: { content: Buffer; parsed: ReturnType<typeof parseKnownHosts> } | undefined;

  constructor(path: string) {
    this.path = path.startsWith('~/') ? homedir() + path.slice(1) : path;
  }

  read(): ReturnType<typeof parseKnownHosts> {
    try {
      const size = statSync(this.path, { throwIfNoEntry: false })?.size;
      if (size === undefined) return { entries: [], problems: [] };
      if (size > MAX_KNOWN_HOSTS_BYTES) throw new Error(`it has over ${MAX_KNOWN_HOSTS_BYTES} bytes`);
      const content = readFileSync(this.path);
      if (!this.#cache?.content.equals(content)) this.#cache = { content, parsed: parseKnownHosts(content) };
      const lost = this.#cache.parsed.problems.find(({ error }) => error.code === 'REVOCATION_UNREADABLE');
      if (lost) throw new Error(`line ${lost.line}: ${lost.error.message}`);
      return this.#cache.parsed;
    } catch (cause) {
      throw new SshError('KNOWN_HOSTS_UNREADABLE', 'caller', `Cannot use ${this.path}: ${(cause as Error).message}`, {
        cause,
      });
    }
  }
}

interface Located {
  readonly key: PublicKey;
  /** `path:line`. */
  readonly place: string;
  /** The port that the line was found under. */
  readonly port: number;
}

interface HostRecord {
  readonly keys: Located[];
  readonly authorities: PublicKey[];
  readonly revoked: Located[];
  readonly unreadablePlaces: string[];
}

/** As in OpenSSH, lines without a port also serve other ports, though not their plain keys once the port has its own. */
function lookUp(files: readonly KnownHostsFile[], peer: HostAddress): HostRecord {
  const contents = files.map((file) => ({ path: file.path, ...file.read() }));
  const find = (marker: KnownHost['marker'], port: number): Located[] =>
    contents.flatMap(({ path, entries }) =>
      entries
        .filter((entry) => entry.marker === marker && entry.matches({ host: peer.host, port }))
        .map(({ key, line }) => ({ key, place: `${path}:${line}`, port })),
    );
  const ports = [...new Set([peer.port, SSH_PORT])];
  const ownKeys = find(undefined, peer.port);
  return {
    keys: ownKeys.length > 0 || peer.port === SSH_PORT ? ownKeys : find(undefined, SSH_PORT),
    authorities: ports.flatMap((port) => find('cert-authority', port)).map(({ key }) => key),
    revoked: ports.flatMap((port) => find('revoked', port)),
    unreadablePlaces: contents.flatMap(({ path, problems }) => problems.map(({ line }) => `${path}:${line}`)),
  };
}

function describeOffer(key: PublicKey, peer: HostAddress): string {
  return `${printable(knownHostName(peer))} offers the ${key.plain.type} key ${key.fingerprint}`;
}

function keyChanged(key: PublicKey, peer: HostAddress, expected: string): SshError {
  const advice = 'Either the host has a new key or someone is intercepting the connection: find out which first';
  return new SshError('HOST_KEY_CHANGED', 'peer', `${describeOffer(key, peer)}, and not ${expected}. ${advice}`);
}

function verifyKnownHost(files: readonly KnownHostsFile[], key: PublicKey, peer: HostAddress): true {
  const { keys, authorities, revoked, unreadablePlaces } = lookUp(files, peer);
  const authority = key.certificate?.authority;
  const revocation = revoked.find((entry) => entry.key.plain.equals(key.plain) || authority?.equals(entry.key));
  if (revocation) {
    const subject = authority?.equals(revocation.key) ? 'whose authority' : 'which';
    throw new SshError(
      'HOST_KEY_REVOKED',
      'peer',
      `${describeOffer(key, peer)}, ${subject} is revoked at ${revocation.place}`,
    );
  }
  if (keys.some((entry) => entry.key.equals(key.plain))) return true;
  if (authority && authorities.some((trusted) => trusted.equals(authority))) {
    checkCertificate(key, { role: 'host', principal: peer.host, authorities });
    return true;
  }
  const known = keys.find((entry) => entry.key.type === key.plain.type) ?? keys[0];
  // A key that the host has on port 22 says nothing against another server on another port.
  if (known?.port === peer.port) throw keyChanged(key, peer, `${known.key.fingerprint} from ${known.place}`);
  const hints = [
    authorities.length > 0 ? ' It has no certificate from the authority listed for it.' : '',
    unreadablePlaces.length > 0 ? ` The line at ${unreadablePlaces[0]} could not be read.` : '',
  ];
  const paths = files.map((file) => file.path).join(' or ');
  const message = `${describeOffer(key, peer)}, which is not in ${paths}.${hints.join('')} Confirm the fingerprint, then add the key`;
  throw new SshError('HOST_KEY_UNKNOWN', 'caller', message);
}

/**
 * Trusts what OpenSSH `known_hosts` files trust; by default the user's and the system's. A missing file counts as empty,
 * and nothing is ever added. It refuses with `HOST_KEY_UNKNOWN`, `HOST_KEY_CHANGED`, `HOST_KEY_REVOKED`,
 * `KNOWN_HOSTS_UNREADABLE` or an error of `checkCertificate`.
 *
 * @example
 * await connect({ host, user, auth: [key], verifyHost: knownHosts('~/.ssh/known_hosts') });
 */
export function knownHosts(...paths: string[]): HostVerifier {
  const files = (paths.length > 0 ? paths : DEFAULT_FILES).map((path) => new KnownHostsFile(path));
  return Object.assign((key: PublicKey, peer: HostAddress) => verifyKnownHost(files, key, peer), {
    keyTypes(peer: HostAddress): string[] {
      const { keys, authorities } = lookUp(files, peer);
      return [
        ...new Set([...(authorities.length > 0 ? CERTIFICATE_TYPES.keys() : []), ...keys.map(({ key }) => key.type)]),
      ];
    },
  });
}

function readPin(pin: PublicKey | Uint8Array | string): { fingerprint: string; type?: string } {
  if (typeof pin !== 'string' || !/^\s*(SHA256|MD5):/i.test(pin)) {
    const { fingerprint, type } = toPublicKey(pin).plain;
    return { fingerprint, type };
  }
  const digest = /^SHA256:([A-Za-z0-9+/]{43})=?$/i.exec(pin.trim())?.[1];
  if (!digest) throw malformedKey('A fingerprint is "SHA256:" and 43 characters, as "ssh-keygen -l" prints it');
  return { fingerprint: `SHA256:${digest}` };
}

/**
 * Trusts only these keys, given parsed, as `.pub` lines or as `SHA256:` fingerprints. A certificate counts as its plain
 * key. It refuses with `HOST_KEY_CHANGED`. A fingerprint does not tell the client which type of key to ask for, so
 * with a host that has several, pin the key itself or the fingerprints of all.
 */
export function pinnedKeys(...keys: (PublicKey | Uint8Array | string)[]): HostVerifier {
  if (keys.length === 0)
    throw new SshError('INVALID_ARGUMENT', 'caller', 'Give at least one key or fingerprint to pin');
  const pins = keys.map(readPin);
  const fingerprints = pins.map((pin) => pin.fingerprint);
  const types = [...new Set(pins.flatMap((pin) => pin.type ?? []))];
  const verify = (key: PublicKey, peer: HostAddress): true => {
    if (fingerprints.includes(key.fingerprint)) return true;
    throw keyChanged(key, peer, `the pinned ${fingerprints.join(' or ')}`);
  };
  return Object.assign(verify, { keyTypes: () => types });
}

// Destinations and binds: how a rule writes them, how a request gives them, and when the two meet.
import {
  ANY_V4,
  contains,
  type Ip,
  isGuarded,
  isGuardedNetwork,
  isLoopback,
  isPort,
  isUnspecified,
  LOCALHOST_V4,
  LOCALHOST_V6,
  type Network,
  parseHost,
  parseIp,
  readHost,
  readNetwork,
  readPort,
  splitHostPort,
} from '../values/address.ts';
import { compileGlob, foldCase, globMatches, isGlob } from '../values/glob.ts';
import { InvalidValue, quote } from '../problems.ts';
import type { Bind, Destination } from '../types.ts';

/** One item of `destinations` or `binds`. All kinds have one shape, which keeps the matching loop fast. */
export interface EndpointPattern {
  readonly kind: 'any' | 'localhost' | 'name' | 'network' | 'path';
  readonly lowPort: number;
  readonly highPort: number;
  readonly network: Network | undefined;
  /** The network holds guarded addresses only. */
  readonly outright: boolean;
  /** Tests a name or a path. */
  readonly fits: ((text: string) => boolean) | undefined;
}

/** A destination or bind of a request. */
export interface Endpoint {
  readonly path: string | undefined;
  readonly name: string | undefined;
  /** The address by which an allow rule may match. */
  readonly ip: Ip | undefined;
  /** Every address that it could turn out to be, by any of which a deny rule matches. */
  readonly mayBe: readonly Ip[] | 'anything';
  /** 0 for a path, and for a bind to any free port. */
  readonly port: number;
  /** What an allow rule must spell out. */
  readonly needs: 'nothing' | 'address' | 'address and port';
}

/** `sun_path` is shorter on every system; this only bounds the work. */
const MAX_PATH_LENGTH = 1024;
/** The lowest port that Linux, macOS or Windows hands out for port 0 by default. */
const FIRST_EPHEMERAL_PORT = 32_768;
const LOCAL_NAME = /(?:^|\.)localhost$|^(?:localhost[46]?(?:\.localdomain[46]?)?|ip6-localhost|ip6-loopback)$/;
const LOCALHOST = [LOCALHOST_V4, LOCALHOST_V6];

const NO_PATTERN = {
  kind: 'any',
  lowPort: 0,
  highPort: 0,
  network: undefined,
  outright: false,
  fits: undefined,
} as const;

/** Absolute, and with no second spelling: no `.`, `..` or empty step. */
function isPlainPath(path: string): boolean {
  return path.startsWith('/') && path.length <= MAX_PATH_LENGTH && !/\/\.{0,2}(?:\/|$)|\p{Cc}/u.test(path);
}

function readPathPattern(text: string): EndpointPattern {
  if (!isPlainPath(text)) throw new InvalidValue(`${quote(text)} must be a path without ".", ".." or an empty step`);
  const steps = text.split('/');
  const fits = (path: string): boolean => {
    const asked = path.split('/');
    return asked.length === steps.length && steps.every((step, index) => globMatches(step, asked[index] ?? ''));
  };
  return { ...NO_PATTERN, kind: 'path', fits: isGlob(text) ? fits : (path) => path === text };
}

function readHostPattern(text: string): Partial<EndpointPattern> {
  if (text === '*') return { kind: 'any' };
  if (isGlob(text)) {
    if (/^[\d.*?]*\d[\d.*?]*$/.test(text) || text.includes(':')) {
      throw new InvalidValue(`${quote(text)} would match names only: write addresses as a network, such as 10.0.0.0/8`);
    }
    if (parseHost(text.replace(/[*?]/g, 'z'))?.kind !== 'name') {
      throw new InvalidValue(`${quote(text)} is not a pattern of host names`);
    }
    return { kind: 'name', fits: compileGlob(foldCase(text).replace(/\.$/, '')) };
  }
  const host = text.includes('/') ? undefined : readHost(text);
  if (host?.host === 'localhost') return { kind: 'localhost' };
  if (host?.kind === 'name') return { kind: 'name', fits: compileGlob(host.host) };
  const network = readNetwork(text);
  return { kind: 'network', network, outright: isGuardedNetwork(network) };
}

export function readEndpointPattern(text: string, lowestPort: 0 | 1): EndpointPattern {
  if (text.startsWith('/')) return readPathPattern(text);
  const [host, ports] = splitHostPort(text);
  if (ports === undefined) {
    throw new InvalidValue(
      `${quote(text)} has no port: write HOST:PORT, HOST:LOW-HIGH or HOST:*, with IPv6 in brackets`,
    );
  }
  const [low = '', high = low] = ports === '*' ? [`${lowestPort}`, '65535'] : ports.split(/(?<=^\d+)-/);
  const [lowPort, highPort] = [readPort(low, lowestPort), readPort(high, lowestPort)];
  if (lowPort > highPort) throw new InvalidValue(`the port range ${quote(ports)} ends before it starts`);
  return { ...NO_PATTERN, ...readHostPattern(host), lowPort, highPort };
}

function socketEndpoint(path: string): Endpoint | string {
  if (!isPlainPath(path)) return 'the socket path must be absolute, without ".", ".." or an empty step';
  return { path, name: undefined, ip: undefined, mayBe: [], port: 0, needs: 'nothing' };
}

/** A name that nobody has resolved: only `localhost` and its like are known. */
function unresolvedEndpoint(name: string, port: number): Endpoint {
  const local = LOCAL_NAME.test(name);
  const ip = name === 'localhost' ? LOCALHOST_V4 : undefined;
  const mayBe = ip ? LOCALHOST : 'anything';
  return { path: undefined, name, ip, mayBe, port, needs: local ? 'address' : 'nothing' };
}

/**
 * Who resolves a name: the `gateway`, which must give the address; a `target`, out of our sight; or `nobody`, when the
 * question is about the name alone.
 */
export type Resolver = 'gateway' | 'target' | 'nobody';

/** Gives the endpoint, or why the destination can never be allowed. */
export function destinationEndpoint(destination: Destination, resolver: Resolver): Endpoint | string {
  if ('path' in destination) return socketEndpoint(destination.path);
  const { port, address } = destination;
  const host = parseHost(destination.host);
  if (!host || !isPort(port, 1)) return 'the destination is not a valid host and port';
  const literal = host.kind === 'name' ? undefined : host;
  const ip = address === undefined || resolver === 'target' ? literal : parseIp(address);
  if (literal && literal.host !== ip?.host) return 'the address is not the one that was asked for';
  if (!ip) {
    if (resolver === 'gateway') return 'the name has not been resolved to an address';
    const endpoint = unresolvedEndpoint(host.host, port);
    return resolver === 'nobody' && !endpoint.ip ? { ...endpoint, mayBe: [] } : endpoint;
  }
  const needs = destination.gatewayPort ? 'address and port' : isGuarded(ip) ? 'address' : 'nothing';
  // A connection to 0.0.0.0 or :: arrives on loopback.
  const mayBe = isUnspecified(ip) ? [ip, ...LOCALHOST] : [ip];
  return { path: undefined, name: literal ? undefined : host.host, ip, mayBe, port, needs };
}

/** Gives the endpoint, or why the bind can never be allowed. */
export function bindEndpoint(bind: Bind): Endpoint | string {
  if ('path' in bind) return socketEndpoint(bind.path);
  const { port } = bind;
  const host = bind.host === '' || bind.host === '*' ? ANY_V4 : parseHost(bind.host);
  if (!host || !isPort(port, 0)) return 'the bind is not a valid host and port';
  if (host.kind === 'name') return { ...unresolvedEndpoint(host.host, port), needs: 'nothing' };
  const mayBe = isUnspecified(host) ? 'anything' : [host];
  return { path: undefined, name: undefined, ip: host, mayBe, port, needs: 'nothing' };
}

export function patternAllows(pattern: EndpointPattern, endpoint: Endpoint): boolean {
  const { kind, network } = pattern;
  const { ip, needs, port } = endpoint;
  if (endpoint.path !== undefined) return kind === 'path' && pattern.fits?.(endpoint.path) === true;
  if (port < pattern.lowPort || port > pattern.highPort) return false;
  if (needs === 'address and port' && pattern.lowPort !== pattern.highPort) return false;
  if (kind === 'any') return needs === 'nothing';
  if (kind === 'name')
    return needs === 'nothing' && endpoint.name !== undefined && pattern.fits?.(endpoint.name) === true;
  if (!ip) return false;
  if (kind === 'localhost') return ip.host === LOCALHOST_V4.host || ip.host === LOCALHOST_V6.host;
  if (!network || !contains(network, ip)) return false;
  return needs === 'nothing' || (needs === 'address' ? pattern.outright : network.first === network.last);
}

export function patternDenies(pattern: EndpointPattern, endpoint: Endpoint): boolean {
  const { kind, network } = pattern;
  const { mayBe, port } = endpoint;
  if (endpoint.path !== undefined) return kind === 'path' && pattern.fits?.(endpoint.path) === true;
  const mayGetPort = port === 0 && pattern.highPort >= FIRST_EPHEMERAL_PORT;
  if (kind === 'path' || (!mayGetPort && (port < pattern.lowPort || port > pattern.highPort))) return false;
  if (kind === 'any') return true;
  if (kind === 'name') return endpoint.name !== undefined && pattern.fits?.(endpoint.name) === true;
  if (mayBe === 'anything') return true;
  for (const ip of mayBe) if (network ? contains(network, ip) : isLoopback(ip)) return true;
  return false;
}

/** Whether the pattern allows this unresolved name, or could once its address is known. */
export function patternMayAllow(pattern: EndpointPattern, endpoint: Endpoint): boolean {
  const byAddress = pattern.kind === 'network' || pattern.kind === 'localhost';
  return byAddress
    ? endpoint.port >= pattern.lowPort && endpoint.port <= pattern.highPort
    : patternAllows(pattern, endpoint);
}

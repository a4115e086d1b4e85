// How well a connection to PostgreSQL is protected on its way.
import { BlockList, isIPv6 } from 'node:net';

export interface Transport {
  /** The host as the URL names it, with its port. */
  server: string;
  /** The IP address that answered. Null for a Unix socket. */
  address: string | null;
  /** `verify-ca` checked the certificate's issuer, and `verify-full` its host name too. */
  tls: 'none' | 'unverified' | 'verify-ca' | 'verify-full';
  /** Whether it is a Unix socket or a loopback address. */
  local: boolean;
}

const WEAKEST_FIRST: readonly Transport['tls'][] = ['none', 'unverified', 'verify-ca', 'verify-full'];

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

/** Takes the address that was connected to, never a name: `localhost` may resolve to anything. */
export function isLocal(address: string | null): boolean {
  return address === null || LOOPBACK.check(address, isIPv6(address) ? 'ipv6' : 'ipv4');
}

export function weakest(transports: Iterable<Transport>): Transport | undefined {
  const strength = ({ tls, local }: Transport): number =>
    WEAKEST_FIRST.indexOf(tls) + (local ? WEAKEST_FIRST.length : 0);
  return [...transports].sort((a, b) => strength(a) - strength(b))[0];
}

export function warningFor({ server, address, tls, local }: Transport): string | undefined {
  if (local || tls !== 'none') return undefined;
  return (
    `The connection to PostgreSQL at ${server} (${address}) is plain text, without TLS: the network can read and ` +
    "change the audit and recordings. Turn on TLS at the server, and put sslmode=verify-full in the database's URL."
  );
}

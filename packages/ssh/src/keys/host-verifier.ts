import type { Awaitable } from '../algorithms/types.ts';
import type { PublicKey } from './public-key.ts';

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

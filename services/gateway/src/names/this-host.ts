import { networkInterfaces } from 'node:os';
import { networkMatcher, normalizeAddress, normalizeHost } from '@sallyport/policy';

const INTERFACES_MAX_AGE_MS = 5000;

/** Whoever dials one of these reaches their own machine. */
export const isSelfAddress: (address: string) => boolean = networkMatcher(['127.0.0.0/8', '0.0.0.0/8', '::1', '::']);

let interfaces = { at: -Infinity, addresses: new Set<string>() };

/** Reading them takes a descriptor. Without one the last reading stands, and there is always one from the node's start. */
export function ownAddresses(): ReadonlySet<string> {
  if (performance.now() - interfaces.at <= INTERFACES_MAX_AGE_MS) return interfaces.addresses;
  try {
    const all = Object.values(networkInterfaces()).flatMap((list) => list ?? []);
    interfaces = {
      at: performance.now(),
      addresses: new Set(all.flatMap((one) => normalizeAddress(one.address) ?? [])),
    };
  } catch (error) {
    if (interfaces.at === -Infinity) throw error;
  }
  return interfaces.addresses;
}

/** Whether the address leads to the gateway's own machine. */
export function isThisHost(address: string): boolean {
  return isSelfAddress(address) || ownAddresses().has(address);
}

export function isSelfName(host: string): boolean {
  const parsed = normalizeHost(host);
  return parsed?.kind === 'name' ? /(^|\.)localhost(\.|\d|$)|^ip6-lo/.test(parsed.host) : isSelfAddress(host);
}

import { lookup } from 'node:dns/promises';
import { networkInterfaces } from 'node:os';
import { networkMatcher, normalizeAddress, normalizeHost } from '@sallyport/policy';

const LOOKUP_TIMEOUT_MS = 10_000;
/** Lookups share Node's thread pool and cannot be cancelled, so a dead resolver must not gather them without end. */
const MAX_PENDING_LOOKUPS = 1024;
/** A name with more addresses is tried at these only. */
const MAX_ADDRESSES = 32;
const INTERFACES_MAX_AGE_MS = 5000;

/** Gives a name's addresses in their one spelling, IPv4 first, or rejects with the cause. An address gives itself. */
export type Resolver = (host: string) => Promise<string[]>;

const lookups = new Map<string, Promise<string[]>>();

export const resolveHost: Resolver = async (host) => {
  const literal = normalizeAddress(host);
  if (literal) return [literal];
  if (!lookups.has(host)) {
    if (lookups.size >= MAX_PENDING_LOOKUPS) throw new Error('too many names are waiting to be resolved');
    const found = lookup(host, { all: true, order: 'ipv4first' }).then(
      (answers) =>
        [...new Set(answers.flatMap(({ address }) => normalizeAddress(address) ?? []))].slice(0, MAX_ADDRESSES),
      (error: NodeJS.ErrnoException) => Promise.reject(new Error(`the name ${host} does not resolve (${error.code})`)),
    );
    lookups.set(
      host,
      found.finally(() => lookups.delete(host)),
    );
  }
  return within(LOOKUP_TIMEOUT_MS, lookups.get(host)!, `looking up ${host} took too long`);
};

export function within<Value>(milliseconds: number, promise: Promise<Value>, message: string): Promise<Value> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(message)), milliseconds);
    promise.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** Whoever dials one of these reaches their own machine. */
export const isSelfAddress: (address: string) => boolean = networkMatcher(['127.0.0.0/8', '0.0.0.0/8', '::1', '::']);

let interfaces = { at: -Infinity, addresses: new Set<string | undefined>() };

/** Whether the address leads to the gateway's own machine. */
export function isThisHost(address: string): boolean {
  if (isSelfAddress(address)) return true;
  if (performance.now() - interfaces.at > INTERFACES_MAX_AGE_MS) {
    const all = Object.values(networkInterfaces()).flatMap((list) => list ?? []);
    interfaces = { at: performance.now(), addresses: new Set(all.map((one) => normalizeAddress(one.address))) };
  }
  return interfaces.addresses.has(address);
}

export function isSelfName(host: string): boolean {
  const parsed = normalizeHost(host);
  return parsed?.kind === 'name' ? /(^|\.)localhost(\.|\d|$)|^ip6-lo/.test(parsed.host) : isSelfAddress(host);
}

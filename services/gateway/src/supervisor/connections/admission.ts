import ipaddr from 'ipaddr.js';
import type { Limits } from '../../link/settings.ts';

const FIRST_PENALTY_MS = 1000;
/** A source is forgiven one failure in this time. */
const FORGIVE_MS = 30_000;
/** Beyond this many, the source that failed longest ago is forgotten. */
const MAX_PENALISED_SOURCES = 65_536;
/** Strangers may hold this much of the process's descriptors. The rest is for sessions, the store and the API. */
const DESCRIPTOR_SHARE = 0.5;

export interface Rejection {
  readonly reason: 'penalty' | 'source-limit' | 'limit';
  readonly message: string;
}

/** An IPv4 address, or the /64 of an IPv6 address, since one site holds at least that. */
export function sourceGroup(address: string): string {
  if (!address.includes(':')) return address;
  return ipaddr.IPv6.parse(address).parts.slice(0, 4).join(':');
}

/** Which connections may try to log in: limits in all and by source, and penalties. The caller gives the time. */
export class Admission<Connection> {
  readonly #limits: Limits;
  readonly #descriptorLimit: () => number;
  readonly #evict: (connection: Connection) => void;
  /** For each source, its connections, oldest first. */
  readonly #pending = new Map<string, Set<Connection>>();
  readonly #groupOf = new Map<Connection, string>();
  readonly #penalties = new Map<string, { failures: number; at: number; until: number }>();

  constructor(limits: Limits, descriptorLimit: () => number, evict: (connection: Connection) => void) {
    this.#limits = limits;
    this.#descriptorLimit = descriptorLimit;
    this.#evict = evict;
  }

  get size(): number {
    return this.#groupOf.size;
  }

  get capacity(): number {
    return Math.min(this.#limits.unauthenticated, Math.floor(this.#descriptorLimit() * DESCRIPTOR_SHARE));
  }

  /** A load balancer is `trusted`: only the limit in all applies to it, until its header names the real source. */
  check(address: string, now: number, trusted = false): Rejection | undefined {
    const group = sourceGroup(address);
    const wait = (this.#penalties.get(group)?.until ?? 0) - now;
    const own = this.#pending.get(group)?.size ?? 0;
    if (!trusted && wait > 0) {
      return {
        reason: 'penalty',
        message: `Too many failed logins from your address. Wait ${Math.ceil(wait / 1000)} s`,
      };
    }
    if (!trusted && own >= this.#limits.unauthenticatedPerSource) {
      return { reason: 'source-limit', message: `Your address has ${own} connections that have not logged in` };
    }
    if (this.size < this.capacity || this.#makeRoom(own)) return undefined;
    return { reason: 'limit', message: 'The gateway has too many connections that have not logged in. Try again' };
  }

  /** Idle connections must not lock users out, so a source with fewer takes the place of one with more. */
  #makeRoom(own: number): boolean {
    let busiest: Set<Connection> | undefined;
    for (const connections of this.#pending.values()) {
      if (connections.size > (busiest?.size ?? own)) busiest = connections;
    }
    const [oldest] = busiest ?? [];
    if (oldest === undefined) return false;
    this.release(oldest);
    this.#evict(oldest);
    return true;
  }

  add(connection: Connection, address: string): void {
    const group = sourceGroup(address);
    this.#groupOf.set(connection, group);
    this.#pending.set(group, (this.#pending.get(group) ?? new Set()).add(connection));
  }

  release(connection: Connection): void {
    const group = this.#groupOf.get(connection);
    if (group === undefined) return;
    const connections = this.#pending.get(group)!;
    this.#groupOf.delete(connection);
    connections.delete(connection);
    if (connections.size === 0) this.#pending.delete(group);
  }

  /** One connection tried to log in and failed, however many keys it offered. */
  failed(address: string, now: number): void {
    const group = sourceGroup(address);
    const before = this.#penalties.get(group);
    // Time spent shut out earns nothing, or no penalty could grow past the time that forgives it.
    const forgiven = before ? Math.max(0, now - Math.max(before.at, before.until)) / FORGIVE_MS : 0;
    const failures = Math.max(0, (before?.failures ?? 0) - forgiven) + 1;
    this.#penalties.delete(group);
    // Connections that were already in when a penalty began do not lengthen it.
    if (before && before.until > now) return void this.#penalties.set(group, before);
    const excess = Math.round(failures) - this.#limits.failuresBeforePenalty;
    const penalty = excess > 0 ? Math.min(FIRST_PENALTY_MS * 2 ** (excess - 1), this.#limits.maxPenaltyMs) : 0;
    this.#penalties.set(group, { failures, at: now, until: now + penalty });
    if (this.#penalties.size > MAX_PENALISED_SOURCES) this.#penalties.delete(this.#penalties.keys().next().value!);
  }

  /** A login takes back one failure, so an office behind one address is not shut out for its typing. */
  succeeded(address: string): void {
    const penalty = this.#penalties.get(sourceGroup(address));
    if (penalty) penalty.failures = Math.max(0, penalty.failures - 1);
  }
}

import { randomBytes } from 'node:crypto';
import { type AlgorithmLists, type AlgorithmRegistry, defaultRegistry } from '../algorithms/registry.ts';
import type { Random } from '../algorithms/types.ts';
import { SshError } from '../errors.ts';
import type { KexSettings } from '../kex/exchange.ts';
import type { Role } from '../kex/negotiation.ts';
import { versionLine } from './greeting.ts';
import type { Padding } from './packet-writer.ts';

/** Where every deadline and interval gets its timer. */
export interface Clock {
  setTimeout(callback: () => void, milliseconds: number): unknown;
  clearTimeout(timer: unknown): void;
}

/** Times are in milliseconds. */
export interface TransportOptions {
  /** Default: every built-in algorithm that is not weak. */
  readonly registry?: AlgorithmRegistry;
  /** Narrows or reorders the registry for this connection, with OpenSSH's `+`, `-` and `^`. */
  readonly algorithms?: AlgorithmLists;
  /** What follows `SSH-2.0-` in our greeting. */
  readonly software?: string;
  readonly padding?: Padding;
  /** New keys after this many bytes either way (1 GiB) or this much time (an hour). */
  readonly rekey?: { readonly bytes?: number; readonly interval?: number };
  /** How long the version exchange (30 s), each key exchange (2 min) and authentication (2 min) may take. */
  readonly deadlines?: { readonly greeting?: number; readonly kex?: number; readonly auth?: number };
  readonly clock?: Clock;
  readonly random?: Random;
}

export interface TransportSettings extends KexSettings {
  readonly padding: Padding;
  readonly rekeyBytes: number;
  readonly rekeyInterval: number;
  readonly greetingDeadline: number;
  readonly authDeadline: number;
  readonly clock: Clock;
}

export const SOFTWARE = 'Sallyport_1';

/** A longer timer would fire at once. */
const MAX_TIMER = 2 ** 31 - 1;
const RANDOM_POOL_BYTES = 8192;

export const systemClock: Clock = {
  setTimeout: (callback, milliseconds) => setTimeout(callback, milliseconds),
  clearTimeout: (timer) => clearTimeout(timer as NodeJS.Timeout),
};

let pool = Buffer.alloc(0);
let used = 0;

/** Every packet needs a few random bytes, and a call into the system for each would cost more than sealing it. */
function pooledRandom(length: number): Buffer {
  if (used + length > pool.length) {
    pool = randomBytes(Math.max(RANDOM_POOL_BYTES, length));
    used = 0;
  }
  return pool.subarray(used, (used += length));
}

export function positive(name: string, value: number, max: number = MAX_TIMER): number {
  if (value > 0 && value <= max) return value;
  throw new SshError('INVALID_OPTION', 'caller', `${name} must be above 0 and at most ${max}, and is ${value}`);
}

export function transportSettings(role: Role, options: TransportOptions & { guessKex?: boolean }): TransportSettings {
  const { padding = 'minimal' } = options;
  if (padding !== 'minimal' && padding !== 'hide-length') {
    throw new SshError('INVALID_OPTION', 'caller', 'padding must be "minimal" or "hide-length"');
  }
  const registry = options.registry ?? defaultRegistry();
  return {
    role,
    offer: registry.offer(options.algorithms),
    minSafety: registry.minSafety,
    version: versionLine(options.software ?? SOFTWARE),
    padding,
    guessKex: role === 'client' && options.guessKex === true,
    rekeyBytes: positive('rekey.bytes', options.rekey?.bytes ?? 2 ** 30, Number.MAX_SAFE_INTEGER),
    rekeyInterval: positive('rekey.interval', options.rekey?.interval ?? 3_600_000),
    greetingDeadline: positive('deadlines.greeting', options.deadlines?.greeting ?? 30_000),
    kexDeadline: positive('deadlines.kex', options.deadlines?.kex ?? 120_000),
    authDeadline: positive('deadlines.auth', options.deadlines?.auth ?? 120_000),
    clock: options.clock ?? systemClock,
    random: options.random ?? pooledRandom,
  };
}

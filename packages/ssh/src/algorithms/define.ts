import type { AlgorithmName, AlgorithmRecord } from '../algorithm-record.ts';
import { SshError, printable } from '../errors.ts';
import type {
  Algorithm,
  AlgorithmKind,
  CipherAlgorithm,
  CompressionAlgorithm,
  KexAlgorithm,
  MacAlgorithm,
} from './types.ts';

export const ALGORITHM_KINDS: readonly AlgorithmKind[] = ['kex', 'signature', 'cipher', 'mac', 'compression'];

/** Above every built-in, so that your own implementation of a name replaces ours. */
const OWN_PRIORITY = 100;
const OWN_SPEED = 100;

/** RFC 4251 §6, less what has a meaning in a list: a leading operator and wildcards. */
const NAME_PATTERN = /^(?![+^-])(?!.*[,*?])[\x21-\x7e]{1,64}$/;
/** These travel in the kex list, and must never be negotiated. */
const MARKER_PATTERN = /^(ext-info-|kex-strict-)/;

type Defaulted = 'speed' | 'variant' | 'implementation' | 'priority';

/** A record with one `name` or several `names`, and without what has a default. */
export type AlgorithmDefinition<Full extends Algorithm> = Full extends unknown
  ? Omit<Full, 'kind' | 'names' | Defaulted> &
      Partial<Pick<Full, Defaulted>> &
      ({ readonly name: string } | Pick<AlgorithmRecord, 'names'>)
  : never;

function invalid(message: string): SshError {
  return new SshError('INVALID_ALGORITHM', 'caller', message);
}

export function checkWholeNumber(what: string, value: number, max: number): number {
  if (Number.isInteger(value) && value >= 0 && value <= max) return value;
  throw new SshError('INVALID_OPTION', 'caller', `${what} must be a whole number from 0 to ${max}, not ${value}`);
}

/** Throws unless the registry can rank the record and put its names on the wire. */
export function checkRecord(record: Algorithm): void {
  if (!ALGORITHM_KINDS.includes(record?.kind)) {
    throw invalid(`An algorithm is a built-in's name, or a record whose kind is one of ${ALGORITHM_KINDS.join(', ')}`);
  }
  if (!Array.isArray(record.names) || record.names.length === 0) throw invalid('An algorithm needs a name');
  for (const { name } of record.names) {
    if (typeof name !== 'string' || !NAME_PATTERN.test(name) || MARKER_PATTERN.test(name)) {
      throw invalid(
        `"${printable(String(name))}" cannot name an algorithm: use 1 to 64 ASCII characters, ` +
          'with no space, comma, wildcard or leading +, - or ^, and not a kex marker',
      );
    }
  }
  const [{ name }] = record.names;
  checkWholeNumber(`The safety of ${name}`, record.safety, 99);
  checkWholeNumber(`The speed of ${name}`, record.speed, 999);
  if (!Number.isFinite(record.priority)) throw invalid(`The priority of ${name} must be a number`);
}

/** A name with an `@` is private (RFC 4251 §6); any other belongs to the IETF. */
function nameOf(name: string): AlgorithmName {
  return { name, status: String(name).includes('@') ? 'private' : 'ietf' };
}

function define<Full extends Algorithm>(kind: Full['kind'], definition: AlgorithmDefinition<Full>): Full {
  const { name, ...fields } = definition as { name?: string };
  const record = {
    kind,
    names: name === undefined ? [] : [nameOf(name)],
    speed: OWN_SPEED,
    variant: '',
    implementation: 'custom',
    priority: OWN_PRIORITY,
    ...fields,
  } as unknown as Full;
  checkRecord(record);
  return Object.freeze(record);
}

/** Makes a key exchange record for `AlgorithmRegistry.add`. */
export function defineKex(definition: AlgorithmDefinition<KexAlgorithm>): KexAlgorithm {
  return define<KexAlgorithm>('kex', definition);
}

/** Makes a cipher record for `AlgorithmRegistry.add`. */
export function defineCipher(definition: AlgorithmDefinition<CipherAlgorithm>): CipherAlgorithm {
  return define<CipherAlgorithm>('cipher', definition);
}

/**
 * Makes a MAC record for `AlgorithmRegistry.add`.
 *
 * @example
 * defineMac({ name: 'mac@example.com', safety: 60, keyLength: 32, tagLength: 32, encryptThenMac: true, create });
 */
export function defineMac(definition: AlgorithmDefinition<MacAlgorithm>): MacAlgorithm {
  return define<MacAlgorithm>('mac', definition);
}

/** Makes a compression record for `AlgorithmRegistry.add`. */
export function defineCompression(definition: AlgorithmDefinition<CompressionAlgorithm>): CompressionAlgorithm {
  return define<CompressionAlgorithm>('compression', definition);
}

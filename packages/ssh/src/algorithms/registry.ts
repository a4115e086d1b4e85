import { SshError, printable } from '../errors.ts';
import { builtInAlgorithms } from './built-in.ts';
import { ALGORITHM_KINDS, checkRecord, checkWholeNumber } from './define.ts';
import { type AlgorithmList, type AlgorithmLists, applyList } from './lists.ts';
import { NOBLE } from './providers.ts';
import { DEFAULT_MIN_SAFETY } from './safety.ts';
import type { Algorithm, AlgorithmClasses, AlgorithmKind, AlgorithmOffer } from './types.ts';

export { type AlgorithmDefinition, defineCipher, defineCompression, defineKex, defineMac } from './define.ts';
export type { AlgorithmList, AlgorithmLists } from './lists.ts';

/** Safety leads: the whole range of speed is worth about 20 points of it. */
const DEFAULT_WEIGHT = 97;
/** Offers kept for the next connection with the same lists. */
const MAX_KEPT_OFFERS = 32;

export interface RegistryOptions {
  /** 0–99. `addDefaults` leaves out what is less safe. The default, 26, leaves out all that is weak or broken. */
  readonly minSafety?: number | undefined;
  /** 0–99. Algorithms are ordered by safety × weight + speed × (99 − weight). The default is 97. */
  readonly weight?: number | undefined;
  /** `noble` takes noble's implementation wherever there is one. Its AES uses lookup tables, so timing can leak. */
  readonly provider?: 'auto' | 'noble' | undefined;
}

/** For each class, wire name → record. */
type NameTable = Record<AlgorithmKind, Map<string, Algorithm>>;

function perKind<Value>(make: (kind: AlgorithmKind) => Value): Record<AlgorithmKind, Value> {
  return Object.fromEntries(ALGORITHM_KINDS.map((kind) => [kind, make(kind)])) as Record<AlgorithmKind, Value>;
}

function keepBest(table: NameTable, record: Algorithm, rank: (record: Algorithm) => number): void {
  for (const { name } of record.names) {
    const kept = table[record.kind].get(name);
    if (!kept || rank(record) > rank(kept)) table[record.kind].set(name, record);
  }
}

/**
 * The algorithms that connections may use, in order of preference. It starts empty.
 *
 * @example
 * const registry = new AlgorithmRegistry().addDefaults().add('diffie-hellman-group14-sha1', 'aes128-cbc');
 */
export class AlgorithmRegistry {
  readonly minSafety: number;
  readonly weight: number;
  readonly #builtIn: NameTable = perKind(() => new Map());
  readonly #registered: NameTable = perKind(() => new Map());
  readonly #offers = new Map<string, AlgorithmOffer>();

  constructor({ minSafety = DEFAULT_MIN_SAFETY, weight = DEFAULT_WEIGHT, provider = 'auto' }: RegistryOptions = {}) {
    this.minSafety = checkWholeNumber('minSafety', minSafety, 99);
    this.weight = checkWholeNumber('weight', weight, 99);
    if (provider !== 'auto' && provider !== 'noble') {
      throw new SshError('INVALID_OPTION', 'caller', `provider must be "auto" or "noble", not "${provider}"`);
    }
    const rank = (record: Algorithm): number =>
      provider === 'noble' && record.implementation === NOBLE.implementation ? Infinity : record.priority;
    for (const record of builtInAlgorithms()) keepBest(this.#builtIn, record, rank);
  }

  /** Registers every built-in at or above `minSafety`. */
  addDefaults(): this {
    const records = ALGORITHM_KINDS.flatMap((kind) => [...this.#builtIn[kind].values()]);
    return this.add(...records.filter((record) => record.safety >= this.minSafety));
  }

  /** Registers built-ins by name (each under all its names) and your own records, whatever their safety. */
  add(...algorithms: readonly (string | Algorithm)[]): this {
    const records = algorithms.map((entry) => (typeof entry === 'string' ? this.#builtInNamed(entry) : entry));
    for (const record of records) checkRecord(record);
    for (const record of records) keepBest(this.#registered, record, ({ priority }) => priority);
    this.#offers.clear();
    return this;
  }

  /** The registered records of one class, or of each class in turn, best first. */
  list(): Algorithm[];
  list<Kind extends AlgorithmKind>(kind: Kind): AlgorithmClasses[Kind][];
  list(kind?: AlgorithmKind): Algorithm[];
  list(kind?: AlgorithmKind): Algorithm[] {
    if (kind === undefined) return ALGORITHM_KINDS.flatMap((each) => this.list(each));
    checkKind(kind);
    return [...new Set(this.#ranked(kind).values())];
  }

  /** What one connection offers. Connections with the same lists share it. */
  offer(lists: AlgorithmLists = {}): AlgorithmOffer {
    for (const kind of Object.keys(lists)) checkKind(kind);
    const key = ALGORITHM_KINDS.map((kind) =>
      lists[kind] === undefined ? '' : `=${JSON.stringify(lists[kind])}`,
    ).join();
    const kept = this.#offers.get(key);
    if (kept) return kept;
    const offer = perKind((kind) => this.#offerOf(kind, lists[kind])) as AlgorithmOffer;
    if (this.#offers.size === MAX_KEPT_OFFERS) this.#offers.clear();
    this.#offers.set(key, offer);
    return offer;
  }

  #builtInNamed(name: string): Algorithm {
    for (const kind of ALGORITHM_KINDS) {
      const record = this.#builtIn[kind].get(name);
      if (record) return record;
    }
    throw new SshError('UNKNOWN_ALGORITHM', 'caller', `There is no built-in algorithm named "${printable(name)}"`);
  }

  #ranked(kind: AlgorithmKind): Map<string, Algorithm> {
    const score = ({ safety, speed }: Algorithm): number => safety * this.weight + speed * (99 - this.weight);
    return new Map([...this.#registered[kind]].sort(([, first], [, second]) => score(second) - score(first)));
  }

  #offerOf(kind: AlgorithmKind, list: AlgorithmList | undefined): ReadonlyMap<string, Algorithm> {
    let offered = this.#ranked(kind);
    if (list !== undefined) {
      const known = new Map([...this.#builtIn[kind], ...offered]);
      const names = applyList(kind, list, [...offered.keys()], [...known.keys()]);
      offered = new Map(names.map((name) => [name, known.get(name) as Algorithm]));
    }
    if (offered.size > 0) return offered;
    const remedy = list === undefined ? `Add one, or lower minSafety from ${this.minSafety}` : 'Its list leaves none';
    throw new SshError('NO_ALGORITHMS', 'caller', `There is no ${kind} algorithm to offer. ${remedy}`);
  }
}

function checkKind(kind: string): void {
  if (ALGORITHM_KINDS.includes(kind as AlgorithmKind)) return;
  const message = `"${printable(String(kind))}" is not a class of algorithm. Choose from: ${ALGORITHM_KINDS.join(', ')}`;
  throw new SshError('INVALID_OPTION', 'caller', message);
}

let shared: AlgorithmRegistry | undefined;

/** The registry of connections that are given none: every built-in that is not weak. */
export function defaultRegistry(): AlgorithmRegistry {
  return (shared ??= new AlgorithmRegistry().addDefaults());
}

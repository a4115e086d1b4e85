// The store's key is the one that opens the audit seed in `meta`. Each transaction reads that row under the write lock,
// so every thread of every node learns of a rotation before it can seal anything.
import { randomBytes } from 'node:crypto';
import { sql, type CompiledQuery } from 'kysely';
import type { Database, DatabaseOptions } from '../database/database.ts';
import { readMeta } from '../database/migrations.ts';
import type { Db } from '../database/schema.ts';
import { StoreError } from '../errors.ts';
import type { Sealer, SealingKey } from '../sealing.ts';
import { KeySource } from './key-source.ts';
import type { SealingKeyOptions } from './types.ts';

const AUDIT_SEED = 'audit-seed';
/** The ids of the keys that have sealed the store, the current one last. Release 0.1.0 did not write it. */
const KEY_HISTORY = 'sealing-keys';
/** A query that began before a rotation may still bring a value under the old key. None takes longer than this. */
const OLD_KEY_GRACE_MS = 15_000;
const ADVICE = "Give this node the store's own key, as secretKeyFile, SALLYPORT_SECRET_KEY or a systemd credential.";

const READ_SEED = sql<{ value: string }>`select value from meta where name = ${sql.lit(AUDIT_SEED)}`;

/** The store's key, as of one reading of `meta`. */
interface InForce {
  key: SealingKey;
  sealedSeed: string;
  history: string[];
}

async function readHistory(db: Db): Promise<string[]> {
  return (await readMeta(db, KEY_HISTORY))?.match(/\b[0-9a-f]{16}\b/g) ?? [];
}

async function writeSeed(db: Db, key: SealingKey, seed: Buffer, before: readonly string[]): Promise<string> {
  const value = key.seal(AUDIT_SEED, seed.toString('hex'));
  await db
    .insertInto('meta')
    .values([
      { name: KEY_HISTORY, value: [...before, key.id].join(' ') },
      { name: AUDIT_SEED, value },
    ])
    .onConflict((conflict) => conflict.column('name').doUpdateSet({ value: sql`excluded.value` }))
    .execute();
  return value;
}

/** The sealing keys of one open store. */
export class KeyRing implements Sealer {
  readonly source: KeySource;
  /** The secret behind the audit signing key and the digests. A rotation keeps it. */
  readonly auditSeed: Buffer;
  #inForce: InForce;
  #previous: { key: SealingKey; until: number } | undefined;
  #holdsWriteLock = false;
  #query: CompiledQuery<{ value: string }> | undefined;

  constructor(source: KeySource, auditSeed: Buffer, inForce: InForce) {
    this.source = source;
    this.auditSeed = auditSeed;
    this.#inForce = inForce;
  }

  get current(): SealingKey {
    return this.#inForce.key;
  }

  /** Of the keys that have sealed the store, and of those that this node was given. */
  knownKeyIds(): string[] {
    return [...this.#inForce.history, this.current.id, ...this.source.read().map(({ id }) => id)];
  }

  /** Those behind the current key in the source, unless they have sealed the store before: it never goes back. */
  nextKeys(keys: readonly SealingKey[] = this.source.read()): SealingKey[] {
    const later = keys.slice(keys.findIndex(({ id }) => id === this.current.id) + 1);
    return later.filter(({ id }) => !this.#inForce.history.includes(id));
  }

  seal(name: string, value: string): string {
    if (!this.#holdsWriteLock) throw new Error(`"${name}" was sealed outside a transaction`);
    return this.current.seal(name, value);
  }

  open(name: string, sealed: string): string {
    for (const key of this.#keysThatMayOpen()) {
      const value = key.open(name, sealed);
      if (value !== undefined) return value;
    }
    const cause = 'it was changed, or sealed with a key that this node lacks';
    throw new StoreError('STORE_DAMAGED', `The stored value "${name}" does not open: ${cause}`);
  }

  /** Runs the work of a transaction that holds the write lock. Rejects if this node lacks the store's key. */
  async during<T>(db: Db, work: () => Promise<T>): Promise<T> {
    const { rows } = await db.executeQuery((this.#query ??= READ_SEED.compile(db)));
    if (rows[0]?.value !== this.#inForce.sealedSeed) await this.#follow(db, rows[0]?.value ?? '');
    this.#holdsWriteLock = true;
    try {
      return await work();
    } finally {
      this.#holdsWriteLock = false;
    }
  }

  /** Makes this the store's key if the transaction commits. This ring then follows, like any other. */
  async handOver(db: Db, key: SealingKey): Promise<void> {
    await writeSeed(db, key, this.auditSeed, [...new Set([...this.#inForce.history, this.current.id])]);
  }

  /** A read outside a transaction may come from either side of a rotation. */
  *#keysThatMayOpen(): Generator<SealingKey> {
    yield this.current;
    if (this.#previous && performance.now() < this.#previous.until) yield this.#previous.key;
    yield* this.nextKeys();
  }

  async #follow(db: Db, sealedSeed: string): Promise<void> {
    const history = await readHistory(db);
    const key = this.nextKeys().find((next) => next.open(AUDIT_SEED, sealedSeed) === this.auditSeed.toString('hex'));
    if (key) {
      this.#previous = { key: this.current, until: performance.now() + OLD_KEY_GRACE_MS };
      this.#inForce = {
        key,
        sealedSeed,
        history: [...new Set([...this.#inForce.history, this.current.id, ...history])],
      };
      return;
    }
    const wanted = history.at(-1);
    if (wanted === undefined || wanted === this.current.id || this.#inForce.history.includes(wanted)) {
      const advice = 'If it was restored, restart this node with the key of that backup.';
      throw new StoreError(
        'WRONG_SEALING_KEY',
        `The store was changed, or put back to an earlier sealing key. ${advice}`,
      );
    }
    const advice = 'Add it as the last key there. A variable or a systemd credential needs a restart.';
    throw new StoreError(
      'WRONG_SEALING_KEY',
      `The sealing key was rotated to ${wanted}, which is not in ${this.source.name}. ${advice}`,
    );
  }
}

function readKeys(source: KeySource): SealingKey[] {
  try {
    return source.read();
  } catch (error) {
    const { code, message } = error as StoreError;
    throw code === 'WRONG_SEALING_KEY' ? new StoreError(code, `${message}. ${ADVICE}`, { cause: error }) : error;
  }
}

type Initialize = (db: Db, auditSeed: Uint8Array) => Promise<void>;

function createSeed(database: Database, source: KeySource, initialize?: Initialize): Promise<string> {
  source.createIfDefault();
  const key = readKeys(source)[0]!;
  source.flush();
  return database.write(async (db) => {
    const raced = await readMeta(db, AUDIT_SEED);
    if (raced !== undefined) return raced;
    const seed = randomBytes(32);
    const sealedSeed = await writeSeed(db, key, seed, []);
    await initialize?.(db, seed);
    return sealedSeed;
  });
}

/** Finds the store's key by opening the audit seed. In a new store it makes the seed, and calls `initialize`. */
export async function unlock(
  database: Database,
  options: DatabaseOptions & SealingKeyOptions,
  initialize?: Initialize,
): Promise<KeyRing> {
  const source = new KeySource(options);
  const sealedSeed = (await readMeta(database.read, AUDIT_SEED)) ?? (await createSeed(database, source, initialize));
  const history = await readHistory(database.read);
  const keys = readKeys(source);
  // A rotation came between these reads.
  if ((await readMeta(database.read, AUDIT_SEED)) !== sealedSeed) return unlock(database, options, initialize);
  for (const key of keys) {
    const seed = key.open(AUDIT_SEED, sealedSeed);
    if (seed !== undefined) return new KeyRing(source, Buffer.from(seed, 'hex'), { key, sealedSeed, history });
  }
  const needed = history.length > 0 ? `, and the store needs ${history.at(-1)}` : '';
  const found = `${source.name} has ${keys.map(({ id }) => id).join(' and ')}${needed}`;
  throw new StoreError(
    'WRONG_SEALING_KEY',
    `The sealing key is not the one that seals this store: ${found}. ${ADVICE}`,
  );
}

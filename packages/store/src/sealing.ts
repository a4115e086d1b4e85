import { randomBytes } from 'node:crypto';
import { existsSync, linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import type { Database } from './database/database.ts';
import { readMeta } from './database/migrations.ts';
import { syncPath } from './database/sqlite.ts';
import { StoreError } from './errors.ts';
import type { StoreOptions } from './store.ts';

const KEY_FILE = 'secret.key';
const AUDIT_SEED = 'audit-seed';
const SEALED_PREFIX = 'v1.';
const NONCE_BYTES = 24;

/** XChaCha20-Poly1305 with the value's name as associated data, so that a sealed value opens under no other name. */
export class Sealer {
  readonly #key: Uint8Array;

  constructor(key: Uint8Array) {
    this.#key = key;
  }

  seal(name: string, value: string): string {
    const nonce = randomBytes(NONCE_BYTES);
    const sealed = xchacha20poly1305(this.#key, nonce, Buffer.from(name)).encrypt(Buffer.from(value));
    return SEALED_PREFIX + Buffer.concat([nonce, sealed]).toString('base64');
  }

  open(name: string, sealed: string): string {
    try {
      const bytes = Buffer.from(sealed.slice(SEALED_PREFIX.length), 'base64');
      const cipher = xchacha20poly1305(this.#key, bytes.subarray(0, NONCE_BYTES), Buffer.from(name));
      return Buffer.from(cipher.decrypt(bytes.subarray(NONCE_BYTES))).toString();
    } catch (cause) {
      throw new StoreError('STORE_DAMAGED', `The stored value "${name}" was changed, and does not open`, { cause });
    }
  }
}

/** Appears whole or not at all, and of two processes that start together one wins. */
function createKeyFile(dataDir: string, file: string): void {
  mkdirSync(dataDir, { recursive: true, mode: 0o700 });
  const partial = `${file}.${randomBytes(6).toString('hex')}`;
  try {
    writeFileSync(partial, `${randomBytes(32).toString('hex')}\n`, { mode: 0o600, flush: true });
    linkSync(partial, file);
    syncPath(dataDir);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  } finally {
    rmSync(partial, { force: true });
  }
}

function wrongKey(what: string): StoreError {
  const advice = `Give this node the store's own key, as the file ${KEY_FILE} or in SALLYPORT_SECRET_KEY.`;
  return new StoreError('WRONG_SEALING_KEY', `${what}. ${advice}`);
}

function loadSealer({ dataDir, secretKey }: StoreOptions, storeIsNew: boolean): Sealer {
  const file = join(dataDir, KEY_FILE);
  if (secretKey === undefined && !existsSync(file)) {
    if (!storeIsNew) throw wrongKey(`The store is sealed, and its sealing key ${file} is missing`);
    createKeyFile(dataDir, file);
  }
  const hex = (secretKey ?? readFileSync(file, 'utf8')).trim();
  if (!/^[0-9a-f]{64}$/i.test(hex)) {
    throw new StoreError(
      'INVALID',
      `The sealing key${secretKey === undefined ? ` in ${file}` : ''} must be 64 hex digits`,
    );
  }
  return new Sealer(Buffer.from(hex, 'hex'));
}

export interface StoreKeys {
  sealer: Sealer;
  /** The secret behind the audit signing key. */
  auditSeed: Uint8Array;
}

/** Proves the sealing key by opening the audit seed. In a new store it makes the seed, and calls `initialize`. */
export async function unlock(
  database: Database,
  options: StoreOptions,
  initialize?: (db: Database['read'], auditSeed: Uint8Array) => Promise<void>,
): Promise<StoreKeys> {
  const found = await readMeta(database.read, AUDIT_SEED);
  const sealer = loadSealer(options, found === undefined);
  const sealed =
    found ??
    (await database.write(async (db) => {
      const raced = await readMeta(db, AUDIT_SEED);
      if (raced !== undefined) return raced;
      const seed = randomBytes(32);
      const value = sealer.seal(AUDIT_SEED, seed.toString('hex'));
      await db.insertInto('meta').values({ name: AUDIT_SEED, value }).execute();
      await initialize?.(db, seed);
      return value;
    }));
  try {
    return { sealer, auditSeed: Buffer.from(sealer.open(AUDIT_SEED, sealed), 'hex') };
  } catch {
    throw wrongKey('The sealing key is not the one that this store was made with');
  }
}

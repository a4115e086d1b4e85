// Where a node reads its sealing keys, and how it writes the one key file that is its own.
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import type { DatabaseOptions } from '../database/database.ts';
import { syncPath } from '../database/sqlite.ts';
import { StoreError } from '../errors.ts';
import { SealingKey } from '../sealing.ts';
import type { SealingKeyOptions } from './types.ts';

const DEFAULT_FILE = 'secret.key';
/** About 30 keys. */
const MAX_FILE_BYTES = 2048;
/** A read-only file system has nothing to flush, and a directory may be closed to all but its owner. */
const CANNOT_FLUSH = new Set(['EINVAL', 'EROFS', 'ENOTSUP', 'EACCES']);

function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException).code ?? '';
}

function parseKeys(text: string, origin: string): SealingKey[] {
  const words = text.toLowerCase().match(/[^\s,]+/g) ?? [];
  if (words.length === 0 || !words.every((word) => /^[0-9a-f]{64}$/.test(word))) {
    throw new StoreError(
      'INVALID',
      `Each sealing key in ${origin} must be 64 hex digits, as from "openssl rand -hex 32"`,
    );
  }
  return [...new Set(words)].map((hex) => new SealingKey(Buffer.from(hex, 'hex')));
}

function readKeyFile(file: string): string {
  try {
    const stats = fs.statSync(file);
    // Each thread reads it, and reads it again after a rotation, so a pipe will not do.
    if (!stats.isFile()) throw new Error('it is not a regular file');
    if (stats.size > MAX_FILE_BYTES) throw new Error(`it has over ${MAX_FILE_BYTES} bytes`);
    return fs.readFileSync(file, 'utf8');
  } catch (cause) {
    const fault = codeOf(cause) === 'ENOENT' ? 'is missing' : `cannot be read: ${(cause as Error).message}`;
    throw new StoreError('WRONG_SEALING_KEY', `The sealing key ${file} ${fault}`, { cause });
  }
}

/** The file appears whole or not at all, and is on the disk when this returns. */
function writeKeyFile(file: string, keys: readonly SealingKey[], install: (from: string, to: string) => void): void {
  const partial = `${file}.${randomBytes(6).toString('hex')}`;
  try {
    fs.writeFileSync(partial, keys.map((key) => `${key.toHex()}\n`).join(''), { mode: 0o600, flush: true });
    install(partial, file);
    syncPath(dirname(file));
  } finally {
    fs.rmSync(partial, { force: true });
  }
}

export class KeySource {
  /** Undefined when the keys were given as text. */
  readonly file: string | undefined;
  /** For messages. */
  readonly name: string;
  readonly #text: string | undefined;
  readonly #isDefault: boolean;
  readonly #isWithDatabase: boolean;

  constructor({ dataDir, database, secretKey, secretKeyFile }: DatabaseOptions & SealingKeyOptions) {
    if (secretKey !== undefined && secretKeyFile !== undefined) {
      throw new StoreError('INVALID', 'Give the sealing key or its file, not both');
    }
    this.#text = secretKey;
    this.#isDefault = secretKey === undefined && secretKeyFile === undefined;
    this.#isWithDatabase = this.#isDefault && !database;
    this.file = this.#isDefault ? join(dataDir, DEFAULT_FILE) : secretKeyFile;
    this.name = this.file ?? 'SALLYPORT_SECRET_KEY';
  }

  /**
   * Whether the node may put a new key here. Only a file beside the SQLite database is sure to last as long as the
   * store. Any other may be a copy that the next boot or deployment replaces.
   */
  get isOwn(): boolean {
    return this.#isWithDatabase && fs.lstatSync(this.file!, { throwIfNoEntry: false })?.isFile() === true;
  }

  /** In the order in which they are written. */
  read(): SealingKey[] {
    return parseKeys(this.#text ?? readKeyFile(this.file!), this.name);
  }

  /** For a new store. Of two processes that start together, one wins. */
  createIfDefault(): void {
    if (!this.#isDefault || fs.existsSync(this.file!)) return;
    fs.mkdirSync(dirname(this.file!), { recursive: true, mode: 0o700 });
    try {
      writeKeyFile(this.file!, [new SealingKey()], fs.linkSync);
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    }
  }

  /** Whoever added a key may not have waited for the disk. */
  flush(): void {
    if (this.file === undefined) return;
    const real = fs.realpathSync(this.file);
    for (const path of new Set([real, dirname(real), dirname(this.file)])) {
      try {
        syncPath(path);
      } catch (error) {
        if (!CANNOT_FLUSH.has(codeOf(error))) throw error;
      }
    }
  }

  oldKeyFile(id: string): string {
    return `${this.file}.${id}.old`;
  }

  /**
   * Makes these the keys of the node's own file. Each key that leaves it gets a file to itself first, since a backup
   * may need it. Hold the store's write lock: other processes share the file.
   */
  replace(keys: readonly SealingKey[]): void {
    const leaving = this.read().filter(({ id }) => !keys.some((key) => key.id === id));
    try {
      for (const key of leaving) writeKeyFile(this.oldKeyFile(key.id), [key], fs.renameSync);
      writeKeyFile(this.file!, keys, fs.renameSync);
    } catch (cause) {
      const message = `The sealing key ${this.file} cannot be written: ${(cause as Error).message}`;
      throw new StoreError(codeOf(cause) === 'ENOSPC' ? 'STORE_FULL' : 'STORE_UNAVAILABLE', message, { cause });
    }
  }
}

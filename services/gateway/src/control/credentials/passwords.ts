import { argon2, randomBytes, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { credentialStamp, type Store, StoreError } from '@sallyport/store';
import { Semaphore } from '../../semaphore.ts';

/** Argon2id with 19 MiB. Each hash names its own cost, so this can rise. */
const COST = { memory: 19_456, passes: 2, parallelism: 1 };
const SALT_BYTES = 16;
const TAG_BYTES = 32;
/** Hashes run on Node's pool of four threads, which files and the database's lookups need too. */
const HASHES_AT_ONCE = 2;
/** A few seconds of work. */
export const MAX_WAITING_HASHES = 256;
const PHC_FORMAT = /^\$argon2id\$v=19\$m=(\d+),t=(\d+),p=(\d+)\$([A-Za-z0-9+/]+)\$([A-Za-z0-9+/]{43})$/;

function encode(salt: Buffer, tag: Buffer): string {
  const [saltText, tagText] = [salt, tag].map((bytes) => bytes.toString('base64').replace(/=+$/, ''));
  return `$argon2id$v=19$m=${COST.memory},t=${COST.passes},p=${COST.parallelism}$${saltText}$${tagText}`;
}

/** Normalised, since keyboards differ in how they compose an accent. */
function derive(password: string, nonce: Buffer, cost: typeof COST): Promise<Buffer> {
  return promisify(argon2)('argon2id', { message: password.normalize('NFC'), nonce, tagLength: TAG_BYTES, ...cost });
}

export class Passwords {
  readonly #stored: Store['passwords'];
  readonly #hashes = new Semaphore('password checks', { atOnce: HASHES_AT_ONCE, maxWaiting: MAX_WAITING_HASHES });
  /** Stands in for a user who has no password, so that the answer takes as long. */
  readonly #decoy = encode(randomBytes(SALT_BYTES), randomBytes(TAG_BYTES));

  constructor(stored: Store['passwords']) {
    this.#stored = stored;
  }

  async set(user: string, password: string, actor: string): Promise<void> {
    const salt = randomBytes(SALT_BYTES);
    await this.#stored.set(user, encode(salt, await this.#hashes.take(() => derive(password, salt, COST))), actor);
  }

  /** Gives the stamp of a right password. */
  check(user: string, password: string): Promise<string | undefined> {
    return this.#hashes.take(async () => {
      // Anyone can claim a name, and PostgreSQL refuses a NUL.
      const stored = await this.#stored.get(user.includes('\0') ? '' : user);
      const [, memory, passes, parallelism, salt, tag] = PHC_FORMAT.exec(stored ?? this.#decoy) ?? [];
      if (!salt || !tag) throw new StoreError('STORE_DAMAGED', 'A stored password is not an Argon2id hash');
      const cost = { memory: Number(memory), passes: Number(passes), parallelism: Number(parallelism) };
      const derived = await derive(password, Buffer.from(salt, 'base64'), cost);
      const isRight = timingSafeEqual(derived, Buffer.from(tag, 'base64'));
      return isRight && stored !== undefined ? credentialStamp(stored) : undefined;
    });
  }
}

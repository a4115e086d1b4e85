// Bloom filters over the runs of two, three and four bytes in folded text. A phrase can be only in text whose filter has
// the bits of all its runs. Which bit a run sets is a secret of the store. Each pair of letters or digits has a bit to
// itself, since a search for two letters has no other bit to go by.
import { createHash } from 'node:crypto';
import { sql, type RawBuilder } from 'kysely';
import type { Database } from '../../database/database.ts';
import { deriveKey } from '../../integrity/digest-keys.ts';

/** Stored filters depend on these numbers. Three rows of this size fit into a page of SQLite. */
const RUN_BYTES = 1024;
const PAIR_BYTES = 256;
const FILTER_BYTES = RUN_BYTES + PAIR_BYTES;
const RUN_BITS = RUN_BYTES * 8;
/** Each of these is a class of its own. All other bytes share the remaining classes. */
const LETTERS_AND_DIGITS = 'abcdefghijklmnopqrstuvwxyz0123456789';
const CLASSES = Math.floor(Math.sqrt(PAIR_BYTES * 8));
/** Filters are joined only while this few bits of runs are set, since a fuller one rules out little. */
const MAX_JOINED_BITS = RUN_BITS * 0.3;
/** More tests would rule out next to nothing more. */
const MAX_TESTS = 48;

/** Every phrase passes it, and it is too full to be joined. */
export const BLANK: Uint8Array = new Uint8Array(FILTER_BYTES).fill(0xff);

const BYTES = Array.from({ length: 256 }, (_, byte) => byte);
const ONES = Uint8Array.from(BYTES, (byte) => byte.toString(2).replaceAll('0', '').length);
/** For each bit, the bytes that have it. SQLite has no function that reads a bit of a blob. */
const BYTES_WITH_BIT = BYTES.slice(0, 8).map((bit) =>
  sql.raw(`x'${Buffer.from(BYTES.filter((byte) => byte & (1 << bit))).toString('hex')}'`),
);

/** A byte for each bit of the filter that is being made: quicker to set than the bit itself. */
const marks = new Uint8Array(FILTER_BYTES * 8);
const markWords = new DataView(marks.buffer);

/** Tabulation hashing in two rounds. It spreads runs over bits, and is no cipher: docs/search.md says what it hides. */
export class FilterHash {
  /** By the last two bytes: their share of the first round, and their own bit. */
  readonly #byPair = new Uint32Array(2 ** 16);
  /** By the byte before those, and by the one before that. */
  readonly #byByte = new Uint16Array(2 * 256);
  /** The second round. */
  readonly #bits = new Uint16Array(2 ** 16);

  constructor(auditSeed: Uint8Array) {
    const key = deriveKey(auditSeed, 'sallyport-search-filter-v1');
    const random = createHash('shake256', { outputLength: 5 * 2 ** 16 })
      .update(key)
      .digest();
    let used = 0;
    const next = (): number => random.readUInt16LE(2 * used++);
    const pairBits = Array.from({ length: PAIR_BYTES * 8 }, (_, bit) => ({ bit: RUN_BITS + bit, order: next() }));
    pairBits.sort((one, other) => one.order - other.order);
    const classes = BYTES.map((byte) => {
      const own = LETTERS_AND_DIGITS.indexOf(String.fromCharCode(byte));
      return own >= 0 ? own : LETTERS_AND_DIGITS.length + (byte % (CLASSES - LETTERS_AND_DIGITS.length));
    });
    for (let at = 0; at < this.#byByte.length; at++) this.#byByte[at] = next();
    for (let at = 0; at < 2 ** 16; at++) {
      this.#byPair[at] = (pairBits[classes[at >> 8]! * CLASSES + classes[at & 255]!]!.bit << 16) | next();
      this.#bits[at] = next() % RUN_BITS;
    }
  }

  filterOf(folded: string): Uint8Array {
    this.#mark(Buffer.from(folded));
    const filter = new Uint8Array(FILTER_BYTES);
    for (let at = 0; at < FILTER_BYTES; at++) {
      // The product has the lowest bit of each of the eight marks in its top byte.
      const eight = markWords.getUint32(at * 8, true) | (markWords.getUint32(at * 8 + 4, true) << 4);
      filter[at] = Math.imul(eight, 0x01020408) >>> 24;
    }
    return filter;
  }

  /** True for each row whose column `bits` may stand for text with this phrase. For a single byte, that is every row. */
  test(engine: Database['engine'], folded: string): RawBuilder<boolean> {
    this.#mark(Buffer.from(folded));
    const tests: RawBuilder<unknown>[] = [];
    for (let bit = marks.indexOf(1); bit >= 0 && tests.length < MAX_TESTS; bit = marks.indexOf(1, bit + 1)) {
      tests.push(
        engine === 'postgres'
          ? sql`get_bit(bits, ${sql.lit(bit)}) = 1`
          : sql`instr(${BYTES_WITH_BIT[bit % 8]}, substr(bits, ${sql.lit((bit >> 3) + 1)}, 1))`,
      );
    }
    const all = sql<boolean>`(${sql.join([sql`true`, ...tests], sql` and `)})`;
    // Within a function, PostgreSQL does not multiply its guesses and plan for a single row. SQLite would there make
    // every test, even after one has failed.
    return engine === 'postgres' ? sql<boolean>`coalesce(${all}, true)` : all;
  }

  #mark(text: Uint8Array): void {
    const [byPair, byByte, bits] = [this.#byPair, this.#byByte, this.#bits];
    marks.fill(0);
    for (let at = 1, last = text[0] ?? 0; at < text.length; at++) {
      last = (last << 8) | text[at]!;
      const pair = byPair[last & 0xffff]!;
      const three = (pair & 0xffff) ^ byByte[(last >>> 16) & 255]!;
      marks[pair >>> 16] = 1;
      if (at >= 2) marks[bits[three]!] = 1;
      if (at >= 3) marks[bits[three ^ byByte[256 + (last >>> 24)]!]!] = 1;
    }
  }
}

/** The filter of both texts, unless it would be too full. */
export function joinFilters(one: Uint8Array, other: Uint8Array): Uint8Array | undefined {
  let ones = 0;
  for (let at = 0; at < RUN_BYTES; at++) ones += ONES[one[at]! | other[at]!]!;
  if (ones > MAX_JOINED_BITS) return undefined;
  const joined = new Uint8Array(FILTER_BYTES);
  for (let at = 0; at < FILTER_BYTES; at++) joined[at] = one[at]! | other[at]!;
  return joined;
}

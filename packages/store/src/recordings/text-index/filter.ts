// Bloom filters over the runs of three and four bytes in folded text. A phrase can be only in text whose filter has the
// bits of all its runs. Which bit a run sets is a secret of the store.
import { createHash } from 'node:crypto';
import { sql, type RawBuilder } from 'kysely';
import type { Database } from '../../database/database.ts';
import { deriveKey } from '../../integrity/digest-keys.ts';

/** A row this large stays within its page on both engines. Stored filters depend on all that is in this file. */
const FILTER_BYTES = 1024;
const FILTER_BITS = FILTER_BYTES * 8;
/** Filters are joined only while this few bits are set, since a fuller one rules out little. */
const MAX_JOINED_BITS = FILTER_BITS * 0.3;
/** More tests would rule out next to nothing more. */
const MAX_TESTS = 48;

const BYTE_TABLES = 4 * 256;
const TABLE_ENTRIES = BYTE_TABLES + 2 ** 16;

const BYTES = Array.from({ length: 256 }, (_, byte) => byte);
const ONES = Uint8Array.from(BYTES, (byte) => byte.toString(2).replaceAll('0', '').length);
/** For each bit, the bytes that have it. SQLite has no function that reads a bit of a blob. */
const BYTES_WITH_BIT = BYTES.slice(0, 8).map((bit) =>
  sql.raw(`x'${Buffer.from(BYTES.filter((byte) => byte & (1 << bit))).toString('hex')}'`),
);

/** A byte for each bit of the filter that is being made: quicker to set than the bit itself. */
const marks = new Uint8Array(FILTER_BITS);

/** Tabulation hashing in two rounds. It spreads runs over bits, and is no cipher: docs/search.md says what it hides. */
export class FilterHash {
  readonly #tables = new Uint16Array(TABLE_ENTRIES);

  constructor(auditSeed: Uint8Array) {
    const key = deriveKey(auditSeed, 'sallyport-search-filter-v1');
    const random = createHash('shake256', { outputLength: TABLE_ENTRIES * 2 })
      .update(key)
      .digest();
    for (let at = 0; at < TABLE_ENTRIES; at++) {
      this.#tables[at] = random.readUInt16LE(at * 2) % (at < BYTE_TABLES ? 2 ** 16 : FILTER_BITS);
    }
  }

  filterOf(folded: string): Uint8Array {
    this.#mark(Buffer.from(folded));
    const filter = new Uint8Array(FILTER_BYTES);
    for (let at = 0; at < FILTER_BYTES; at++) {
      let byte = 0;
      for (let bit = 0; bit < 8; bit++) byte |= marks[at * 8 + bit]! << bit;
      filter[at] = byte;
    }
    return filter;
  }

  /** True for each row whose column `bits` may stand for text with this phrase. Under three bytes, that is every row. */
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
    // As one expression, so that PostgreSQL does not multiply its guesses and plan for a single row.
    return tests.length === 0 ? sql<boolean>`true` : sql<boolean>`coalesce(${sql.join(tests, sql` and `)}, true)`;
  }

  #mark(text: Uint8Array): void {
    const tables = this.#tables;
    marks.fill(0);
    let [first, second, third] = [0, text[0] ?? 0, text[1] ?? 0];
    for (let at = 2; at < text.length; at++) {
      const fourth = text[at]!;
      const three = tables[second]! ^ tables[256 + third]! ^ tables[512 + fourth]!;
      marks[tables[BYTE_TABLES + three]!] = 1;
      if (at > 2) marks[tables[BYTE_TABLES + (three ^ tables[768 + first]!)]!] = 1;
      first = second;
      second = third;
      third = fourth;
    }
  }
}

/** The filter of both texts, unless it would be too full. */
export function joinFilters(one: Uint8Array, other: Uint8Array): Uint8Array | undefined {
  const joined = new Uint8Array(FILTER_BYTES);
  let ones = 0;
  for (let at = 0; at < FILTER_BYTES; at++) ones += ONES[(joined[at] = one[at]! | other[at]!)]!;
  return ones <= MAX_JOINED_BITS ? joined : undefined;
}

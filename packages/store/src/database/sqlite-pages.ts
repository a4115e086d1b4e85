// Finds the bytes of an SQLite file that hold no data, by https://www.sqlite.org/fileformat2.html.
import { readSync } from 'node:fs';

/** Bytes of one page, from `start` up to `end`. */
export interface Span {
  page: number;
  start: number;
  end: number;
}

/**
 * The `user_version` of a file that was written without `secure_delete` and has not been erased since. Its free pages
 * and the ends of its overflow pages need clearing too.
 */
export const WRITTEN_BY_FORMAT_1 = 1;

/** §1.6: the first byte of a b-tree page, and the length of its header. */
const HEADER_BYTES: Record<number, number> = { 2: 12, 5: 12, 10: 8, 13: 8 };
const TABLE_LEAF = 13;

/** A view of the file. What it says holds only while the log is empty and nobody can write. */
export class PageFile {
  readonly pageBytes: number;
  readonly pageCount: number;
  readonly #descriptor: number;
  readonly #usableBytes: number;
  readonly #firstTrunk: number;

  constructor(descriptor: number) {
    const header = Buffer.alloc(100);
    readSync(descriptor, header, 0, header.length, 0);
    // Such a file has pages of a further kind, which could be mistaken for b-tree pages.
    if (header.readUInt32BE(52) !== 0) throw new Error('auto_vacuum is on, so removed data cannot be erased');
    this.#descriptor = descriptor;
    this.pageBytes = header.readUInt16BE(16) === 1 ? 65_536 : header.readUInt16BE(16);
    this.#usableBytes = this.pageBytes - header[20]!;
    this.pageCount = header.readUInt32BE(28);
    this.#firstTrunk = header.readUInt32BE(32);
  }

  read(page: number): Buffer {
    const bytes = Buffer.allocUnsafe(this.pageBytes);
    const length = readSync(this.#descriptor, bytes, 0, bytes.length, (page - 1) * this.pageBytes);
    return bytes.fill(0, length);
  }

  /** §1.5: for each free page in a range, where its unused bytes start. A trunk page begins with a list of others. */
  freePages(first: number, last: number): Map<number, number> {
    const free = new Map<number, number>();
    const note = (page: number, start: number): unknown => page >= first && page <= last && free.set(page, start);
    for (let page = this.#firstTrunk, trunks = 0; page !== 0; trunks++) {
      if (trunks > this.pageCount) throw new Error('its list of free pages is damaged');
      const trunk = this.read(page);
      const end = 8 + 4 * trunk.readUInt32BE(4);
      for (let offset = 8; offset < end; offset += 4) note(trunk.readUInt32BE(offset), 0);
      note(page, end);
      page = trunk.readUInt32BE(0);
    }
    return free;
  }

  /** §1.6: the gap between a b-tree page's pointers and its cells, and its free blocks. None for other pages. */
  betweenCells(page: number, bytes: Buffer): Span[] {
    // Overflow and trunk pages begin with a page number. Page 1 holds the schema.
    const headerBytes = HEADER_BYTES[bytes[0]!];
    if (page === 1 || headerBytes === undefined || bytes.readUInt32BE(0) <= this.pageCount) return [];
    let end = bytes.readUInt16BE(5) || 65_536;
    const spans = [{ page, start: headerBytes + 2 * bytes.readUInt16BE(3), end }];
    for (let block = bytes.readUInt16BE(1); block !== 0; block = bytes.readUInt16BE(block)) {
      if (block < end || block + 4 > this.#usableBytes) return [];
      end = block + Math.max(4, bytes.readUInt16BE(block + 2));
      spans.push({ page, start: block + 4, end });
    }
    return spans.every((span) => span.start <= span.end && span.end <= this.#usableBytes) ? spans : [];
  }

  /** §1.7: what follows each long row of a table's page on its last overflow page. The page must be in use. */
  afterLongRows(bytes: Buffer): Span[] {
    if (bytes[0] !== TABLE_LEAF || bytes.readUInt32BE(0) <= this.pageCount) return [];
    const perPage = this.#usableBytes - 4;
    const maxLocal = this.#usableBytes - 35;
    const minLocal = Math.floor(((this.#usableBytes - 12) * 32) / 255) - 23;
    const spans: Span[] = [];
    for (let cell = 0; cell < bytes.readUInt16BE(3); cell++) {
      const size = readVarint(bytes, bytes.readUInt16BE(8 + 2 * cell));
      // A row that keeps more than the least on its own page fills its last overflow page.
      if (size.value <= maxLocal || minLocal + ((size.value - minLocal) % perPage) <= maxLocal) continue;
      let page = bytes.readUInt32BE(readVarint(bytes, size.end).end + minLocal);
      let left = size.value - minLocal;
      for (; left > perPage; left -= perPage) page = this.read(page).readUInt32BE(0);
      if (page > 1 && this.read(page).readUInt32BE(0) === 0)
        spans.push({ page, start: 4 + left, end: this.#usableBytes });
    }
    return spans;
  }
}

function readVarint(bytes: Buffer, start: number): { value: number; end: number } {
  let value = 0;
  for (let offset = start; offset < start + 8; offset++) {
    value = value * 128 + (bytes[offset]! & 0x7f);
    if (bytes[offset]! < 0x80) return { value, end: offset + 1 };
  }
  return { value: value * 256 + bytes[start + 8]!, end: start + 9 };
}

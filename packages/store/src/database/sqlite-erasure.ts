// `secure_delete` clears a row where it lies. But when SQLite repacks a page it leaves copies of rows in the page's
// unused bytes, which stay when those rows are deleted. Only VACUUM would clear them, and that stops all writes and
// needs twice the disk. So this writes zeros over unused bytes, and never over any that SQLite reads.
import { closeSync, fdatasyncSync, openSync, statSync, writeSync } from 'node:fs';
import { DatabaseSync } from 'node:sqlite';
import { setTimeout as pause } from 'node:timers/promises';
import { PageFile, WRITTEN_BY_FORMAT_1, type Span } from './sqlite-pages.ts';

/** Commits wait while the log waits for its readers, so each try is short. */
const LOCK_TRY_MS = 50;
const LOCK_PAUSE_MS = 100;
const LOCK_WAIT_MS = 60_000;
/** Commits wait for this long at a time, and then get as long for themselves. */
const ROUND_MS = 25;
const PAGES_PER_ROUND = 2048;
const SQLITE_BUSY = 5;
const ZEROS = Buffer.alloc(65_536);

function hasData(bytes: Buffer, { start, end }: Span): boolean {
  return start < end && bytes.compare(ZEROS, 0, end - start, start, end) !== 0;
}

class Erasure {
  readonly #file: string;
  readonly #connection: DatabaseSync;
  readonly #descriptor: number;

  constructor(file: string) {
    this.#file = file;
    this.#descriptor = openSync(file, 'r+');
    this.#connection = new DatabaseSync(file, { timeout: LOCK_TRY_MS });
  }

  async run(): Promise<void> {
    const { pages, cleared } = await this.#alone(() => ({
      pages: new PageFile(this.#descriptor),
      cleared: this.#version() !== WRITTEN_BY_FORMAT_1,
    }));
    let suspects: number[] = [];
    for (let page = 2; page <= pages.pageCount; page++) {
      // Without the lock, this only picks the pages to look at again.
      const bytes = pages.read(page);
      if (!cleared || pages.betweenCells(page, bytes).some((span) => hasData(bytes, span))) suspects.push(page);
      while (suspects.length >= (page === pages.pageCount ? 1 : PAGES_PER_ROUND)) {
        suspects = await this.#alone(() => this.#clear(suspects, cleared));
        await pause(ROUND_MS);
      }
    }
    fdatasyncSync(this.#descriptor);
    if (!cleared) await this.#alone(() => {}, 0);
  }

  [Symbol.dispose](): void {
    this.#connection.close();
    closeSync(this.#descriptor);
  }

  /** Gives the pages that it had no time for. */
  #clear(suspects: number[], cleared: boolean): number[] {
    const pages = new PageFile(this.#descriptor);
    const free = cleared ? undefined : pages.freePages(suspects[0]!, suspects.at(-1)!);
    const deadline = performance.now() + ROUND_MS;
    for (const [index, page] of suspects.entries()) {
      if (index > 0 && performance.now() > deadline) return suspects.slice(index);
      const bytes = pages.read(page);
      const start = free?.get(page);
      const spans =
        start === undefined
          ? [...pages.betweenCells(page, bytes), ...(cleared ? [] : pages.afterLongRows(bytes))]
          : [{ page, start, end: pages.pageBytes }];
      for (const span of spans) {
        if (!hasData(span.page === page ? bytes : pages.read(span.page), span)) continue;
        writeSync(this.#descriptor, ZEROS, 0, span.end - span.start, (span.page - 1) * pages.pageBytes + span.start);
      }
    }
    return [];
  }

  #version(): number {
    return this.#connection.prepare('pragma user_version').get()!.user_version as number;
  }

  /** Runs while the log is empty and this holds the write lock: the file is then the whole database, and at rest. */
  async #alone<T>(work: () => T, version?: number): Promise<T> {
    const deadline = performance.now() + LOCK_WAIT_MS;
    while (!this.#tryLock()) {
      if (performance.now() > deadline) {
        const message = 'a backup or another long read keeps removed data from being erased';
        throw Object.assign(new Error(message), { errcode: SQLITE_BUSY });
      }
      await pause(LOCK_PAUSE_MS);
    }
    const result = work();
    // A commit makes the other connections drop their cached pages, which they would otherwise write back.
    this.#connection.exec(`pragma user_version = ${version ?? this.#version()}; commit`);
    return result;
  }

  #tryLock(): boolean {
    try {
      if (this.#connection.prepare('pragma wal_checkpoint(truncate)').get()!.busy !== 0) return false;
      this.#connection.exec('begin immediate');
    } catch (error) {
      if (((error as { errcode: number }).errcode & 0xff) === SQLITE_BUSY) return false;
      throw error;
    }
    if (statSync(`${this.#file}-wal`).size === 0) return true;
    this.#connection.exec('rollback');
    return false;
  }
}

/** Empties the log, and clears the file of all that is not a row. Other processes may go on reading and writing. */
export async function eraseUnusedSpace(file: string): Promise<void> {
  using erasure = new Erasure(file);
  await erasure.run();
}

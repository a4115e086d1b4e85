import { randomBytes } from 'node:crypto';
import { appendFileSync, existsSync, statSync, statfsSync, truncateSync } from 'node:fs';
import { join } from 'node:path';

const MIB = 2 ** 20;
/** Twice the write-ahead log, which must be able to grow and then be copied into the database. */
const MAX_MARGIN_BYTES = 48 * MIB;
const MAX_MARGIN_SHARE = 1 / 8;
/** With more than this free, nothing can write the disk full between two looks, so no file is needed yet. */
const BALLAST_BELOW_BYTES = 8 * 1024 * MIB;
/** In steps, or whatever filled the disk would take the rest as well. */
export const RELEASE_STEP_BYTES = 2 * MIB;
const BALLAST_FILE = 'reserve';

/** Some network file systems give no size at all. */
export function diskOf(directory: string): { bytes: number; freeBytes: number } {
  const { bsize, blocks, bavail } = statfsSync(directory);
  if (blocks === 0) return { bytes: Infinity, freeBytes: Infinity };
  return { bytes: blocks * bsize, freeBytes: bavail * bsize };
}

/** What is kept from users, so that operators can still lock, export, verify and delete. */
export function marginOf(diskBytes: number): number {
  return Math.floor(Math.min(MAX_MARGIN_BYTES, diskBytes * MAX_MARGIN_SHARE));
}

/** A file that holds the margin against other programs on the same disk, and gives way when a write finds no room. */
export class Ballast {
  readonly #directory: string;
  readonly #file: string;

  constructor(directory: string) {
    this.#directory = directory;
    this.#file = join(directory, BALLAST_FILE);
  }

  get bytes(): number {
    return statSync(this.#file, { throwIfNoEntry: false })?.size ?? 0;
  }

  /** Brings the file to its size, if the disk needs it and can spare it. */
  fill(): void {
    const disk = diskOf(this.#directory);
    const margin = marginOf(disk.bytes);
    const lacking = margin - this.bytes;
    if (lacking <= 0 || disk.freeBytes > BALLAST_BELOW_BYTES || disk.freeBytes < lacking + margin) return;
    this.#grow(lacking);
  }

  /** Takes back up to this much of what it gave way by, before whatever filled the disk takes it. */
  regain(bytes: number): void {
    if (bytes <= 0 || !existsSync(this.#file)) return;
    const disk = diskOf(this.#directory);
    this.#grow(Math.min(bytes, marginOf(disk.bytes) - this.bytes, disk.freeBytes));
  }

  #grow(bytes: number): void {
    // Zeros would take no room on a file system that compresses.
    const block = randomBytes(MIB);
    try {
      for (let left = bytes; left > 0; left -= MIB)
        appendFileSync(this.#file, block.subarray(0, left), { mode: 0o600 });
    } catch {
      // The write or measurement beside it must not look failed. The next `fill` tries again.
    }
  }

  /** Opening the database makes the files of its log, before any write could ask for room. */
  makeRoomToOpen(): void {
    if (diskOf(this.#directory).freeBytes < MIB) this.release();
  }

  /** False when there is nothing left to give. */
  release(): boolean {
    const { bytes } = this;
    if (bytes > 0) truncateSync(this.#file, Math.max(0, bytes - RELEASE_STEP_BYTES));
    return bytes > 0;
  }
}

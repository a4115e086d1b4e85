import { bytesToText } from '@sallyport/audit';
import type { Sftp } from '@sallyport/ssh';
import type { FileEntry, ListingPart } from '../../shapes/index.ts';
import { checkPath } from './paths.ts';

export const MAX_ENTRIES = 5000;
/** Of all names together. */
const MAX_LISTING_BYTES = 1024 * 1024;
/** With its path and one more entry, a part fits the head of a frame, even if JSON escapes every byte. */
const PART_BYTES = 12 * 1024;

/** The start of a directory, in the target's order. */
export class Listing {
  readonly #path: string;
  readonly #entries: FileEntry[] = [];
  #isCut = false;

  private constructor(path: string) {
    this.#path = path;
  }

  static async read(sftp: Sftp, directory: Buffer): Promise<Listing> {
    const path = checkPath(await sftp.rawRealpath(directory));
    const listing = new Listing(bytesToText(path));
    let bytes = 0;
    for await (const { rawName, type, size } of sftp.entries(path)) {
      bytes += checkPath(rawName).length;
      listing.#isCut = listing.#entries.length === MAX_ENTRIES || bytes > MAX_LISTING_BYTES;
      if (listing.#isCut) break;
      listing.#entries.push({ name: bytesToText(rawName), type, size });
    }
    return listing;
  }

  nextPart(): ListingPart {
    let count = 0;
    for (let bytes = 0; bytes < PART_BYTES && count < this.#entries.length; count++)
      bytes += Buffer.byteLength(JSON.stringify(this.#entries[count]));
    const entries = this.#entries.splice(0, count);
    return { path: this.#path, entries, hasMore: this.#entries.length > 0, isCut: this.#isCut };
  }
}

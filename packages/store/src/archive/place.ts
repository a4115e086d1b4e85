// Where a store keeps what in its bucket.
import { hash } from 'node:crypto';
import type { ArchiveSettings } from '../archive-records.ts';
import type { Tables } from '../database/schema.ts';
import { StoreError } from '../errors.ts';
import type { Journal } from '../journal/journal.ts';
import type { Bucket } from './bucket.ts';

const STORE_ID_DIGITS = 16;

export class Place {
  readonly settings: ArchiveSettings;
  readonly #journal: Journal;
  readonly #bucketName: string;
  /** Empty, or with a slash at its end. */
  readonly #prefix: string;
  #bucket: Promise<Bucket> | undefined;

  constructor(settings: ArchiveSettings, journal: Journal) {
    const [name, ...folders] = settings.url.slice('s3://'.length).split('/');
    this.settings = settings;
    this.#journal = journal;
    this.#bucketName = name!;
    this.#prefix = folders.map((folder) => `${folder}/`).join('');
  }

  /** It follows from the audit key, so a backup has the same one and no one can choose it. */
  get store(): string {
    return hash('sha256', this.#journal.signingKey.publicKey).slice(0, STORE_ID_DIGITS);
  }

  get stores(): string {
    return `${this.#prefix}stores/`;
  }

  get checkpoints(): string {
    return `${this.#prefix}checkpoints/${this.store}/`;
  }

  get endpoint(): string {
    return this.settings.endpoint ?? 'AWS';
  }

  /**
   * Other bytes get another key. So no object is replaced by what a restored backup has of its recording, or by chunks
   * that someone planted in the database.
   */
  keyOf(row: Pick<Placed, 'recording' | 'hash'>): string {
    return `${this.#prefix}recordings/${this.store}/${encodeURIComponent(row.recording)}.${row.hash}`;
  }

  urlOf(key: string): string {
    return `s3://${this.#bucketName}/${key}`;
  }

  bucket(): Promise<Bucket> {
    return (this.#bucket ??= import('./bucket.ts').then(({ Bucket }) => new Bucket(this.settings, this.#bucketName)));
  }

  async close(): Promise<void> {
    (await this.#bucket?.catch(() => undefined))?.close();
  }
}

type Placed = Pick<Tables['archives'], 'recording' | 'hash' | 'url' | 'endpoint'>;

function elsewhere({ recording, url }: Placed, difference: string): StoreError {
  return new StoreError('ARCHIVE_UNAVAILABLE', `The recording ${recording} was archived to ${url}${difference}.`);
}

/** Throws unless the configuration leads to the object of this row. */
export function placeOf(row: Placed, place: Place | undefined): Place {
  if (!place) throw elsewhere(row, ', but this node has no recordings.archive. Configure it again');
  if (row.url === place.urlOf(place.keyOf(row))) return place;
  throw elsewhere(row, `, but recordings.archive.url is now ${place.settings.url}. Set it back`);
}

/** A store may get a new address. But an object that another endpoint lacks has not gone missing. */
export function assertSameEndpoint(row: Placed, { endpoint }: Place): void {
  if (row.endpoint === endpoint) return;
  throw elsewhere(row, ` at ${row.endpoint}, and ${endpoint} does not have it. Check recordings.archive.endpoint`);
}

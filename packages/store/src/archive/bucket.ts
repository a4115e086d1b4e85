// The only file that loads the S3 client. Every request has a deadline, and fails with `ARCHIVE_UNAVAILABLE`.
import { hash } from 'node:crypto';
import { lookup } from 'node:dns';
import type { LookupFunction } from 'node:net';
import type { Readable } from 'node:stream';
import { S3 } from '@aws-sdk/client-s3';
import type { ArchiveSettings } from '../archive-records.ts';
import { StoreError } from '../errors.ts';

const REQUEST_MS = 10_000;
/** A transfer that is slower than 128 KiB a second is given up. */
const MIN_BYTES_PER_MS = 131;
/** A hold has no end, so it is looked at again after this long. */
const LEGAL_HOLD_MS = 24 * 60 * 60_000;
const MAX_CAUSE_LENGTH = 300;
const ABSENT = ['NoSuchKey', 'NoSuchVersion'];
const LOCK_MODES = { governance: 'GOVERNANCE', compliance: 'COMPLIANCE' } as const;

/** Without a version, whatever the key shows now. */
export interface ObjectName {
  key: string;
  version?: string | null;
}

export interface ObjectVersion {
  key: string;
  version: string | null;
  isLatest: boolean;
  isDeleteMarker: boolean;
  /** By the bucket's clock. */
  writtenAt: number;
}

export interface ObjectRange {
  /** Of the whole object. */
  size: number;
  version: string | null;
  lockedUntil: number | null;
}

type Sending = { abortSignal: AbortSignal };

const md5 = (data: Uint8Array): string => hash('md5', data, 'base64');
const versionOf = (id: string | undefined): string | null => (id && id !== 'null' ? id : null);

function causeOf(thrown: unknown): string {
  const { name, message, code, $metadata } = Object(thrown) as NodeJS.ErrnoException & {
    $metadata?: { httpStatusCode?: number };
  };
  if (name === 'CredentialsProviderError') {
    return 'no credentials were found. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or give the node a role';
  }
  const status = $metadata?.httpStatusCode;
  const text = status ? `it answered ${status} ${name}: ${message}` : message || code || String(thrown);
  return text.replace(/\s+/g, ' ').slice(0, MAX_CAUSE_LENGTH).replace(/\.$/, '');
}

/** The client takes an empty answer, or any page of XML, for a list of nothing. */
function assertList<Page extends { Name?: string; IsTruncated?: boolean }>(page: Page): Page {
  if (page.Name === undefined && page.IsTruncated === undefined) throw new Error('its answer is not a list');
  return page;
}

/** Node runs two lookups at a time and cannot cancel one. Sharing them leaves the other to the database. */
function sharedLookup(): LookupFunction {
  const waiting = new Map<string, Parameters<LookupFunction>[2][]>();
  return (host, options, callback) => {
    if (waiting.get(host)?.push(callback)) return;
    const callbacks = [callback];
    waiting.set(host, callbacks);
    lookup(host, options, (...answer) => {
      waiting.delete(host);
      for (const each of callbacks) each(...answer);
    });
  };
}

async function readAtMost(body: Readable, limit: number, take?: (piece: Buffer) => void): Promise<void> {
  let length = 0;
  for await (const piece of body as AsyncIterable<Buffer>) {
    if ((length += piece.length) > limit) throw new Error('it sent more than the range that was asked for');
    take?.(piece);
  }
}

export class Bucket {
  readonly #settings: ArchiveSettings;
  readonly #name: string;
  readonly #client: S3;
  #knowsVersions = true;

  constructor(settings: ArchiveSettings, name: string) {
    const agent = { keepAlive: true, lookup: sharedLookup() };
    this.#settings = settings;
    this.#name = name;
    this.#client = new S3({
      endpoint: settings.endpoint,
      region: settings.region ?? (process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION || 'us-east-1'),
      forcePathStyle: settings.pathStyle ?? settings.endpoint !== undefined,
      followRegionRedirects: settings.endpoint === undefined,
      // Every store takes Content-MD5, which Object Lock accepts too. Many refuse the client's own checksums.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      requestHandler: { httpAgent: agent, httpsAgent: agent },
      logger: { debug() {}, info() {}, warn() {}, error() {} },
    });
  }

  /** Gives the bytes to `take` as they arrive, fewer if the object ends early. Undefined if there is no such object. */
  read(
    { key, version }: ObjectName,
    start: number,
    length: number,
    take?: (piece: Buffer) => void,
  ): Promise<ObjectRange | undefined> {
    return this.#request(`read ${key}`, length, async (sending) => {
      const range = { Range: `bytes=${start}-${start + length - 1}`, VersionId: version ?? undefined };
      const answer = await this.#client.getObject({ ...this.#at(key), ...range }, sending).catch((error: Error) => {
        if (ABSENT.includes(error.name) || error.name === 'InvalidRange') return error.name;
        throw error;
      });
      if (answer === 'InvalidRange') return { size: 0, version: null, lockedUntil: null };
      if (typeof answer === 'string') return undefined;
      await readAtMost(answer.Body as Readable, length, take);
      const heldUntil = answer.ObjectLockLegalHoldStatus === 'ON' ? Date.now() + LEGAL_HOLD_MS : 0;
      return {
        size: Number(answer.ContentRange?.split('/')[1] ?? answer.ContentLength),
        version: versionOf(answer.VersionId),
        lockedUntil: Math.max(heldUntil, answer.ObjectLockRetainUntilDate?.getTime() ?? 0) || null,
      };
    });
  }

  /** Writes an object, locked if that is configured, and gives its version. */
  async put(key: string, data: Uint8Array): Promise<string | null> {
    const object = { ...this.#at(key), ...this.#lock(), Body: data, ContentMD5: md5(data) };
    const answer = await this.#request(`write ${key}`, data.length, (s) => this.#client.putObject(object, s));
    return versionOf(answer.VersionId);
  }

  /** As `put`. Each part but the last must have 5 MiB or more. After a failure, `abortUploads` frees the parts. */
  async putParts(key: string, parts: AsyncIterable<Uint8Array>): Promise<string | null> {
    const what = `write ${key}`;
    const client = this.#client;
    const start = { ...this.#at(key), ...this.#lock() };
    const { UploadId } = await this.#request(what, 0, (s) => client.createMultipartUpload(start, s));
    const upload = { ...this.#at(key), UploadId };
    const Parts: { PartNumber: number; ETag: string | undefined }[] = [];
    let bytes = 0;
    for await (const data of parts) {
      const part = { ...upload, PartNumber: Parts.length + 1, Body: data, ContentMD5: md5(data) };
      const { ETag } = await this.#request(what, data.length, (s) => client.uploadPart(part, s));
      Parts.push({ PartNumber: part.PartNumber, ETag });
      bytes += data.length;
    }
    // Some stores copy the parts now, though far faster than they were sent.
    const whole = { ...upload, MultipartUpload: { Parts } };
    return versionOf(
      (await this.#request(what, bytes / 100, (s) => client.completeMultipartUpload(whole, s))).VersionId,
    );
  }

  /** MinIO lists uploads only by their whole key. */
  async abortUploads(key: string): Promise<void> {
    const what = `abort the uploads of ${key}`;
    const query = { Bucket: this.#name, Prefix: key };
    const { Uploads = [] } = await this.#request(what, 0, (s) => this.#client.listMultipartUploads(query, s));
    for (const { UploadId } of Uploads.filter((upload) => upload.Key === key)) {
      await this.#request(what, 0, (sending) =>
        this.#client.abortMultipartUpload({ ...this.#at(key), UploadId }, sending).catch((error: Error) => {
          if (error.name !== 'NoSuchUpload') throw error;
        }),
      );
    }
  }

  /** Locks an object that was written without a lock, as configured. */
  async retain({ key, version }: ObjectName): Promise<void> {
    const { ObjectLockMode: Mode, ObjectLockRetainUntilDate: RetainUntilDate } = this.#lock();
    const change = { ...this.#at(key), VersionId: version ?? undefined, Retention: { Mode, RetainUntilDate } };
    await this.#request(`lock ${key}`, 0, (sending) => this.#client.putObjectRetention(change, sending));
  }

  /** Removes one version for good. It never bypasses a lock. */
  async remove({ key, version }: ObjectVersion): Promise<void> {
    // Where versioning came later, a request without a version would only hide the object.
    const object = { ...this.#at(key), VersionId: version ?? (this.#knowsVersions ? 'null' : undefined) };
    await this.#request(`remove ${key}`, 0, (sending) => this.#client.deleteObject(object, sending));
  }

  /** Every version and delete marker under a prefix, in pages, by key. */
  async *versions(prefix: string, after?: string): AsyncGenerator<ObjectVersion[], void> {
    const seen = new Set<string>();
    for (let marker = { KeyMarker: after } as { KeyMarker?: string; VersionIdMarker?: string }; ;) {
      const page = await this.#request(`list ${prefix}`, 0, (sending) =>
        this.#client
          .listObjectVersions({ Bucket: this.#name, Prefix: prefix, ...marker }, sending)
          .then(assertList)
          .catch((error: Error) => (error.name === 'NotImplemented' ? undefined : Promise.reject(error))),
      );
      this.#knowsVersions = page !== undefined;
      if (!page) return yield* this.#objects(prefix, after);
      yield [page.Versions ?? [], page.DeleteMarkers ?? []].flatMap((entries, isDeleteMarker) =>
        entries.map((entry) => ({
          key: entry.Key!,
          version: versionOf(entry.VersionId),
          isLatest: entry.IsLatest ?? true,
          isDeleteMarker: isDeleteMarker === 1,
          writtenAt: entry.LastModified!.getTime(),
        })),
      );
      if (!page.IsTruncated) return;
      marker = { KeyMarker: page.NextKeyMarker, VersionIdMarker: page.NextVersionIdMarker || undefined };
      this.#assertNew(prefix, seen, marker.KeyMarker && JSON.stringify(marker));
    }
  }

  async versionsOf(key: string): Promise<ObjectVersion[]> {
    const found: ObjectVersion[] = [];
    for await (const page of this.versions(key)) found.push(...page.filter((one) => one.key === key));
    return found;
  }

  close(): void {
    this.#client.destroy();
  }

  /** For stores that know nothing of versions. */
  async *#objects(prefix: string, after: string | undefined): AsyncGenerator<ObjectVersion[], void> {
    const seen = new Set<string>();
    for (let StartAfter = after; ;) {
      const query = { Bucket: this.#name, Prefix: prefix, StartAfter };
      const page = await this.#request(`list ${prefix}`, 0, (sending) =>
        this.#client.listObjectsV2(query, sending).then(assertList),
      );
      const same = { version: null, isLatest: true, isDeleteMarker: false };
      yield (page.Contents ?? []).map((one) => ({ ...same, key: one.Key!, writtenAt: one.LastModified!.getTime() }));
      StartAfter = page.Contents?.at(-1)?.Key;
      if (!page.IsTruncated) return;
      this.#assertNew(prefix, seen, StartAfter);
    }
  }

  /** A list that does not move on would never end, and one that was cut short could hide a checkpoint. */
  #assertNew(prefix: string, seen: Set<string>, marker: string | undefined): void {
    if (!marker || seen.has(marker)) throw this.#unavailable(`list ${prefix}`, new Error('its list does not go on'));
    seen.add(marker);
  }

  #unavailable(what: string, cause: unknown): StoreError {
    const message = `The archive ${this.#settings.url} is unavailable: ${causeOf(cause)}. The request was to ${what}.`;
    return new StoreError('ARCHIVE_UNAVAILABLE', message, { cause });
  }

  #at(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.#name, Key: key };
  }

  #lock(): { ObjectLockMode?: 'GOVERNANCE' | 'COMPLIANCE'; ObjectLockRetainUntilDate?: Date } {
    const { lock } = this.#settings;
    if (!lock) return {};
    const until = new Date(Math.ceil((Date.now() + lock.durationMs) / 1000) * 1000);
    return { ObjectLockMode: LOCK_MODES[lock.mode], ObjectLockRetainUntilDate: until };
  }

  /** The deadline also covers what the signal does not reach, such as the search for credentials. */
  async #request<T>(what: string, bytes: number, send: (sending: Sending) => Promise<T>): Promise<T> {
    const limitMs = Math.round((this.#settings.timeoutMs ?? REQUEST_MS) + bytes / MIN_BYTES_PER_MS);
    const abort = new AbortController();
    const late = Promise.withResolvers<never>();
    const timer = setTimeout(() => {
      late.reject(new Error(`it did not answer within ${Math.ceil(limitMs / 1000)} s`));
      abort.abort();
    }, limitMs).unref();
    try {
      return await Promise.race([late.promise, send({ abortSignal: abort.signal })]);
    } catch (cause) {
      throw this.#unavailable(what, cause);
    } finally {
      clearTimeout(timer);
    }
  }
}

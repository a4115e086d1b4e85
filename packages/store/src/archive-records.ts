import type { Page } from './records.ts';

export interface ArchiveSettings {
  /** `s3://bucket` or `s3://bucket/prefix`, without a slash at the end. */
  url: string;
  /** Default: AWS. */
  endpoint?: string | undefined;
  region?: string | undefined;
  /** Names the bucket in the path, and not in the host. Default: with an `endpoint`. */
  pathStyle?: boolean | undefined;
  /** How long a recording stays in the database after its end. */
  afterMs: number;
  lock?: { mode: 'governance' | 'compliance'; durationMs: number } | undefined;
  /** What a request may take, beside the time for its bytes. */
  timeoutMs?: number | undefined;
}

/** Where an archived recording is. */
export interface ArchivedObject {
  url: string;
  /** Null in a bucket without versioning. */
  version: string | null;
  bytes: number;
  archivedAt: string;
  lockedUntil: string | null;
}

export interface ArchiveCounts {
  /** When this was counted, by the node's clock. */
  countedAt: string;
  archived: number;
  archivedBytes: number;
  /** Recordings that are due, and still in the database. */
  waiting: number;
  /** Those of them whose last attempt failed. */
  blocked: number;
  /** Since when the oldest of them has been due. */
  waitingSince: string | null;
  /** Recordings of earlier releases. They are archived only once they are encrypted. */
  unencrypted: number;
  /** Deleted recordings whose objects are still in the bucket. */
  removing: number;
  /** Recordings whose last attempt to move or to be removed failed, and the first 20 of them. */
  failing: number;
  firstFailures: { recording: string; error: string }[];
}

export interface BucketSurvey {
  /** Names this store in the bucket. It follows from the audit key. */
  store: string;
  /** Other stores that have written under the prefix, and that no admin has acknowledged. */
  otherStores: string[];
}

export interface Acknowledgement {
  /** How many checkpoints in the bucket the log lacks. */
  checkpoints: number;
  otherStores: string[];
}

/** All but `counts` need `StoreOptions.archive`. Call them on a thread that commits no logins. */
export interface Archive {
  /** Recordings to call `advance` for. A page may be empty and still have a `next`. */
  due(cursor?: string): Promise<Page<string>>;
  /**
   * Does what is due for one recording: moves it to the bucket, or removes the object of one that was deleted. After a
   * failure the recording is due again later. Gives the bytes that it archived. Events: `recording.archive`,
   * `archive.remove`.
   */
  advance(recording: string): Promise<number>;
  /**
   * Copies the latest checkpoint to the bucket, unless it is there, and tells whether the log ends with a checkpoint. It
   * writes nothing to the database.
   */
  publish(): Promise<{ isSigned: boolean }>;
  /** Rejects if the bucket cannot be listed. */
  survey(): Promise<BucketSurvey>;
  counts(): Promise<ArchiveCounts>;
  /** Accepts what the bucket now shows of lost events and other stores. Events: `archive.acknowledge`, `audit.gap`. */
  acknowledge(actor: string, reason: string): Promise<Acknowledgement>;
}

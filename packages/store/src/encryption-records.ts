import type { Recording, StoredChunk } from './recording-records.ts';

export interface OfflineKeys {
  /** The key of each new recording is also encrypted for these age recipients. */
  recipients?: readonly string[] | undefined;
  /** The store keeps that key in no other form. */
  offlineOnly?: boolean | undefined;
}

export interface RecordingProtection {
  encrypted: boolean;
  /** False if only an offline key opens it. */
  playable: boolean;
  /** Whether it can be exported for offline keys. */
  offlineKeys: boolean;
}

export interface EncryptionRun {
  encrypted: number;
  /** How many stay plain because they have not ended. */
  running: number;
  /** How many stay plain because they are not as they were recorded. */
  refused: number;
  /** The first 20 of those. */
  firstRefused: { id: string; reason: string }[];
}

export interface Encryption {
  of(id: string): Promise<RecordingProtection>;
  /** `plain` counts the recordings that are not, or not wholly, encrypted. It takes as long as the store is large. */
  status(): Promise<{ plain: number; recipients: string[]; offlineOnly: boolean; search: boolean }>;
  /** Encrypts those of them that have ended. `CONFLICT` while an older node runs. Event: `recording.encrypt`. */
  encryptAll(actor: string): Promise<EncryptionRun>;
  /** Rejects with `CONFLICT`, and says what to do, if only an offline key opens the recording. */
  requirePlayable(id: string): Promise<void>;
  /** For `exportRecording`. `CONFLICT` unless the recording can be exported for offline keys. */
  exportHeader(recording: Recording): Promise<string>;
  /** For `exportRecording`: the first few megabytes of the chunks from `from` up to `end`, as they are stored. */
  chunks(id: string, from: number, end: number): Promise<StoredChunk[]>;
  /** Carries on what a rotation of the sealing key left unfinished. `audit.prune` erases what it removes. */
  rewrap(): Promise<void>;
}

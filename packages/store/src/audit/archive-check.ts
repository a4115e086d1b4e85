// The archive's part in one verification. A bucket that is away must not keep the database from being checked.
import type { Problem, Verdict } from '@sallyport/audit';
import { StoreError } from '../errors.ts';
import type { Journal } from '../journal/journal.ts';
import { selectRecording } from '../recordings/recording-query.ts';

/** Each rejects with `ARCHIVE_UNAVAILABLE` if it cannot tell. */
export interface ArchiveCheck {
  isArchived(recording: string): Promise<boolean>;
  /** Rejects with `ARCHIVE_DAMAGED` if the object's key no longer shows it. */
  checkShown(recording: string): Promise<void>;
  /** Holds the log against the checkpoints in the bucket. Undefined without an archive. */
  checkLog(): Promise<{ checkpoints: number; otherStores: string[]; problem: Problem | undefined } | undefined>;
}

export class ArchivePass {
  readonly #journal: Journal;
  readonly #archive: ArchiveCheck;
  #outage: StoreError | undefined;

  constructor(journal: Journal, archive: ArchiveCheck) {
    this.#journal = journal;
    this.#archive = archive;
  }

  /** Runs the check of a recording. Gives what is wrong with its object, or `gone` if that cannot be told. */
  async around<State>(id: string, check: () => Promise<State>): Promise<State | 'gone' | StoreError> {
    if (this.#outage && (await this.#archive.isArchived(id))) return 'gone';
    try {
      const state = await check();
      await this.#archive.checkShown(id);
      return state;
    } catch (error) {
      if (!(error instanceof StoreError && error.code === 'ARCHIVE_DAMAGED')) return this.#noteOutage(error) ?? 'gone';
      return (await selectRecording(this.#journal.read, id).executeTakeFirst()) ? error : 'gone';
    }
  }

  /** Rejects if all that could be checked is intact, and the archive could not be. */
  async finish(verdict: Verdict): Promise<Verdict> {
    const log = await this.#archive.checkLog().catch((error: unknown) => this.#noteOutage(error));
    const { problem: lost, ...archive } = log ?? {};
    // A rollback comes first, since it explains recordings whose objects were removed after it.
    const problem = lost && (!verdict.problem || verdict.problem.kind === 'recording') ? lost : verdict.problem;
    if (!problem && this.#outage) {
      const message = `The database is intact, but the archive could not be checked. ${this.#outage.message}`;
      throw new StoreError('ARCHIVE_UNAVAILABLE', message);
    }
    return { ...verdict, ok: !problem, problem, ...(log && { archive: archive as Verdict['archive'] }) };
  }

  #noteOutage(error: unknown): undefined {
    if (!(error instanceof StoreError && error.code === 'ARCHIVE_UNAVAILABLE')) throw error;
    this.#outage ??= error;
    return undefined;
  }
}

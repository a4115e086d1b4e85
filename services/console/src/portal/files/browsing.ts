// Where the panel is, and what the person can do from there.
import type { FileLink } from './link.ts';
import { below, type Directory, readDirectory } from './listing.ts';
import { Transfers } from './transfers.ts';

export interface View {
  readonly directory?: Directory | undefined;
  readonly error?: Error | undefined;
  readonly isBusy: boolean;
}

/** Steps that may wait behind one that the target is slow to answer. */
const MAX_WAITING_STEPS = 16;

export class Browsing {
  readonly transfers: Transfers;
  readonly #link: FileLink;
  readonly #show: (view: View) => void;
  #view: View = { isBusy: false };
  #steps: Promise<void> = Promise.resolve();
  #waiting = 0;
  #isRefreshDue = false;

  constructor(link: FileLink, show: (view: View) => void) {
    this.#link = link;
    this.#show = show;
    this.transfers = new Transfers(link);
  }

  /** Enters a directory, or downloads a file. */
  readonly open = (path: string): void => {
    this.#change({ error: undefined });
    this.#step(async () => {
      const { isDirectory, size } = await this.#link.call('stat', { path });
      if (isDirectory) return this.#list(path);
      this.transfers.checkRoom(1);
      void this.transfers.download(path, size);
    });
  };

  /** A path as a person types it: `~` is where the SFTP server starts, and a relative path starts here. */
  openTyped(text: string): void {
    const here = this.#view.directory?.path ?? '.';
    this.open(/^~(\/|$)/.test(text) ? `.${text.slice(1)}` : text.startsWith('/') ? text : below(here, text));
  }

  upload(files: readonly File[], hasFolder = false): void {
    const { directory } = this.#view;
    try {
      if (!directory) throw new Error('Open a directory first.');
      if (hasFolder) throw new Error('A folder cannot be uploaded. Choose its files, or send an archive.');
      this.transfers.checkRoom(files.length);
      this.#change({ error: undefined });
      for (const file of files)
        void this.transfers.upload(below(directory.path, file.name), file).then(() => this.#refreshQuietly());
    } catch (error) {
      this.#change({ error: error as Error });
    }
  }

  /** The upload has told of its own failure, which would most likely be that of the listing too. */
  #refreshQuietly(): void {
    if (this.#isRefreshDue) return;
    this.#isRefreshDue = true;
    this.#steps = this.#steps.then(() => {
      this.#isRefreshDue = false;
      return this.#list(this.#view.directory!.path).catch(() => {});
    });
  }

  async #list(path: string): Promise<void> {
    this.#change({ directory: await readDirectory(this.#link, path) });
  }

  #step(work: () => Promise<void>): void {
    if (this.#waiting === MAX_WAITING_STEPS)
      return this.#change({ error: new Error('Wait for the target to answer.') });
    this.#waiting++;
    this.#change({ isBusy: true });
    this.#steps = this.#steps
      .then(work)
      .catch((error: Error) => this.#change({ error }))
      .then(() => this.#change({ isBusy: --this.#waiting > 0 }));
  }

  #change(fields: Partial<View>): void {
    this.#show((this.#view = { ...this.#view, ...fields }));
  }
}

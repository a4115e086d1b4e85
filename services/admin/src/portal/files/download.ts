import { type Sftp, SftpError, type SftpFile, type SftpStats } from '@sallyport/ssh';
import { checkRegular } from './paths.ts';

/** A file that is read to its real end, whatever size it claims. Nothing is read before the page asks for it. */
export class Download {
  readonly #file: SftpFile;
  readonly #before: SftpStats;
  #position = 0;

  private constructor(file: SftpFile, before: SftpStats) {
    this.#file = file;
    this.#before = before;
  }

  static async open(sftp: Sftp, path: Buffer): Promise<Download> {
    const stats = await sftp.stat(path);
    checkRegular(stats);
    return new Download(await sftp.open(path), stats);
  }

  get size(): number {
    return this.#before.size ?? 0;
  }

  read(length: number): Promise<Buffer> {
    const position = this.#position;
    this.#position += length;
    return this.#file.read(position, length);
  }

  /** Gives a warning if the copy may mix two versions of the file, or lack its end. */
  async finish(size: number): Promise<string | undefined> {
    const before = this.#before;
    const after = await this.#file.stat().catch((error: unknown) => {
      // Some servers cannot stat an open file.
      if (error instanceof SftpError) return before;
      throw error;
    });
    await this.#file.close();
    if (after.size !== before.size || after.mtime !== before.mtime)
      return 'The file changed on the target while it was read';
    return size < this.size ? `The target lists ${this.size} bytes, but gave only ${size}` : undefined;
  }

  async cancel(): Promise<void> {
    await this.#file.close().catch(() => {});
  }
}

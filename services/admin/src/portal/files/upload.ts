import { randomBytes } from 'node:crypto';
import { bytesToText, textToBytes } from '@sallyport/audit';
import { type Sftp, SftpError, type SftpFile, type SftpStats } from '@sallyport/ssh';
import { describeFailure, hasStatus, Refusal } from './failures.ts';
import { checkPath, checkRegular } from './paths.ts';

/** NAME_MAX of Linux. */
const MAX_NAME_BYTES = 255;
const PERMISSION_BITS = 0o777;
const PRIVATE_MODE = 0o600;

/** Where an upload goes, after any symbolic link, and the file that is there now. */
export interface Destination {
  readonly path: Buffer;
  readonly existing?: SftpStats;
}

function unlessMissing<Result>(work: Promise<Result>): Promise<Result | undefined> {
  return work.catch((error: unknown) => {
    if (hasStatus(error, 'no-such-file')) return undefined;
    throw error;
  });
}

export async function findDestination(sftp: Sftp, path: Buffer): Promise<Destination> {
  const entry = await unlessMissing(sftp.lstat(path));
  if (!entry) return { path };
  const isLink = entry.type === 'symlink';
  const existing = isLink ? await unlessMissing(sftp.stat(path)) : entry;
  if (!existing) throw new Refusal('A symbolic link has this name, and leads to no file');
  checkRegular(existing);
  return { path: isLink ? checkPath(await sftp.rawRealpath(path)) : path, existing };
}

/** `/srv/site.tar.1a2b3c4d.part`. A long name loses whole characters from its end. */
function beside(path: Buffer, ending: string): Buffer {
  const suffix = `.${randomBytes(4).toString('hex')}.${ending}`;
  const start = path.lastIndexOf('/') + 1;
  const name = [...bytesToText(path.subarray(start, start + MAX_NAME_BYTES))];
  while (textToBytes(name.join('')).length + suffix.length > MAX_NAME_BYTES) name.pop();
  return Buffer.concat([path.subarray(0, start), textToBytes(name.join('') + suffix)]);
}

/** The content goes to a new file beside its destination, which takes the real name only when it is whole. */
export class Upload {
  readonly part: Buffer;
  readonly #sftp: Sftp;
  readonly #destination: Destination;
  readonly #file: SftpFile;
  #position = 0;
  /** What the target has confirmed. */
  #written = 0;

  private constructor(sftp: Sftp, destination: Destination, part: Buffer, file: SftpFile) {
    this.#sftp = sftp;
    this.#destination = destination;
    this.part = part;
    this.#file = file;
  }

  static async open(sftp: Sftp, destination: Destination): Promise<Upload> {
    const part = beside(destination.path, 'part');
    const file = await sftp.open(part, 'wx', destination.existing?.mode === undefined ? undefined : PRIVATE_MODE);
    const upload = new Upload(sftp, destination, part, file);
    try {
      await upload.#inherit();
      return upload;
    } catch (error) {
      await upload
        .cancel((work) => work(sftp))
        .catch(() => {
          // No longer a refusal, since the part is left.
          throw new Error(describeFailure(error).error, { cause: error });
        });
      throw error;
    }
  }

  /** A file that replaces another must not change who can read or write it. */
  async #inherit(): Promise<void> {
    if (!this.#destination.existing) return;
    const { uid, gid, mode } = this.#destination.existing;
    const own = await this.#sftp.lstat(this.part);
    if (uid !== undefined && gid !== undefined && (own.uid !== uid || own.gid !== gid)) {
      await this.#file.setAttributes({ uid, gid }).catch((error: unknown) => {
        if (!(error instanceof SftpError)) throw error;
        throw new Refusal('This login cannot keep the owner and group of the existing file. Upload under another name');
      });
    }
    if (mode !== undefined && own.mode !== mode) await this.#file.setAttributes({ mode: mode & PERMISSION_BITS });
  }

  async write(content: Buffer): Promise<void> {
    const position = this.#position;
    this.#position += content.length;
    await this.#file.write(position, content).catch((error: unknown) => {
      // SFTP version 3 has no status for a full disk.
      if (hasStatus(error, 'failure')) throw new Refusal('The target could not write. Its disk or quota may be full');
      throw error;
    });
    this.#written += content.length;
  }

  async finish(size: number): Promise<string | undefined> {
    if (this.#written !== size || this.#position !== size)
      throw new Refusal(`The target has ${this.#written} of ${size} bytes`);
    await this.#file.close();
    const { path, existing } = this.#destination;
    if (existing && this.#sftp.extensions.has('posix-rename@openssh.com')) await this.#sftp.rename(this.part, path);
    else if (!(await unlessMissing(this.#sftp.lstat(path)))) await this.#sftp.renameExclusive(this.part, path);
    else if (existing) return this.#replaceInSteps();
    else throw new Refusal('Another file took this name during the upload');
    return undefined;
  }

  /** For a server that cannot rename over a file. The old one is removed only once the new one has its name. */
  async #replaceInSteps(): Promise<string | undefined> {
    const sftp = this.#sftp;
    const { path } = this.#destination;
    const old = beside(path, 'old');
    const whereOldIs = `The old file may now be at ${bytesToText(old)}`;
    const unsure = (error: unknown): never => {
      throw new Error(`${describeFailure(error).error}. ${whereOldIs}`, { cause: error });
    };
    await sftp.renameExclusive(path, old).catch((error: unknown) => {
      if (!(error instanceof SftpError)) unsure(error);
      throw error;
    });
    await sftp.renameExclusive(this.part, path).catch(async (error: unknown) => {
      await sftp.renameExclusive(old, path).catch(unsure);
      throw error;
    });
    return sftp.remove(old).then(
      () => undefined,
      () => whereOldIs,
    );
  }

  /** `withSftp` lends a session that works, since the upload's own may have ended. */
  async cancel(withSftp: (work: (sftp: Sftp) => Promise<void>) => Promise<void>): Promise<void> {
    await this.#file.close().catch(() => {});
    await withSftp((sftp) => unlessMissing(sftp.remove(this.part)));
  }
}

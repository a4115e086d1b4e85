import { textToBytes } from '@sallyport/audit';
import type { SftpStats } from '@sallyport/ssh';
import { Refusal } from './failures.ts';

/** PATH_MAX of Linux. */
const MAX_PATH_BYTES = 4096;

export function checkPath(path: Buffer): Buffer {
  if (path.length > MAX_PATH_BYTES) throw new Refusal(`A path can have at most ${MAX_PATH_BYTES} bytes`);
  if (path.includes(0)) throw new Refusal('A path cannot contain a NUL character');
  return path;
}

export const pathOf = (text: string): Buffer => checkPath(textToBytes(text));

/** Opening a FIFO would block the target's SFTP server, and a device may have no end. */
export function checkRegular({ type, mode }: SftpStats): void {
  if (type === 'directory') throw new Refusal('This is a directory');
  // A server need not say what kind of file it is.
  if (type !== 'file' && (mode ?? 0) > 0o7777)
    throw new Refusal('This is not a regular file, but a device, a FIFO or a socket');
}

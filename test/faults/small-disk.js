import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inNamespaces } from '../support/namespace.js';
import { tempDir } from '../support/processes.js';

/** Calls `suite` with the directory of a file system of this size. The test's file runs itself again to mount one. */
export function onSmallDisk(t, bytes, suite) {
  function prepare() {
    const path = tempDir(t);
    chmodSync(path, 0o755);
    return { script: `mount -t tmpfs -o size=${bytes} tmpfs "$0"`, path };
  }
  return inNamespaces(t, ['mount'], prepare, suite);
}

/** Has another program take the disk to its last byte. Gives the file that does it. */
export function fill(disk, bytes) {
  const file = join(disk, 'filler');
  try {
    writeFileSync(file, Buffer.alloc(bytes), { flag: 'a' });
  } catch (error) {
    if (error.code === 'ENOSPC') return file;
    throw error;
  }
  throw new Error('The disk did not fill');
}

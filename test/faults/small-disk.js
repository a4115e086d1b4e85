import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inCi } from '../support/peers.js';
import { run, tempDir } from '../support/processes.js';

/** PostgreSQL refuses to run as root, and so as a user who is mapped to root. */
const NAMESPACE = process.getuid() === 0 ? ['--mount'] : ['--map-current-user', '--keep-caps', '--mount'];

/** Calls `suite` with the directory of a file system of this size. The test's file runs itself again to mount one. */
export async function onSmallDisk(t, bytes, suite) {
  if (process.env.SALLYPORT_TEST_DISK) return suite(process.env.SALLYPORT_TEST_DISK);
  const dir = tempDir(t);
  chmodSync(dir, 0o755);
  const mounted = [...NAMESPACE, 'sh', '-c', `mount -t tmpfs -o size=${bytes} tmpfs "$0" && exec "$@"`, dir];
  if ((await run('unshare', [...mounted, 'true']).catch(() => ({}))).code === 0) {
    const self = [process.execPath, '--conditions=sallyport-source', process.argv[1]];
    return t.spawn(
      'unshare',
      [...mounted, ...self],
      { env: { ...process.env, SALLYPORT_TEST_DISK: dir } },
      'small disk',
    );
  }
  const lack = `needs a mount namespace: unshare ${NAMESPACE.join(' ')}`;
  return inCi() ? t.fail(lack) : t.pass('small disk', { skip: lack });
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

// The data directory is a small file system that fills. This file runs itself in a mount namespace to have one.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { run, tempDir } from '../support/processes.js';
import { checkOutage } from './outage.js';

const DISK_BYTES = 96 * 2 ** 20;
const disk = process.env.SALLYPORT_TEST_DISK;

if (disk) {
  const filler = join(disk, 'filler');
  await checkOutage(t, {
    dataDir: join(disk, 'data'),
    code: /STORE_FULL/,
    begin: () => t.throws(() => writeFileSync(filler, Buffer.alloc(DISK_BYTES)), { code: 'ENOSPC' }),
    end: () => rmSync(filler),
  });
} else {
  const dir = tempDir(t);
  const mount = `mount -t tmpfs -o size=${DISK_BYTES} tmpfs "$0" && exec "$@"`;
  const onSmallDisk = ['--map-root-user', '--mount', 'sh', '-c', mount, dir];
  if ((await run('unshare', [...onSmallDisk, 'true']).catch(() => ({}))).code === 0) {
    const self = [process.execPath, '--conditions=sallyport-source', import.meta.filename];
    const env = { ...process.env, SALLYPORT_TEST_DISK: dir };
    await t.spawn('unshare', [...onSmallDisk, ...self], { env }, 'a full disk');
  } else {
    t.pass('a full disk', { skip: 'needs a mount namespace: unshare --map-root-user --mount' });
  }
}

import { randomBytes, randomUUID } from 'node:crypto';
import { statSync, statfsSync } from 'node:fs';
import { join } from 'node:path';
import { digestRecording } from '@sallyport/audit';
import t from 'tap';
import { fill, onSmallDisk } from '../../../test/faults/small-disk.js';
import { command, pruneAll, site } from './engines.js';

const MIB = 2 ** 20;
const DISK_BYTES = 64 * MIB;

async function recordNoise(store, recording, count) {
  const about = { session: recording, user: 'alice', channel: 0, recording };
  const pieces = Array.from({ length: count }, () => randomBytes(MIB / 4));
  await store.audit.append([{ type: 'recording.start', ...about }]);
  for (const [index, data] of pieces.entries()) {
    await store.recordings.write([{ recording, index, startMs: 0, endMs: 0, data, lines: [] }]);
  }
  await store.audit.append([{ type: 'recording.end', ...about, digest: await digestRecording(pieces), chunks: count }]);
}

async function checkRemoval(t, disk) {
  const store = await site(t).open({ dataDir: join(disk, 'data') });
  await store.room.measure();
  const ids = ['r1', 'r2', 'r3', 'r4', 'r5', 'r6'];
  for (const id of ids) await recordNoise(store, id, id === 'r2' ? 60 : 8);
  for (let batch = 0; batch < 20; batch++) {
    const sessions = Array.from({ length: 200 }, (_, index) => ({
      session: randomUUID(),
      user: `u${index}`,
      channel: 0,
    }));
    await store.audit.append(sessions.flatMap((who) => [command('ls', who), { type: 'exec.end', ...who }]));
  }
  const before = (await store.room.measure()).usedBytes;

  // The first deletion empties the log. After that, it is as long as the longest transaction.
  const logBytes = [];
  const watch = setInterval(() => logBytes.push(statSync(join(disk, 'data/sallyport.db-wal')).size)).unref();
  for (const id of ids.slice(0, -1)) {
    if (id === 'r2') logBytes.length = 0;
    fill(disk, DISK_BYTES);
    t.equal(statfsSync(disk).bavail, 0);
    t.equal(await store.recordings.delete(id, 'ann'), true, `${id} is deleted, though the disk is filled each time`);
  }
  fill(disk, DISK_BYTES);
  t.match(await store.audit.verify(), { ok: true, recordings: 1 });
  fill(disk, DISK_BYTES);
  t.match(await pruneAll(store), { recordings: 1 });
  clearInterval(watch);
  t.ok(Math.max(...logBytes) < 1.25 * MIB, `the log took ${Math.max(...logBytes)} bytes at most`);
  t.ok((await store.room.measure()).usedBytes < before / 20);
  fill(disk, DISK_BYTES);
  await recordNoise(store, 'new', 60);
  t.match(await store.audit.verify(), { ok: true, recordings: 1 }, 'the room is used again');
}

await onSmallDisk(t, DISK_BYTES, (disk) =>
  t.test('deleting and retention work on a full disk', (t) => checkRemoval(t, disk)),
);

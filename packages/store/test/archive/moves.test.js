// Recordings move to the bucket, and are read, counted and removed there.
import { setImmediate as breathe } from 'node:timers/promises';
import { encodeChunk, newRecordingKey } from '@sallyport/audit';
import { storedBytesOf } from '@sallyport/store';
import { encrypted, pruneAll, record } from '../engines.js';
import { contentOf, dueIn, isPart, isPut, recordLarge, skipAhead, sweep, withArchive } from './rig.js';

const joined = (chunks) => Buffer.concat(chunks.map(({ data }) => data));
const lock = (durationMs, mode = 'compliance') => ({ lock: true, settings: { lock: { mode, durationMs } } });

await withArchive((test) => {
  test('a recording moves, and all works as before', async (t, { store, bucket, inDatabase, sql }) => {
    const chunks = await record(store, 'r1', ['one', 'needle in two', 'three']);
    const before = { info: await store.recordings.get('r1') };
    const day = before.info.startedAt.slice(0, 10);
    const bytes = chunks.reduce((sum, { stored }) => sum + storedBytesOf(stored), 0);
    await record(store, 'r2', ['one', 'needle in two', 'three']);
    await store.room.charge(day, [{ consumer: 'user:alice', bytes: 9 * bytes, recorded: 9 * bytes }]);
    await store.recordings.delete('r2', 'ann');
    const credit = 9 * bytes - (await store.room.usage(day))[0].recorded;
    t.match(await store.archive.counts(), { waiting: 1, archived: 0, waitingSince: before.info.endedAt });

    await sweep(store);
    t.equal(await inDatabase(), 0);
    t.same(await dueIn(store), []);
    const [object, ...others] = await bucket.versions('recordings/');
    t.same(others, []);
    const archive = { url: `s3://${bucket.name}/${object.Key}`, version: null, bytes: object.Size };
    t.match(await store.recordings.get('r1'), { ...before.info, archive });
    t.match((await store.audit.list({ type: 'recording.archive' })).items, [{ recording: 'r1', url: archive.url }]);
    t.match(await store.archive.counts(), { waiting: 0, archived: 1, archivedBytes: object.Size, failing: 0 });

    const records = chunks.map(({ stored: { index, startMs, endMs, data } }) => {
      const hex = (value, length) => value.toString(16).padStart(2 * length, '0');
      return [Buffer.from(hex(index, 4) + hex(startMs, 6) + hex(endMs, 6) + hex(data.length, 4), 'hex'), data];
    });
    const documented = Buffer.concat([Buffer.from('sallyport-recording-v1\n'), ...records.flat()]);
    t.same(await bucket.read(object.Key), documented, 'the object is the encrypted chunks, and nothing else');
    t.same(await contentOf(store, 'r1'), joined(chunks));
    t.match((await store.recordings.list({ q: 'needle' })).items, [{ id: 'r1', hits: [{ atMs: 1000 }] }]);
    t.match(await store.audit.verify(), { ok: true, recordings: 1 });

    await store.recordings.delete('r1', 'ann');
    t.ok(credit > 0);
    t.match(await store.room.usage(day), [{ recorded: 9 * bytes - 2 * credit }], 'the quota gets as much back');
    await sweep(store);
    t.same(await bucket.versions('recordings/'), []);
    t.same(await sql('select recording from archives'), []);
    t.match((await store.audit.list({ type: 'archive.remove' })).items, [{ recording: 'r1' }]);
    t.match(await store.audit.verify(), { ok: true, recordings: 0 });
  });

  test("a move gives its user's share back once, even before the charge is saved", async (t, { store }) => {
    const chunks = await record(store, 'r1', ['one', 'two']);
    const day = (await store.recordings.get('r1')).startedAt.slice(0, 10);
    const moved = chunks.reduce((sum, { stored }) => sum + storedBytesOf({ ...stored, lines: [] }), 0);
    await sweep(store);
    t.match(await store.room.usage(day), [{ bytes: 0, totalBytes: 0 }]);
    await store.room.charge(day, [{ consumer: 'user:alice', bytes: 9000, recorded: 9000 }]);
    t.match(await store.room.usage(day), [{ totalBytes: 9000 - moved, recorded: 9000 }], 'the quota stays used');
    await store.recordings.delete('r1', 'ann');
    const [{ totalBytes, recorded }] = await store.room.usage(day);
    t.ok(recorded < 9000 - moved);
    t.equal(totalBytes, recorded);
  });

  test('one that is too large to keep in memory moves too', async (t, { store, inDatabase }) => {
    const content = await recordLarge(store, 'r1', 34);
    await sweep(store);
    t.equal(await inDatabase(), 0);
    t.ok(content.equals(await contentOf(store, 'r1')));
  });

  test('only what is ended, encrypted and old enough is due', async (t, { store, open, bucket }) => {
    await record(store, 'running', ['one'], { end: false });
    const old = await record(store, 'old', ['needle', 'two'], { plain: true });
    await record(store, 'new', ['one']);
    t.same(await dueIn(await open({ afterMs: 60_000 })), []);
    t.same(await dueIn(store), ['new']);
    for (const id of ['running', 'old', 'unknown']) t.equal(await store.archive.advance(id), 0, id);
    t.same(await bucket.versions('recordings/'), []);
    t.match(await store.archive.counts(), { waiting: 1, unencrypted: 1 });

    await store.encryption.encryptAll('ann');
    await sweep(store);
    t.match(await store.archive.counts(), { archived: 2, waiting: 0, unencrypted: 0 });
    t.same(await contentOf(store, 'old'), joined(old));
    t.match((await store.recordings.list({ q: 'needle' })).items, [{ id: 'old' }]);
    t.match(await store.audit.verify(), { ok: true, recordings: 2 });
  });

  test(
    'a large one goes in parts, locked and with checksums, and is read in ranges',
    async (t, { store, bucket, proxy, minio }) => {
      const content = await recordLarge(store, 'r1', 9);
      await record(store, 'r2', ['small']);
      await sweep(store);
      const puts = proxy.requests.filter(isPut);
      t.same([puts.length, puts.filter(isPart(2)).length], [3, 1]);
      t.ok(puts.every(({ headers }) => headers['content-md5']));
      for (const { Key, VersionId } of await bucket.versions('recordings/')) {
        const head = await minio.s3.headObject({ Bucket: bucket.name, Key });
        const lockedUntil = head.ObjectLockRetainUntilDate.toISOString();
        t.equal(head.ObjectLockMode, 'COMPLIANCE');
        t.match(await store.recordings.get(/(r\d)\.\w+$/.exec(Key)[1]), {
          archive: { version: VersionId, lockedUntil },
        });
        await t.rejects(bucket.remove(Key, VersionId));
      }
      t.ok(content.equals(await contentOf(store, 'r1')));
      proxy.requests.length = 0;
      t.match(await store.recordings.chunks('r1', 18), [{ index: 18 }, { index: 19 }]);
      t.match(await store.recordings.chunks('r1', 35), [{ index: 35 }]);
      const lengths = proxy.requests.map(({ headers }) => headers.range.match(/\d+/g).reduce((from, to) => to - from));
      t.ok(lengths.length === 2 && lengths.every((length) => length < 1.1 * 2 ** 20), `${lengths}`);
    },
    lock(3_600_000),
  );

  test(
    'deleting destroys the key at once, and the object when its lock ends',
    async (t, { store, bucket, sql, minio }) => {
      await record(store, 'r1', ['one']);
      await sweep(store);
      const { archive } = await store.recordings.get('r1');
      const [{ Key }] = await bucket.versions('recordings/');
      await bucket.remove(Key);
      await store.recordings.delete('r1', 'ann');
      t.same(await sql('select recording from "recordingKeys"'), []);
      await sweep(store);
      t.same([(await bucket.versions('recordings/')).length, await dueIn(store)], [1, []]);
      // MinIO's clock cannot be moved, so its owner ends the lock.
      const object = { Bucket: bucket.name, Key, VersionId: archive.version };
      await minio.s3.putObjectRetention({ ...object, Retention: {}, BypassGovernanceRetention: true });
      skipAhead(t, 11 * 60_000);
      await sweep(store);
      t.match((await store.audit.list({ type: 'archive.remove' })).items, { length: 1 });
      t.same([await bucket.versions('recordings/'), await bucket.markers('recordings/')], [[], []]);
      t.match(await store.audit.verify(), { ok: true });
    },
    lock(10 * 60_000, 'governance'),
  );

  test('retention removes objects too', async (t, { store, bucket }) => {
    await record(store, 'r1', ['one']);
    await sweep(store);
    t.match(await pruneAll(store), { recordings: 1 });
    await sweep(store);
    t.same(await bucket.versions('recordings/'), []);
    t.match(await store.audit.verify(), { ok: true });
  });

  test('chunks that arrive after an interrupted end are kept, and played', async (t, { store, inDatabase }) => {
    const key = newRecordingKey();
    const chunksOf = (recording) =>
      ['one', 'two', 'three', 'four'].map((text, index) => {
        const data = encodeChunk([{ kind: 'output', atMs: index, data: Buffer.from(text) }]);
        return { recording, index, startMs: index, endMs: index, data, lines: [] };
      });
    const start = (recording) => ({ type: 'recording.start', session: 's1', user: 'alice', channel: 0, recording });
    const stored = encrypted(chunksOf('r1'), key);
    await store.audit.append([start('r1'), start('all-late')]);
    await store.recordings.write(stored.slice(0, 2));
    await store.sessions.closeOut(['s1']);
    await store.recordings.write([stored[2], ...encrypted(chunksOf('all-late'))]);
    await sweep(store);
    await store.recordings.write([stored[3]]);
    t.same(await dueIn(store), []);
    t.equal(await inDatabase(), 6);
    t.match(await store.recordings.get('r1'), { chunks: 4, durationMs: 3, archive: { url: String } });
    for (const id of ['r1', 'all-late']) t.same(await contentOf(store, id), joined(chunksOf(id)));
    t.match(await store.audit.verify(), { ok: true });
    await store.recordings.delete('r1', 'ann');
    t.equal(await inDatabase(), 4);
  });

  test('a playback goes on across the move', async (t, { store, inDatabase }) => {
    const content = await recordLarge(store, 'r1', 5);
    const first = await store.recordings.chunks('r1', 0);
    t.ok(first.length < 20);
    let isMoved = false;
    const moved = sweep(store).finally(() => (isMoved = true));
    let wrong = 0;
    for (; !isMoved; await breathe()) wrong += Number(!content.equals(await contentOf(store, 'r1')));
    await moved;
    t.equal(wrong, 0);
    t.equal(await inDatabase(), 0);
    t.match((await store.recordings.chunks('r1', first.length))[0], { index: first.length });
  });

  test(
    'a recording that is deleted during its upload leaves nothing',
    async (t, { store, open, bucket, proxy, sql }) => {
      await store.nodes.join();
      await record(store, 'r1', ['one']);
      const held = proxy.hold(isPut);
      const upload = store.archive.advance('r1');
      await held.reached;
      const other = await open();
      await other.recordings.delete('r1', 'ann');
      t.same(await dueIn(other), [], 'no node looks for the object while it is on its way');
      held.release();
      t.equal(await upload, 0);
      t.equal((await bucket.versions('recordings/')).length, 1);
      await sweep(other);
      t.same(await bucket.versions('recordings/'), []);
      t.same((await store.audit.list({ type: 'recording.archive' })).items, []);
      t.equal((await sql('select recording from archives')).length, 1, 'it looks once more, later');
      t.match(await store.audit.verify(), { ok: true });
    },
    { versioning: true },
  );

  test(
    'two nodes archive each recording once',
    async (t, { store, open, bucket, inDatabase }) => {
      const other = await open();
      for (const node of [store, other]) await node.nodes.join();
      for (let number = 0; number < 6; number++) await record(store, `r${number}`, ['one', 'two']);
      await Promise.all([sweep(store), sweep(other)]);
      t.equal((await bucket.versions('recordings/')).length, 6);
      t.equal((await store.audit.list({ type: 'recording.archive' })).items.length, 6);
      t.equal(await inDatabase(), 0);
      t.match(await other.audit.verify(), { ok: true, recordings: 6 });
    },
    { versioning: true },
  );

  test(
    'a node that lost its lease changes nothing, though its upload arrives',
    async (t, { store, open, bucket, proxy }) => {
      const chunks = await record(store, 'r1', ['one']);
      const held = proxy.hold(isPut);
      const stale = store.archive.advance('r1');
      await held.reached;
      proxy.rule = undefined;
      await sweep(await open());
      const { archive } = await store.recordings.get('r1');
      held.release();
      t.equal(await stale, 0);
      t.equal((await bucket.versions('recordings/')).length, 2);
      t.same((await store.recordings.get('r1')).archive, archive);
      t.same(await contentOf(store, 'r1'), joined(chunks));
      t.match(await store.audit.verify(), { ok: true, recordings: 1 });
      await store.recordings.delete('r1', 'ann');
      await sweep(store);
      t.same(await bucket.versions('recordings/'), []);
    },
    { versioning: true },
  );

  test(
    'an upload whose answer was lost is taken over, not locked a second time',
    async (t, { store, bucket, proxy, inDatabase }) => {
      await record(store, 'r1', ['one']);
      let puts = 0;
      proxy.rule = (request) => (isPut(request) ? (puts++ === 0 ? 'lose-answer' : 'cut') : undefined);
      await t.rejects(store.archive.advance('r1'), { code: 'ARCHIVE_UNAVAILABLE' });
      t.equal(await inDatabase(), 1);
      skipAhead(t);
      await sweep(store);
      t.equal(await inDatabase(), 0);
      t.equal((await bucket.versions('recordings/')).length, 1);
    },
    lock(3_600_000),
  );
});

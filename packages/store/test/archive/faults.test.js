// Buckets that are away or wrong, objects that someone changed, and configurations that changed.
import { randomBytes } from 'node:crypto';
import { digestRecording } from '@sallyport/audit';
import { record } from '../engines.js';
import { contentOf, dueIn, isGet, isPut, skipAhead, sweep, withArchive } from './rig.js';

const UNAVAILABLE = { code: 'ARCHIVE_UNAVAILABLE' };
const flipped = (bytes) => bytes.map((byte, at) => (at === bytes.length - 1 ? byte ^ 1 : byte));

async function archived({ store, bucket }) {
  await record(store, 'r1', ['one', 'two']);
  await sweep(store);
  const [{ Key, VersionId }] = await bucket.versions('recordings/');
  return { Key, VersionId, bytes: await bucket.read(Key), content: await contentOf(store, 'r1') };
}

await withArchive((test) => {
  test('chunks stay until their object was read back whole', async (t, { store, open, proxy, inDatabase }) => {
    const impatient = await open({ timeoutMs: 50 });
    const failures = [
      [store, (request) => isPut(request) && { status: 403, code: 'AccessDenied' }, /403 AccessDenied/],
      [store, (request) => isGet(request) && { edit: flipped }, /was changed/],
      [store, (request) => isGet(request) && { status: 404, code: 'NoSuchKey' }, /is missing/],
      [store, () => 'cut', /is unavailable/],
      [impatient, () => new Promise(() => {}), /did not answer/],
    ];
    for (const [at, [node, rule, message]] of failures.entries()) {
      await record(store, `r${at}`, ['one']);
      proxy.rule = rule;
      await t.rejects(node.archive.advance(`r${at}`), { message });
      t.equal(await inDatabase(), at + 1);
      t.notOk((await store.recordings.get(`r${at}`)).archive);
    }
    t.match(await store.archive.counts(), { waiting: 5, failing: 5, firstFailures: [{ error: /AccessDenied/ }] });
    proxy.rule = undefined;
    skipAhead(t, -60_000);
    t.same(await dueIn(store), [], 'each waits before its next attempt');
    await t.test('later', async (later) => {
      skipAhead(later, 120_000);
      await sweep(store);
    });
    t.match(await store.archive.counts(), { archived: 5, waiting: 0, failing: 0 });
    t.equal(await inDatabase(), 0);
  });

  test(
    'a version that a failed attempt left is removed',
    async (t, { store, bucket, proxy }) => {
      await record(store, 'r1', ['one']);
      proxy.rule = (request) => isGet(request) && proxy.requests.filter(isPut).length < 2 && { edit: flipped };
      await t.rejects(sweep(store), { code: 'ARCHIVE_DAMAGED' });
      const [left] = await bucket.versions('recordings/');
      skipAhead(t);
      await sweep(store);
      const { version } = (await store.recordings.get('r1')).archive;
      t.not(version, left.VersionId);
      t.match(await bucket.versions('recordings/'), { length: 1, 0: { VersionId: version } });
    },
    { versioning: true },
  );

  test('a damaged recording is not uploaded, and holds up no other', async (t, { store, bucket, sql }) => {
    for (const id of ['changed', 'cut', 'whole']) await record(store, id, ['one', 'two']);
    await sql(`update chunks set data = (select data from chunks where recording = 'whole' and "index" = 1)
      where recording = 'changed' and "index" = 1`);
    await sql(`delete from chunks where recording = 'cut' and "index" = 1`);
    await t.rejects(store.archive.advance('changed'), { message: /does not match its digest/ });
    await t.rejects(store.archive.advance('cut'), { message: /chunk 1 is missing/ });
    await store.archive.advance('whole');
    t.match(await bucket.versions('recordings/'), { length: 1, 0: { Key: /whole\.[0-9a-f]{32}$/ } });
  });

  test('a changed or missing object is found, and does not play', async (t, site) => {
    const { store, bucket } = site;
    const { Key, bytes } = await archived(site);
    const changes = {
      'one bit': () => bucket.write(Key, flipped(bytes)),
      cut: () => bucket.write(Key, bytes.subarray(0, -1)),
      extended: () => bucket.write(Key, Buffer.concat([bytes, randomBytes(1)])),
      emptied: () => bucket.write(Key, Buffer.alloc(0)),
      removed: () => bucket.remove(Key),
    };
    for (const [name, change] of Object.entries(changes)) {
      await change();
      const message = name === 'removed' ? /recording r1 is missing/ : /recording r1 was changed/;
      await t.rejects(contentOf(store, 'r1'), { code: 'ARCHIVE_DAMAGED', message }, name);
      t.match(await store.audit.verify(), { ok: false, problem: { kind: 'recording', message } }, name);
    }
    await bucket.write(Key, bytes);
    t.match(await store.audit.verify(), { ok: true, recordings: 1 });
  });

  test(
    'a locked object still plays when it is overwritten or hidden, and verification tells of both',
    async (t, site) => {
      const { store, bucket } = site;
      const { Key, content } = await archived(site);
      const changes = { overwritten: () => bucket.write(Key, 'other'), hidden: () => bucket.remove(Key) };
      for (const [name, change] of Object.entries(changes)) {
        const { VersionId } = await change();
        t.same(await contentOf(store, 'r1'), content);
        t.match(await store.audit.verify(), { ok: false, problem: { kind: 'recording', message: name } });
        await bucket.remove(Key, VersionId);
      }
      t.match(await store.audit.verify(), { ok: true, recordings: 1 });
    },
    { lock: true, settings: { lock: { mode: 'compliance', durationMs: 3_600_000 } } },
  );

  test('a bucket that is away is neither tampering nor success, and hides nothing', async (t, site) => {
    const { store, proxy, sql } = site;
    await archived(site);
    for (const rule of [() => 'cut', (request) => isGet(request) && { status: 403, code: 'AccessDenied' }]) {
      proxy.rule = rule;
      await t.rejects(contentOf(store, 'r1'), UNAVAILABLE);
      await t.rejects(store.audit.verify(), { ...UNAVAILABLE, message: /database is intact, but the archive/ });
    }
    t.match((await store.recordings.list({ q: 'two' })).items, [{ id: 'r1' }]);
    await sql('update archives set "endMs" = 7');
    t.match(await store.audit.verify(), { ok: false, problem: { message: /table "archives"/ } });
  });

  test('a changed configuration is named as the cause', async (t, site) => {
    const { store, open, bucket, proxy, minio, settings } = site;
    const { content } = await archived(site);
    const nodes = [
      [await open({}, { archive: undefined }), /this node has no recordings\.archive/],
      [await open({ url: `${settings.url}2` }), /recordings\.archive\.url is now s3:.*gw2/],
    ];
    for (const [node, message] of nodes) {
      t.match(await node.recordings.get('r1'), { chunks: 2, archive: { url: bucket.url } });
      await t.rejects(contentOf(node, 'r1'), { ...UNAVAILABLE, message });
      await t.rejects(node.audit.verify(), { ...UNAVAILABLE, message });
    }
    const renamed = await open({ endpoint: minio.endpoint });
    t.same(await contentOf(renamed, 'r1'), content, 'the same bucket may get a new address');
    await record(store, 'r2', ['one']);
    await sweep(renamed);
    proxy.rule = (request) => isGet(request) && { status: 404, code: 'NoSuchKey' };
    await t.rejects(contentOf(store, 'r2'), { ...UNAVAILABLE, message: /Check recordings\.archive\.endpoint/ });

    await nodes[0][0].recordings.delete('r1', 'ann');
    await t.rejects(sweep(nodes[1][0]), UNAVAILABLE);
    t.match(await store.archive.counts(), { removing: 1 }, 'the object is not forgotten');
  });

  test('a bucket that cannot lock takes nothing out of the database', async (t, { open, inDatabase }) => {
    const store = await open({ lock: { mode: 'compliance', durationMs: 60_000 } });
    await record(store, 'r1', ['one']);
    await t.rejects(sweep(store), { ...UNAVAILABLE, message: /lock/i });
    t.equal(await inDatabase(), 1);
  });

  test(
    'nor does one that shows no lock',
    async (t, { store, proxy, inDatabase }) => {
      const edit = (_body, headers) => void delete headers['x-amz-object-lock-retain-until-date'];
      proxy.rule = (request) => isGet(request) && { edit };
      await record(store, 'r1', ['one']);
      await t.rejects(sweep(store), { ...UNAVAILABLE, message: /shows no lock/ });
      t.equal(await inDatabase(), 1);
    },
    { lock: true, settings: { lock: { mode: 'governance', durationMs: 60_000 } } },
  );

  test('a store that knows no versions will do', async (t, { store, bucket, proxy }) => {
    proxy.rule = ({ url }) => /[?&]version/.test(url) && { status: 501, code: 'NotImplemented' };
    await archived({ store, bucket });
    await store.audit.checkpoint();
    await store.archive.publish();
    t.match(await store.audit.verify(), { ok: true, recordings: 1, archive: { checkpoints: 1 } });
    await store.recordings.delete('r1', 'ann');
    await sweep(store);
    t.same(await bucket.versions('recordings/'), []);
  });

  for (const versioning of [false, true]) {
    test(
      `planted chunks do not replace an object, ${versioning ? 'with' : 'without'} versions`,
      async (t, site) => {
        const { store, bucket, sql } = site;
        const { Key, VersionId, bytes } = await archived(site);
        const other = await record(store, 'r2', ['other', 'text']);
        const digest = await digestRecording(other.map(({ stored }) => stored.data));
        await sql(`update chunks set recording = 'r1'`);
        await sql(`update archives set state = 'uploading', "dueAt" = 0, digest = '${digest}'`);
        await store.archive.advance('r1');
        t.same(await bucket.read(Key, VersionId), bytes);
        t.match(await store.audit.verify(), { ok: false });
      },
      { versioning },
    );
  }

  test('a damaged row neither fills memory nor keeps its recording from being deleted', async (t, site) => {
    const { store, sql } = site;
    await archived(site);
    const { startedAt } = await store.recordings.get('r1');
    await store.room.charge(startedAt.slice(0, 10), [{ consumer: 'user:alice', bytes: 9000, recorded: 9000 }]);
    await sql(`update archives set days = 'junk', segments = '[[0,0,${2 ** 36},""]]'`);
    await t.rejects(contentOf(store, 'r1'), { message: /damaged row/ });
    t.ok(await store.recordings.delete('r1', 'ann'));
  });

  test('a list that is empty of everything, or never ends, is an outage', async (t, { store, proxy }) => {
    const answers = {
      'is not a list': () => '',
      'does not go on': (body) => String(body).replace('<IsTruncated>false', '<IsTruncated>true'),
    };
    for (const [message, answer] of Object.entries(answers)) {
      proxy.requests.length = 0;
      const edit = (body, headers) => (delete headers['content-length'], answer(body));
      proxy.rule = () => (proxy.requests.length > 20 ? 'cut' : { edit });
      await t.rejects(store.audit.verify(), { ...UNAVAILABLE, message }, message);
    }
  });

  test('no edit of a row has the gateway remove an object', async (t, site) => {
    const { store, bucket, sql } = site;
    await archived(site);
    await sql(`delete from activities`);
    await sql(`update archives set state = 'removed', "dueAt" = 0`);
    await t.rejects(sweep(store), { code: 'STORE_DAMAGED' });
    t.equal((await bucket.versions('recordings/')).length, 1);
  });
});

// Checkpoints in the bucket show a store that was put back, or replaced.
import { parseCheckpoint } from '@sallyport/audit';
import { command, pruneAll, record, site as newSite } from '../engines.js';
import { sweep, withArchive } from './rig.js';

const ROLLED_BACK = { ok: false, problem: { kind: 'cut', message: /rolled back.*archive acknowledge/ } };

async function work(store, commands = 3) {
  await store.audit.append(Array.from({ length: commands }, (_, at) => command(`${Math.random()}`, { channel: at })));
  const checkpoint = await store.audit.checkpoint();
  await store.archive.publish();
  return checkpoint;
}

/** Gives a function that puts the store back to how it is now, and opens a node that knows of nothing later. */
async function backUp({ behind, open }) {
  const database = await behind();
  const saved = await database.save();
  return () => database.restore(saved).then(() => open());
}

await withArchive((test, postgres) => {
  test(
    'checkpoints are published once, as they are in the log',
    async (t, { store, open, bucket }) => {
      const checkpoint = await work(store);
      await (await open()).archive.publish();
      const [{ Key }, ...others] = await bucket.versions('checkpoints/');
      t.same(others, []);
      t.same(parseCheckpoint(String(await bucket.read(Key))), checkpoint);
      t.match(await store.audit.verify(), { ok: true, archive: { checkpoints: 1, otherStores: { length: 0 } } });
      await pruneAll(store);
      await work(store);
      t.match(await store.audit.verify(), { ok: true, archive: { checkpoints: 1 } }, 'retention is no rollback');
    },
    { versioning: true },
  );

  test(
    'a rollback is found, however far the store goes on and whatever covers the checkpoint',
    async (t, site) => {
      const { store, bucket, open } = site;
      await work(store);
      const restore = await backUp(site);
      const lost = await work(store);
      const restored = await restore();
      t.match(await (await open({}, { archive: undefined })).audit.verify(), { ok: true }, 'the store alone is whole');
      t.match(await restored.audit.verify(), { ...ROLLED_BACK, problem: { seq: lost.seq } });
      t.equal((await work(restored, 1)).seq, lost.seq, 'another checkpoint takes its place');
      await work(restored, 20);
      t.match(await restored.audit.verify(), ROLLED_BACK);
      const { Key } = (await bucket.versions('checkpoints/')).find((one) => one.Key.includes(lost.hash));
      await bucket.write(Key, 'nothing');
      t.match(await restored.audit.verify(), ROLLED_BACK, 'overwritten');
      await bucket.remove(Key);
      t.match(await restored.audit.verify(), ROLLED_BACK, 'hidden');
    },
    { lock: true, settings: { lock: { mode: 'compliance', durationMs: 3_600_000 } } },
  );

  test('an acknowledgement covers that rollback, and no later one', async (t, site) => {
    t.same(await site.store.archive.acknowledge('ann', 'nothing'), { checkpoints: 0, otherStores: [] });
    await work(site.store);
    const restore = await backUp(site);
    const lost = await work(site.store, 50);
    const restored = await restore();
    t.same(await restored.archive.acknowledge('ann', 'disk failed'), { checkpoints: 1, otherStores: [] });
    const events = (await restored.audit.list({ type: 'archive.acknowledge' })).items;
    t.match(events, { length: 1, 0: { actor: 'ann', reason: 'disk failed', first: lost.seq, last: lost.seq } });
    t.match(await restored.audit.verify(), { ok: true, gaps: 1, firstGaps: [{ reason: /rolled back: disk failed/ }] });
    await pruneAll(restored);
    t.match(await restored.audit.verify(), { ok: true }, 'it outlasts its event');

    const restoreAgain = await backUp(site);
    const second = await work(restored);
    t.ok(second.seq < lost.seq);
    t.match(await (await restoreAgain()).audit.verify(), { ...ROLLED_BACK, problem: { seq: second.seq } });
  });

  test('a restored store leaves the objects of what it lost as they are', async (t, site) => {
    const { store, bucket, sql } = site;
    const [, second] = await record(store, 'r1', ['one', 'two'], { end: false });
    const restore = await backUp(site);
    await store.recordings.write([{ ...second.stored, index: 2, lines: [] }]);
    await store.sessions.closeOut(['session-r1']);
    await record(store, 'r2', ['one']);
    await sweep(store);
    const before = await bucket.versions('recordings/');
    const restored = await restore();
    await restored.sessions.closeOut(['session-r1']);
    await sweep(restored);
    t.same(await sql('select recording, cast(chunks as integer) as chunks from archives'), [
      { recording: 'r1', chunks: 2 },
    ]);
    await restored.recordings.delete('r1', 'ann');
    await sweep(restored);
    t.same([before.length, await bucket.versions('recordings/')], [2, before]);
  });

  test('a forged checkpoint is not published', async (t, { store, bucket, sql }) => {
    await store.audit.checkpoint('genuine');
    await sql(`update events set body = replace(body, 'genuine', 'forged')`);
    await t.rejects(store.archive.publish(), { code: 'STORE_DAMAGED' });
    t.same(await bucket.versions('checkpoints/'), []);
  });

  test('stores that share a prefix are told apart, and a new one cannot pass for the old', async (t, site) => {
    const { store, settings: archive, options } = site;
    await work(store, 9);
    const { store: id } = await store.archive.survey();
    const another = async (overrides) => newSite(t, await postgres?.createDatabase()).open({ archive, ...overrides });

    const neighbour = await another();
    await work(neighbour);
    t.match(await neighbour.audit.verify(), { ok: true, archive: { checkpoints: 1, otherStores: [id] } });
    t.match(await store.audit.verify(), { ok: true, archive: { checkpoints: 1, otherStores: { length: 1 } } });

    const successor = await another({ secretKey: options.secretKey });
    await work(successor);
    t.match(await successor.audit.verify(), { ok: false, problem: { kind: 'cut', message: `store ${id}` } });
    t.match(await successor.archive.acknowledge('ann', 'began anew'), { otherStores: { length: 2, 0: id } });
    t.match(await successor.audit.verify(), { ok: true, gaps: 1, archive: { otherStores: { length: 0 } } });
  });
});

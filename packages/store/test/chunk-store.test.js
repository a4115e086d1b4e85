// The store with its chunks kept in memory: whatever went around `ChunkStore` would find an empty table, or fill it.
import { readRecording, storedBytesOf } from '@sallyport/store';
import { assembleStore } from '../src/assemble.ts';
import { collect, onBothEngines, pruneAll, record } from './engines.js';

async function openWithMemory(t, options) {
  /** Each recording's chunks, by index. */
  const kept = new Map();
  const damaged = new Set();
  const chunksOf = (recording) => (kept.get(recording) ?? []).filter(Boolean);
  const store = await assembleStore(options, () => ({
    async write(_rows, chunks) {
      for (const { recording, ...chunk } of chunks) {
        if (!kept.has(recording)) kept.set(recording, []);
        kept.get(recording)[chunk.index] = chunk;
      }
    },
    read: async (_db, id, from, end) =>
      chunksOf(id)
        .filter(({ index }) => index >= from && index < end)
        .slice(0, 2),
    last: async (_db, ids) => new Map(ids.filter((id) => kept.has(id)).map((id) => [id, chunksOf(id).at(-1)])),
    async measure(_db, id, fromMs, endMs) {
      const span = chunksOf(id).filter((chunk) => chunk.endMs >= fromMs && chunk.endMs < endMs);
      const bytes = span.reduce((sum, { data }) => sum + data.length, 0);
      return span[0] && { firstIndex: span[0].index, lastIndex: span.at(-1).index, count: span.length, bytes };
    },
    isIntact: async (_db, id) => !damaged.has(id),
    delete: async (id) => void kept.delete(id),
  }));
  t.teardown(() => store.close());
  return { store, kept, damaged };
}

onBothEngines((test) => {
  test('a recording is written, read, found, verified and deleted', async (t, { options, sql }) => {
    const { store, kept } = await openWithMemory(t, options);
    const chunks = await record(store, 'r1', ['one', 'two', 'three']);
    t.same(await sql('select recording from chunks'), []);
    t.same(
      await collect(readRecording(store, 'r1')),
      chunks.map(({ data }) => data),
    );
    t.match((await store.recordings.list({ q: 'three' })).items, [{ id: 'r1', hits: [{ atMs: 2000 }] }]);
    t.match(await store.audit.verify(), { ok: true, recordings: 1 });

    kept.get('r1')[1].data = chunks[2].stored.data;
    t.match(await store.audit.verify(), { ok: false, problem: { kind: 'recording' } });
    kept.get('r1')[1].data = chunks[1].stored.data;

    const day = (await store.recordings.get('r1')).startedAt.slice(0, 10);
    const bytes = chunks.reduce((sum, chunk) => sum + storedBytesOf(chunk.stored), 7);
    await store.room.charge(day, [{ consumer: 'user:alice', bytes, recorded: bytes }]);
    t.equal(await store.recordings.delete('r1', 'ann'), true);
    t.equal(kept.size, 0);
    t.match(await store.room.usage(day), [{ recorded: 7 }], 'its room is given back');
    t.same(await sql('select recording from transcripts'), []);
    t.match(await store.audit.verify(), { ok: true, recordings: 0 });
  });

  test('one that never ended is listed, closed out and pruned', async (t, { options }) => {
    const { store, kept, damaged } = await openWithMemory(t, options);
    for (const id of ['r1', 'r2']) await record(store, id, ['one', 'two', 'three'], { end: false });
    t.match(await store.recordings.get('r1'), { state: 'active', chunks: 3, durationMs: 2000 });
    await store.sessions.closeOut(['session-r1']);
    t.match((await store.audit.list({ type: 'recording.end' })).items, [{ recording: 'r1', chunks: 3 }]);
    t.match(await store.audit.verify(), { ok: true, recordings: 1 });
    await pruneAll(store, 'recordingsBefore');
    t.same([...kept.keys()], ['r2']);

    damaged.add('r2');
    await store.sessions.closeOut(['session-r2']);
    t.match((await store.audit.list({ type: 'audit.break' })).items, [{ reason: /recording r2 were changed/ }]);
  });
});

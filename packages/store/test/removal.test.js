import { randomInt } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { runOk, tempDir } from '../../../test/support/processes.js';
import { storedBytesOf } from '../src/index.ts';
import { command, moment, onBothEngines, pruneAll, record, site } from './engines.js';
import { layDown, readFormat } from './frozen.js';

/** Searched by another process: closing the database as a plain file would drop this one's locks on it. */
async function countIn(file, text) {
  const files = [file, `${file}-wal`].filter(existsSync);
  return Number(await runOk('sh', ['-c', 'cat "$@" | grep -a -o -F "$0" | wc -l', text, ...files]));
}

const fileOf = ({ dataDir }) => join(dataDir, 'sallyport.db');

onBothEngines((test, postgres) => {
  test('a deleted recording is audited and gone, and the rest verifies', async (t, { open, sql }) => {
    const store = await open();
    await record(store, 'r1', Array.from({ length: 100 }, String));
    await record(store, 'kept', ['1']);
    await record(store, 'running', ['1'], { end: false });
    await store.audit.checkpoint();
    const between = await moment();
    await t.rejects(store.recordings.delete('running', 'ann'), { code: 'CONFLICT', message: /still running/ });
    t.equal(await store.recordings.delete('unknown', 'ann'), false);
    t.equal(await store.recordings.delete('r1', 'ann', 'a password'), true);
    t.equal(await store.recordings.delete('r1', 'ann'), false);
    t.match((await store.audit.list({ type: 'recording.delete' })).items, {
      length: 1,
      0: { actor: 'ann', recording: 'r1', session: 'session-r1', user: 'alice', reason: 'a password' },
    });
    t.same(
      (await store.recordings.list({ q: '1' })).items.map(({ id }) => id),
      ['running', 'kept'],
    );
    const left = `select recording from chunks union select recording from transcripts union select subject from removals`;
    t.same((await sql(left)).map(({ recording }) => recording).sort(), ['kept', 'running']);
    t.match(await store.audit.verify(), { ok: true, recordings: 1 });
    await store.audit.prune({ eventsBefore: between });
    t.match(await store.audit.verify(), { ok: true }, 'when its own events are pruned');
    await pruneAll(store);
    t.match(await store.audit.verify(), { ok: true }, 'and when the deletion is');
  });

  test("what is removed is taken off its user's usage", async (t, { open }) => {
    const store = await open();
    const day = new Date().toISOString().slice(0, 10);
    const sizes = [];
    for (const id of ['deleted', 'pruned']) {
      const chunks = await record(store, id, ['one', 'two', 'ü']);
      const bytes = chunks.reduce((sum, chunk) => sum + storedBytesOf(chunk.stored), 0);
      await store.room.charge(day, [{ consumer: 'user:alice', bytes, recorded: bytes }]);
      sizes.push(bytes);
    }
    await store.room.charge(day, [{ consumer: 'user:alice', bytes: 70, recorded: 0 }]);
    await store.recordings.delete('deleted', 'ann');
    t.has(await store.room.usage(day), [{ bytes: sizes[1] + 70, recorded: sizes[1] }]);
    await pruneAll(store);
    t.has(await store.room.usage(day), [{ bytes: 70, recorded: 0 }]);
    t.match(await store.audit.verify(), { ok: true });
  });

  test('a recording that ran past midnight is taken off the day on which it wrote', async (t, { open }) => {
    const store = await open();
    const chunks = await record(store, 'r1', ['before', 'after'], { time: '2026-01-30T23:59:59.500Z' });
    const days = ['2026-01-30', '2026-01-31'];
    for (const day of days) await store.room.charge(day, [{ consumer: 'user:alice', bytes: 9000, recorded: 9000 }]);
    await store.recordings.delete('r1', 'ann');
    for (const [index, day] of days.entries()) {
      t.has(await store.room.usage(day), [{ recorded: 9000 - storedBytesOf(chunks[index].stored) }]);
    }
  });

  test('a recording that is removed by hand fails', async (t, { open, sql }) => {
    const store = await open();
    for (const id of ['r1', 'r2']) await record(store, id, ['one'], { session: 's1' });
    await store.recordings.delete('r1', 'ann');
    for (const table of ['activities', 'chunks', 'transcripts']) await sql(`delete from ${table}`);
    t.match(await store.audit.verify(), { problem: { kind: 'recording', seq: 3 } });
  });

  test('deleting a damaged recording mends the store', async (t, { open, sql }) => {
    const store = await open();
    await record(store, 'r1', ['one', 'two']);
    await sql('delete from chunks where "index" = 0');
    await store.recordings.delete('r1', 'ann');
    t.match(await store.audit.verify(), { ok: true });
  });

  test('a deletion that is cut short is finished later', async (t, { open, sql }) => {
    const first = await open();
    await record(first, 'r1', Array.from({ length: 300 }, String));
    first.on('events', () => void first.close());
    await t.rejects(first.recordings.delete('r1', 'ann'));
    const store = await open();
    t.ok((await sql('select 1 from chunks')).length > 0);
    t.equal(await store.recordings.get('r1'), undefined);
    t.match(await store.audit.verify(), { ok: true });
    await store.audit.prune({});
    t.same(await sql('select recording from chunks union select subject from removals'), []);
    t.match(await store.audit.verify(), { ok: true });
  });

  test('what a node that was taken for dead adds to a deleted recording goes too', async (t, { open, sql }) => {
    const store = await open();
    const [chunk] = await record(store, 'r1', ['one'], { end: false });
    await store.sessions.closeOut(['session-r1']);
    await store.recordings.delete('r1', 'ann');
    await store.recordings.write([{ ...chunk, index: 1 }]);
    await store.audit.append([
      { type: 'recording.end', session: 'session-r1', recording: 'r1', digest: '', chunks: 2 },
    ]);
    await store.audit.prune({});
    t.same(await sql('select recording from chunks'), []);
    t.match(await store.audit.verify(), { ok: true });
  });

  if (!postgres) return;

  test('the room of a deleted recording is given up', async (t, { open, sql }) => {
    const store = await open();
    await record(store, 'r1', Array.from({ length: 500 }, String));
    await store.recordings.delete('r1', 'ann');
    t.same(await sql(`select cast(pg_relation_size('chunks') as int) as bytes`), [{ bytes: 0 }]);
  });
});

t.test('no removed text stays in the database, its log or a backup', async (t) => {
  const { open, options, sql } = site(t);
  const store = await open();
  const ids = Array.from({ length: 12 }, (_, number) => `r${number}`);
  const mark = (id) => `<${id}-text>`;
  // Rows of many sizes from sessions side by side make SQLite repack its pages as they go.
  const chunks = Array.from({ length: 6000 }, (_, index) => {
    const recording = ids[randomInt(ids.length)];
    const text = mark(recording).repeat(1 + Math.random() ** 3 * 600);
    return { recording, index, startMs: 0, endMs: 0, data: Buffer.from(text), lines: [{ atMs: 0, text }] };
  });
  await store.recordings.write(chunks);
  for (const id of ids) await record(store, id, []);
  await store.audit.append([command('<command>'), { type: 'exec.end', session: 's1', channel: 0 }]);

  let writing = true;
  const writes = (async () => {
    for (let index = 0; writing; index++)
      await store.recordings
        .write([{ ...chunks[0], recording: 'live', index, data: Buffer.from('<live>'), lines: [] }])
        .then(() => sleep(1));
  })();
  for (const id of ids.slice(0, -1)) {
    await store.recordings.delete(id, 'ann');
    t.equal(await countIn(fileOf(options), mark(id)), 0, id);
  }
  writing = false;
  await writes;
  t.ok((await countIn(fileOf(options), mark(ids.at(-1)))) > 0, 'what is kept is found');
  t.match(await store.audit.verify(), { ok: true });

  await pruneAll(store);
  const backup = join(tempDir(t), 'backup.db');
  await store.backups.create(backup);
  for (const file of [fileOf(options), backup]) {
    t.same(await Promise.all(['-text>', '<command>'].map((text) => countIn(file, text))), [0, 0]);
    t.ok((await countIn(file, '<live>')) > 0);
  }
  t.match(await sql('pragma integrity_check'), [{ integrity_check: 'ok' }]);
  t.match(await store.audit.verify(), { ok: true });
});

t.test('nor does what the release had removed', async (t) => {
  const { open, options, sql } = site(t);
  await layDown(options, 1, readFormat('0.1.0').rows);
  {
    using release = new DatabaseSync(fileOf(options));
    const insert = release.prepare(`insert into transcripts values (?, ?, '[0]', ?)`);
    release.exec('begin');
    for (let index = 0; index < 600; index++) {
      const recording = index % 3 ? 'pruned' : 'kept';
      insert.run(recording, index, `<${recording}>`.repeat(1 + Math.random() ** 2 * 3000));
    }
    release.exec(`commit; begin; delete from transcripts where recording = 'pruned'`);
    // These get pages that still hold the others.
    for (let index = 0; index < 100; index++) insert.run('later', index, 'x'.repeat(4100));
    release.exec('commit');
  }
  const store = await open();
  const backup = join(tempDir(t), 'backup.db');
  await store.backups.create(backup);
  t.equal(await countIn(backup, '<pruned>'), 0);
  t.ok((await countIn(fileOf(options), '<pruned>')) > 0);
  await store.audit.prune({});
  t.equal(await countIn(fileOf(options), '<pruned>'), 0);
  t.match(await sql('pragma integrity_check'), [{ integrity_check: 'ok' }]);
  t.match(await store.audit.verify(), { ok: true });
});

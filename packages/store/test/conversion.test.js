// Encrypting the recordings of earlier releases.
import { digestRecording, encodeChunk, isEncrypted } from '@sallyport/audit';
import { readRecording } from '@sallyport/store';
import { collect, onBothEngines, record } from './engines.js';
import { layDown, readFormat } from './frozen.js';
import {
  databaseBytes,
  exported,
  openAltered,
  openMisled,
  played,
  recipients,
  untilFirstChange,
} from './recording-keys.js';

const PLAIN = { plain: true };
const LINES = Array.from({ length: 70 }, (_, index) => `secret ${index}`);
const NOTHING = { encrypted: 0, running: 0, refused: 0, firstRefused: [] };
const FORGED = encodeChunk([{ kind: 'output', atMs: 0, data: Buffer.from('harmless') }]);

const found = async (store, q) => (await store.recordings.list({ q })).items.map(({ id }) => id);
const plainChunks = async (sql) => (await sql('select data from chunks')).filter(({ data }) => !isEncrypted(data));
const forge = (db, index) => db.updateTable('chunks').set({ data: FORGED }).where('index', '=', index).execute();

onBothEngines((test, postgres) => {
  for (const [name, version, phrase] of [
    ['0.1.0', 1, 'привет'],
    ['1', 1, 'load'],
    ['6', 6, 'load'],
  ]) {
    test(`the recordings of formats/${name}.json are encrypted, and stay the same`, async (t, place) => {
      const { rows } = readFormat(name);
      await layDown(place.options, version, rows);
      const store = await place.open();
      async function answers() {
        const { items } = await store.recordings.list();
        const { ok, recordings } = await store.audit.verify();
        const chunks = await Promise.all(items.map(({ id }) => collect(readRecording(store, id))));
        const hits = (await store.recordings.list({ q: phrase })).items;
        return { ok, recordings, items, hits, bytes: chunks.map((all) => Buffer.concat(all).toString('hex')) };
      }
      const plain = new Set(rows.chunks.map(({ recording }) => recording)).size;
      const before = await answers();
      t.ok(before.ok && before.hits.length > 0);
      t.has(await store.encryption.status(), { plain });
      t.same(await store.encryption.encryptAll('ann'), { ...NOTHING, encrypted: plain });
      t.same(await answers(), before);
      t.same([await plainChunks(place.sql), await place.sql('select text from transcripts')], [[], []]);
      t.has(await store.encryption.status(), { plain: 0 });
      t.same(await store.encryption.encryptAll('ann'), NOTHING, 'a second run has nothing to do');
      if (postgres) return;
      const bytes = databaseBytes(place.options);
      const pieces = [
        ...rows.chunks.map(({ data }) => data.subarray(-40)),
        ...rows.transcripts.map(({ text }) => text),
      ];
      const events = JSON.stringify(rows.events);
      t.same(
        pieces.filter((piece) => bytes.includes(piece) && !events.includes(piece)),
        [],
        'no plain text is left in the file',
      );
    });
  }

  test('a kill after any step leaves a store that plays, finds and verifies', async (t, { open, options, sql }) => {
    const store = await open();
    await record(store, 'r1', LINES, PLAIN);
    const offlineKeys = { recipients, offlineOnly: true };
    const encrypt = (node) => node.encryption.encryptAll('ann');
    const left = new Set();
    while (!(await untilFirstChange(t, { ...options, offlineKeys }, encrypt))) {
      const plain = (await plainChunks(sql)).length;
      left.add(plain);
      if (plain > 0) t.same(await played(store, 'r1'), LINES);
      t.same(await found(store, 'secret 69'), ['r1']);
      t.match(await store.audit.verify(), { ok: true, recordings: 1 });
    }
    t.same([...left], [38, 6, 0], 'it takes small steps');
    t.same(await exported(store, 'r1'), LINES);
    await t.rejects(played(store, 'r1'), /Only an offline key/);
    const stored = (await sql('select data from chunks order by "index"')).map(({ data }) => data);
    t.match((await store.audit.list({ type: 'recording.encrypt' })).items, {
      length: 1,
      0: { actor: 'ann', recording: 'r1', user: 'alice', chunks: 70, digest: await digestRecording(stored) },
    });
    if (!postgres) t.notOk(databaseBytes(options).includes('secret '));
  });

  test('two runs, a check and a deletion go side by side', async (t, { open, sql }) => {
    const store = await open();
    const ids = ['r1', 'r2', 'r3', 'r4'];
    for (const id of ids) await record(store, id, LINES, PLAIN);
    // On SQLite, a second store in this thread would block the first while it waits for the lock.
    const other = postgres ? await open() : store;
    const [one, two, verdict] = await Promise.all([
      store.encryption.encryptAll('ann'),
      other.encryption.encryptAll('bob'),
      other.audit.verify(),
      store.recordings.delete('r1', 'ann'),
    ]);
    t.match([one, two, verdict], [{ refused: 0 }, { refused: 0 }, { ok: true }]);
    t.same((await sql('select recording from "recordingKeys"')).map(({ recording }) => recording).sort(), ids.slice(1));
    for (const id of ids.slice(1)) t.same(await played(store, id), LINES);
    t.equal((await store.audit.list({ type: 'recording.encrypt' })).items.length, one.encrypted + two.encrypted);
    t.match(await store.audit.verify(), { ok: true, recordings: 3 });
  });

  test('a check that a step overtakes raises no alarm', async (t, { open, options }) => {
    const store = await open();
    await record(store, 'r1', LINES, PLAIN);
    let run;
    const overtaken = await openAltered(t, options, ({ read }) => ({
      read: read.withPlugin({
        transformQuery: ({ node }) => node,
        async transformResult({ result }) {
          // The sizes of the chunks have been read, and the chunks are next.
          if (result.rows.length === LINES.length) await (run ??= store.encryption.encryptAll('ann'));
          return result;
        },
      }),
    }));
    t.match(await overtaken.audit.verify(), { ok: true, recordings: 1 });
    t.has(await run, { encrypted: 1 });
  });

  test('a recording that was changed before the upgrade is refused', async (t, { open, options, sql }) => {
    const { rows } = readFormat(1);
    await layDown(options, 1, { ...rows, chunks: rows.chunks.map((chunk) => ({ ...chunk, data: FORGED })) });
    const store = await open();
    await record(store, 'sound', LINES, PLAIN);
    t.match(await store.encryption.encryptAll('ann'), {
      encrypted: 1,
      refused: 1,
      firstRefused: [{ id: 'r1', reason: /does not match the digest/ }],
    });
    t.equal((await plainChunks(sql)).length, rows.chunks.length);
    t.match(await store.audit.verify(), { ok: false, problem: { kind: 'recording' } });
  });

  test('so is one whose event was changed to fit, and one that is changed after its check', async (t, place) => {
    const store = await place.open();
    const database = await place.behind();
    const chunks = (await record(store, 'r1', LINES, PLAIN)).map(({ data }) => data);
    const saved = await database.save(['chunks', 'events']);
    const [genuine, forged] = [await digestRecording(chunks), await digestRecording(chunks.with(50, FORGED))];
    await database.write((db) => forge(db, 50));
    await place.sql(`update events set body = replace(body, '${genuine}', '${forged}')`);
    t.match(await store.encryption.encryptAll('ann'), { firstRefused: [{ reason: /not those that were written/ }] });
    await database.restore(saved);

    const raced = await openAltered(t, place.options, ({ snapshot }) => ({
      snapshot: (work) => snapshot(work).finally(() => database.write((db) => forge(db, 50))),
    }));
    t.match(await raced.encryption.encryptAll('ann'), { firstRefused: [{ reason: /while it was being encrypted/ }] });
    t.match(await store.audit.verify(), { ok: false, problem: { kind: 'recording' } });
  });

  for (const [table, column, forged, isRead] of [
    ['transcripts', 'text', 'harmless', (row) => 'moments' in row],
    ['chunks', 'startMs', 999, (row) => 'startMs' in row],
  ]) {
    test(`a row of ${table} that is forged only while it is read does not come to verify`, async (t, place) => {
      const store = await place.open();
      await record(store, 'r1', ['secret'], PLAIN);
      const racing = await openMisled(t, place.options, (row) => (isRead(row) ? { ...row, [column]: forged } : row));
      const { refused } = await racing.encryption.encryptAll('ann');
      t.ok(refused === 1 || !(await store.audit.verify()).ok);
      t.same(await found(store, 'secret'), ['r1']);
    });
  }

  test('a damaged one plays what is left of it, as it did before', async (t, { open, behind }) => {
    const store = await open();
    await record(store, 'r1', LINES, PLAIN);
    await record(store, 'r1-new', ['encrypted']);
    const database = await behind();
    await database.write((db) => db.deleteFrom('chunks').where('index', '=', 50).execute());
    t.same(await played(store, 'r1'), LINES.toSpliced(50, 1));
    t.match(await store.audit.verify(), { ok: false });
  });

  test('an encrypted one does not pass for such a one without its key and its digest', async (t, place) => {
    const store = await place.open();
    await record(store, 'r1', LINES);
    await (
      await place.behind()
    ).write(async (db) => {
      await db.deleteFrom('recordingKeys').execute();
      await db.deleteFrom('digests').where('table', '=', 'recordingKeys').execute();
      await db.updateTable('chunks').set({ data: FORGED }).execute();
    });
    await t.rejects(played(store, 'r1'), { code: 'STORE_DAMAGED' });
  });

  test('verify still holds an encrypted one against its events', async (t, { open, behind }) => {
    const store = await open();
    const chunks = await record(store, 'r1', LINES, PLAIN);
    await store.encryption.encryptAll('ann');
    const database = await behind();
    const saved = await database.save(['chunks', 'recordingKeys']);
    const edits = {
      'a chunk': (db) => forge(db, 3),
      'all of it, back to plain text': async (db) => {
        await db.deleteFrom('recordingKeys').execute();
        for (const { index, data } of chunks)
          await db.updateTable('chunks').set({ data }).where('index', '=', index).execute();
      },
    };
    for (const [name, edit] of Object.entries(edits)) {
      await database.write(edit);
      t.match(await store.audit.verify(), { ok: false, problem: { kind: 'recording' } }, name);
      await database.restore(saved);
    }
    t.match(await store.audit.verify(), { ok: true });
  });

  test('one that runs waits, and one that ended twice keeps both digests', async (t, { open }) => {
    const store = await open();
    const chunks = await record(store, 'r1', LINES, { ...PLAIN, end: false });
    t.same(await store.encryption.encryptAll('ann'), { ...NOTHING, running: 1 });
    const end = { type: 'recording.end', session: 'session-r1', user: 'alice', channel: 0, recording: 'r1' };
    for (const count of [5, 32, 60]) {
      const digest = await digestRecording(chunks.slice(0, count).map(({ data }) => data));
      await store.audit.append([{ ...end, digest, chunks: count, reason: 'interrupted' }]);
    }
    t.same(await store.encryption.encryptAll('ann'), { ...NOTHING, encrypted: 1 });
    t.same(await played(store, 'r1'), LINES);
    t.match(await store.audit.verify(), { ok: true });
  });

  test('it waits for the nodes of an earlier release, and removes the keys that they left', async (t, {
    open,
    sql,
  }) => {
    const [store, earlier] = [await open(), await open()];
    await earlier.nodes.join();
    await sql('update nodes set format = 6');
    const refusal = { code: 'CONFLICT', message: `The node ${earlier.node} runs an earlier release` };
    await t.rejects(store.encryption.encryptAll('ann'), refusal);
    await t.rejects(store.sealing.confirm('0123456789abcdef'), refusal, 'it may not rotate the sealing key either');
    await earlier.nodes.leave();

    for (const id of ['removed', 'unlisted', 'kept']) await record(store, id, ['one']);
    await sql(`delete from activities where session != 'session-kept'`);
    await sql(`delete from chunks where recording = 'removed'`);
    await store.encryption.encryptAll('ann');
    t.same(await sql('select recording from "recordingKeys" order by recording'), [
      { recording: 'kept' },
      { recording: 'unlisted' },
    ]);
  });
});

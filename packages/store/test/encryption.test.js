import { join } from 'node:path';
import { encodeChunk } from '@sallyport/audit';
import { copyToPostgres, restoreBackup } from '@sallyport/store';
import { encrypted, onBothEngines, pruneAll, record, site } from './engines.js';
import {
  databaseBytes,
  exported,
  newSealingKey,
  openAltered,
  played,
  recipients,
  rotate,
  untilFirstChange,
} from './recording-keys.js';

const LINES = ['first secret', 'second secret', 'third secret'];
const FORGED = encodeChunk([{ kind: 'output', atMs: 0, data: Buffer.from('harmless') }]);
const OFFLINE_ONLY = { offlineKeys: { recipients, offlineOnly: true } };

function firstChunk(recording, key) {
  return encrypted([{ recording, index: 0, startMs: 0, endMs: 0, data: FORGED, lines: [] }], key)[0];
}

const wrappersOf = async (sql) => ({
  kept: (await sql('select id from "wrappingKeys" order by id')).map(({ id }) => id),
  used: (await sql('select distinct wrapper from "recordingKeys" order by wrapper')).map(({ wrapper }) => wrapper),
});

onBothEngines((test, postgres) => {
  test('a recording plays only with its own chunks, each in its place', async (t, { open, behind }) => {
    const store = await open();
    const [own, other] = [await record(store, 'r1', LINES), await record(store, 'r2', LINES)];
    const database = await behind();
    const saved = await database.save(['chunks', 'recordingKeys']);
    const chunk = (db, index) => db.updateTable('chunks').where('recording', '=', 'r1').where('index', '=', index);
    const remove = (db, table) => db.deleteFrom(table).where('recording', '=', 'r1');
    const edits = {
      'chunk 1 is not encrypted': (db) => chunk(db, 1).set({ data: FORGED }).execute(),
      'chunk 0 is not encrypted': (db) => db.updateTable('chunks').set({ data: FORGED }).execute(),
      'chunk 1 does not open': (db) => chunk(db, 1).set({ data: other[1].stored.data }).execute(),
      'chunk 2 does not open': (db) => chunk(db, 2).set({ data: own[1].stored.data }).execute(),
      'a chunk is missing': (db) => remove(db, 'chunks').where('index', '=', 1).execute(),
      'chunk is missing': (db) => remove(db, 'chunks').where('index', '=', 2).execute(),
      'its key is missing': (db) => remove(db, 'recordingKeys').execute(),
      'its chunks are not those that were written': async (db) => {
        await remove(db, 'recordingKeys').execute();
        await db.updateTable('chunks').set({ data: FORGED }).execute();
      },
      'chunks are not those that were written': async (db) => {
        await db.updateTable('recordingKeys').set({ conversion: '{"chunks":1,"plain":{}}' }).execute();
        await chunk(db, 1).set({ data: FORGED }).execute();
      },
      'The key of the recording r1 was changed': (db) => {
        const { chunkKey } = saved.recordingKeys.find(({ recording }) => recording === 'r2');
        return db.updateTable('recordingKeys').set({ chunkKey }).execute();
      },
    };
    for (const [message, edit] of Object.entries(edits)) {
      await database.write(edit);
      await t.rejects(played(store, 'r1'), { code: 'STORE_DAMAGED', message }, message);
      t.match(await store.audit.verify(), { ok: false });
      await database.restore(saved);
    }
    t.same(await played(store, 'r1'), LINES);
    t.match(await store.audit.verify(), { ok: true, recordings: 2 });
  });

  test('offline keys open an export, beside the gateway or alone', async (t, { open, sql }) => {
    const [without, both, alone] = [
      await open(),
      await open({ offlineKeys: { recipients } }),
      await open(OFFLINE_ONLY),
    ];
    await record(without, 'before', LINES);
    await record(both, 'both', LINES);
    await record(alone, 'alone', LINES);
    await record(alone, 'empty', []);
    await record(both, 'plain', LINES, { plain: true });
    t.same(await played(without, 'both'), LINES);
    await t.rejects(played(both, 'alone'), { code: 'CONFLICT', message: /offline key.*export alone --encrypted/ });
    t.same(await sql('select recording from "recordingKeys" where "chunkKey" is null'), [{ recording: 'alone' }]);
    t.same(await without.encryption.of('alone'), { encrypted: true, playable: false, offlineKeys: true });
    t.same(await without.encryption.of('before'), { encrypted: true, playable: true, offlineKeys: false });
    t.same(await both.encryption.of('plain'), { encrypted: false, playable: true, offlineKeys: false });

    for (const id of ['both', 'alone']) t.same(await exported(without, id), LINES, id);
    t.same(await exported(both, 'before'), LINES, 'one from before the keys were set');
    t.same(await exported(alone, 'empty'), []);
    await t.rejects(exported(without, 'before'), { code: 'CONFLICT', message: /Set recordings.recipients/ });
    await t.rejects(exported(both, 'plain'), { code: 'CONFLICT', message: /recordings encrypt/ });
    t.match(await alone.audit.verify(), { ok: true, recordings: 5 });
  });

  test('a key that cannot be wrapped stores nothing', async (t, { open, sql }) => {
    for (const offlineKeys of [{ recipients: ['age1wrong'] }, { offlineOnly: true }]) {
      await t.rejects((await open({ offlineKeys })).recordings.write([firstChunk('r1')]), /offline key/);
    }
    t.same(await sql('select recording from chunks union select recording from "recordingKeys"'), []);
  });

  test('deletion and retention destroy the key', async (t, { open, sql, options }) => {
    const store = await open({ offlineKeys: { recipients } });
    for (const id of ['pruned', 'deleted']) await record(store, id, LINES);
    await record(store, 'kept', LINES, { end: false });
    const rows = await sql('select * from "recordingKeys" order by recording');
    const inFiles = () => {
      const bytes = databaseBytes(options);
      return rows.filter(({ chunkKey, offline }) => bytes.includes(chunkKey) || bytes.includes(offline));
    };
    async function expect(...ids) {
      const idsOf = (found) => found.map(({ recording }) => recording);
      t.same(idsOf(await sql('select recording from "recordingKeys" order by recording')), ids);
      if (!postgres) t.same(idsOf(inFiles()), ids, 'in the file and its log');
    }
    await expect('deleted', 'kept', 'pruned');
    if (!postgres) t.notOk(databaseBytes(options).includes('secret'.concat('\r\n')), 'no chunk is readable');
    await store.recordings.delete('deleted', 'ann');
    await expect('kept', 'pruned');
    await pruneAll(store, 'recordingsBefore');
    await expect('kept');
    t.match(await store.audit.verify(), { ok: true });
  });

  test('a rotation moves every key, and destroys the old wrapping key', async (t, { open, sql, options }) => {
    const next = newSealingKey();
    const store = await open({ secretKey: `${options.secretKey},${next}` });
    await record(store, 'r1', LINES);
    await record(await open(OFFLINE_ONLY), 'alone', LINES);
    const [{ chunkKey }] = await sql(`select "chunkKey" from "recordingKeys" where recording = 'r1'`);
    const { to, warnings } = await rotate(store);
    t.same(await wrappersOf(sql), { kept: [to], used: [to] });
    if (postgres) t.same(await sql(/VACUUM FULL.*"recordingKeys"/.exec(warnings)[0]), [], 'the advice runs');
    else t.notOk(databaseBytes(options).includes(chunkKey));
    const restarted = await open({ secretKey: next });
    t.same([await played(restarted, 'r1'), await exported(restarted, 'alone')], [LINES, LINES]);
    t.match(await restarted.audit.verify(), { ok: true, recordings: 2 });
  });

  test('a rotation that is killed after any step is carried on', async (t, { open, sql, options }) => {
    const next = newSealingKey();
    const first = await open();
    await record(first, 'r1', LINES);
    await first.recordings.write(Array.from({ length: 250 }, (_, at) => firstChunk(`many${at}`)));
    await untilFirstChange(t, { ...options, secretKey: `${options.secretKey},${next}` }, rotate);
    const store = await open({ secretKey: next });
    let kills = 0;
    while (!(await untilFirstChange(t, { ...options, secretKey: next }, (node) => node.encryption.rewrap()))) {
      kills++;
      t.same(await played(store, 'r1'), LINES);
    }
    t.equal(kills, 3, 'it takes small steps');
    const { current } = await store.sealing.held();
    t.same(await wrappersOf(sql), { kept: [current], used: [current] });
    t.match(await store.audit.verify(), { ok: true });
  });

  test('a key that is on its way during a rotation is not lost', async (t, { open, sql, options }) => {
    const secretKey = `${options.secretKey},${newSealingKey()}`;
    const store = await open({ secretKey });
    await record(store, 'r1', LINES);
    const slow = await openAltered(t, { ...options, secretKey }, (database) => ({
      writeAlongside: (work) => rotate(store).then(() => database.writeAlongside(work)),
    }));
    await record(slow, 'r2', LINES);
    t.same(await played(store, 'r2'), LINES);
    const { current } = await store.sealing.held();
    t.same(await wrappersOf(sql), { kept: [current], used: [current] });
  });

  test('a damaged key stops no other, and keeps its wrapping key', async (t, { open, sql, options }) => {
    const store = await open({ secretKey: `${options.secretKey},${newSealingKey()}` });
    for (const id of ['r1', 'r2']) await record(store, id, LINES);
    const [{ chunkKey }] = await sql(`select "chunkKey" from "recordingKeys" where recording = 'r1'`);
    const setKey = (value) => sql(`update "recordingKeys" set "chunkKey" = '${value}' where recording = 'r1'`);
    await setKey('v1.AAAA');
    const { to, warnings } = await rotate(store);
    t.match(warnings[0], /key of the recording r1 does not open/);
    t.same(await sql(`select recording from "recordingKeys" where wrapper = '${to}'`), [{ recording: 'r2' }]);
    await setKey(chunkKey);
    await store.encryption.rewrap();
    t.same(await played(store, 'r1'), LINES);
    t.same(await wrappersOf(sql), { kept: [to], used: [to] });
  });

  test('a rotation by an earlier release, which skips the wrapping key, loses nothing', async (t, place) => {
    const next = newSealingKey();
    const secretKey = `${place.options.secretKey},${next}`;
    await record(await place.open(), 'r1', LINES);
    const database = await place.behind();
    const skipped = await database.save(['wrappingKeys']);
    await untilFirstChange(t, { ...place.options, secretKey }, rotate);
    await database.restore(skipped);
    await (await place.open({ secretKey })).encryption.rewrap();
    t.same(await played(await place.open({ secretKey: next }), 'r1'), LINES);
  });

  if (!postgres) return;

  test('a backup, and a move to PostgreSQL, keep every key', async (t, { options: { database } }) => {
    const [source, target] = [site(t), site(t)];
    const store = await source.open({ offlineKeys: { recipients } });
    await record(store, 'old', LINES, { plain: true });
    await store.encryption.encryptAll('ann');
    await record(await source.open(OFFLINE_ONLY), 'alone', LINES);
    const file = join(source.options.dataDir, 'backup.db');
    await store.backups.create(file);
    const options = { ...target.options, secretKey: source.options.secretKey };
    await restoreBackup(file, options);
    await copyToPostgres({ ...options, database });
    for (const copy of [await target.open(options), await target.open({ ...options, database })]) {
      t.same([await played(copy, 'old'), await exported(copy, 'old')], [LINES, LINES], copy.engine);
      t.same(await exported(copy, 'alone'), LINES);
      t.match(await copy.audit.verify(), { ok: true, recordings: 2 });
      await copy.close();
    }
  });
});

import { readFileSync, readdirSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { copyToPostgres, restoreBackup } from '@sallyport/store';
import t from 'tap';
import { needs } from '../../../test/support/peers.js';
import { startPostgres } from '../../../test/support/postgres.js';
import { tempDir } from '../../../test/support/processes.js';
import { TABLE_KEYS } from '../src/database/schema.ts';
import { command, onBothEngines, record, site } from './engines.js';

onBothEngines((test) => {
  test('nodes that start together migrate once and share their keys', async (t, { open }) => {
    const stores = await Promise.all([1, 2, 3, 4].map(() => open({ secretKey: undefined })));
    t.equal(new Set(await Promise.all(stores.map((store) => store.audit.publicKey()))).size, 1);
    t.equal(new Set(stores.map((store) => store.node)).size, 4);
  });

  test('the wrong sealing key is refused', async (t, { open }) => {
    await open();
    await t.rejects(open({ secretKey: '0'.repeat(64) }), { code: 'WRONG_SEALING_KEY' });
    await t.rejects(open({ secretKey: undefined }), { code: 'WRONG_SEALING_KEY', message: /secret\.key is missing/ });
    await t.rejects(open({ secretKey: 'short' }), { code: 'INVALID', message: /64 hex digits/ });
  });

  test('a newer store is refused untouched', async (t, { open, sql, options }) => {
    await (await open()).close();
    await sql(`update meta set value = '999' where name = 'version'`);
    const state = () =>
      options.database ? sql('select * from meta') : readFileSync(join(options.dataDir, 'sallyport.db'));
    const before = JSON.stringify(await state());
    await t.rejects(open(), { code: 'STORE_TOO_NEW', message: /version 999/ });
    t.ok(JSON.stringify(await state()) === before);
  });
});

t.test('every file is private', async (t) => {
  const { open, options } = site(t);
  await (await open({ secretKey: undefined })).nodes.join();
  const paths = ['.', ...readdirSync(options.dataDir, { recursive: true })];
  t.ok(paths.includes('secret.key') && paths.includes('sallyport.db-wal'));
  for (const path of paths) t.equal(statSync(join(options.dataDir, path)).mode & 0o077, 0, path);
});

t.test('a database file that is taken away fails writes until it is back', async (t) => {
  const { open, options } = site(t);
  const store = await open();
  const file = join(options.dataDir, 'sallyport.db');
  renameSync(file, `${file}.away`);
  await t.rejects(store.audit.append([command('ls')]), { code: 'STORE_UNAVAILABLE', message: /was removed/ });
  renameSync(`${file}.away`, file);
  t.same(await store.audit.append([command('ls')]), [1]);
});

t.test('a backup of a running node restores', async (t) => {
  const source = site(t);
  const store = await source.open();
  await store.secrets.set('ca', 'private', 'ann');
  await record(store, 'r1', ['one']);
  const file = join(tempDir(t), 'backup.db');
  const writes = Array.from({ length: 50 }, () => store.audit.append([command('ls')]));
  await Promise.all([store.backups.create(file), ...writes]);
  t.equal(statSync(file).mode & 0o777, 0o600);
  t.same(readdirSync(join(file, '..')), ['backup.db']);
  await t.rejects(store.backups.create(file), { code: 'CONFLICT' });
  await t.rejects(restoreBackup(file, source.options), { code: 'CONFLICT' });

  const { open, options } = site(t);
  const { secretKey } = source.options;
  await t.rejects(restoreBackup(file, options), { code: 'WRONG_SEALING_KEY' });
  writeFileSync(`${file}.cut`, readFileSync(file).subarray(0, 20_000));
  await t.rejects(restoreBackup(`${file}.cut`, { ...options, secretKey }), { code: 'STORE_DAMAGED' });
  t.same(readdirSync(options.dataDir), []);
  await restoreBackup(file, { ...options, secretKey });
  const restored = await open({ secretKey });
  t.equal(await restored.secrets.get('ca'), 'private');
  t.match(await restored.audit.verify(), { ok: true, recordings: 1 });
});

t.test('SQLite moves to PostgreSQL with the chain intact', async (t) => {
  if (!needs(t, 'postgresql')) return;
  const { url: database } = await startPostgres(t);
  const { open, options, sql } = site(t);
  const store = await open();
  await store.nodes.join();
  await store.secrets.set('ca', 'private', 'ann');
  await store.audit.append(Array.from({ length: 1100 }, (_, channel) => command('ls', { channel })));
  await record(
    store,
    'r1',
    Array.from({ length: 40 }, (_, index) => `line ${index}`),
  );
  const checkpoint = await store.audit.checkpoint();
  const tables = await sql(`select name from sqlite_schema where type = 'table'`);
  t.same(tables.map(({ name }) => name).sort(), Object.keys(TABLE_KEYS).sort(), 'no table is left out');

  const move = () => copyToPostgres({ dataDir: options.dataDir, database });
  await t.rejects(move(), { code: 'CONFLICT', message: /is running/ });
  await store.close();
  t.ok((await move()).rows > 2200);
  await t.rejects(move(), { code: 'CONFLICT', message: /holds a store/ });
  const moved = await open({ database });
  t.equal(await moved.secrets.get('ca'), 'private');
  t.match((await moved.recordings.list({ q: 'line 39' })).items, [{ id: 'r1' }]);
  t.match(await moved.audit.verify({ checkpoint }), { ok: true, recordings: 1, events: checkpoint.seq + 1 });
});

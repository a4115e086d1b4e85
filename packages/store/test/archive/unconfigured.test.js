import { createRequire } from 'node:module';
import t from 'tap';
import { record, site } from '../engines.js';

const isLoaded = () => Object.keys(createRequire(import.meta.url).cache).some((file) => file.includes('@aws-sdk'));

t.test('a store without an archive loads no S3 client', async (t) => {
  const store = await site(t).open();
  await record(store, 'r1', ['one']);
  t.match(await store.audit.verify(), { ok: true, recordings: 1 });
  t.match(await store.archive.counts(), { archived: 0, waiting: 0 });
  await t.rejects(store.archive.advance('r1'), { code: 'CONFLICT', message: /Set recordings\.archive\.url/ });
  await store.recordings.delete('r1', 'ann');
  t.equal(isLoaded(), false);
  await import('../../src/archive/bucket.ts');
  t.equal(isLoaded(), true, 'the check would see it');
});

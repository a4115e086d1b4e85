import { record } from '../engines.js';
import { exported, played, recipients } from '../recording-keys.js';
import { sweep, withArchive } from './rig.js';

const LINES = ['one', 'two', 'three'];

await withArchive((test) => {
  test('an old recording moves once it is encrypted, and is exported from the bucket', async (t, site) => {
    const store = await site.open({}, { offlineKeys: { recipients, offlineOnly: true } });
    await record(store, 'old', LINES, { plain: true });
    await record(store, 'new', LINES);
    await sweep(store);
    t.equal(await site.inDatabase(), LINES.length, 'the plain one stays');
    await store.encryption.encryptAll('ann');
    await sweep(store);
    t.equal(await site.inDatabase(), 0);
    for (const id of ['old', 'new']) {
      t.same(await exported(store, id), LINES);
      await t.rejects(played(store, id), /Only an offline key/);
    }
    t.has(await store.encryption.status(), { plain: 0 });
    t.match(await store.audit.verify(), { ok: true, recordings: 2 });
  });
});

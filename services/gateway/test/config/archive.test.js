import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadConfig } from '@sallyport/gateway';
import t from 'tap';
import { tempDir } from '../../../../test/support/processes.js';
import { archiveSettings } from '../../src/config/archive.ts';

const file = join(tempDir(t), 'sallyport.yaml');

async function load(archive, env = {}) {
  writeFileSync(file, JSON.stringify({ recordings: { archive } }));
  return archiveSettings((await loadConfig({ file, env })).recordings.archive);
}

t.test('an archive is off until it has a URL', async (t) => {
  t.equal(await load({}), undefined);
  t.hasStrict(await load({ url: 's3://acme.audit/a/b/' }), { url: 's3://acme.audit/a/b', afterMs: 3_600_000 });
  const env = { SALLYPORT_RECORDINGS_ARCHIVE_URL: 's3://acme', SALLYPORT_RECORDINGS_ARCHIVE_LOCK_MODE: 'COMPLIANCE' };
  t.hasStrict(await load({ endpoint: 'http://127.0.0.1:9000/', after: '0s', lock: { duration: '400d' } }, env), {
    url: 's3://acme',
    endpoint: 'http://127.0.0.1:9000',
    afterMs: 0,
    lock: { mode: 'compliance', durationMs: 400 * 86_400_000 },
  });
});

t.test('a wrong setting is named', async (t) => {
  const url = 's3://acme';
  const urls = ['acme', 'https://acme/gw', 's3://', 's3:///gw', 's3://acme//gw', 's3://acme/../gw', 's3://acme/g w'];
  for (const [archive, message] of [
    ...urls.map((wrong) => [{ url: wrong }, /archive\.url: write s3:\/\/bucket/]),
    [{ endpoint: 'https://s3.example' }, /archive: set url too/],
    [{ url, endpoint: 's3.example:9000' }, /archive\.endpoint: write a URL/],
    [{ url, after: 5 }, /archive\.after: write a duration/],
    [{ url, lock: { mode: 'compliance' } }, /archive\.lock: set both mode and duration/],
    [{ url, lock: { duration: '1d' } }, /archive\.lock: set both mode and duration/],
  ]) {
    await t.rejects(load(archive), { code: 'config', message }, JSON.stringify(archive));
  }
});

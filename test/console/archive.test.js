import { openStore } from '@sallyport/store';
import t from 'tap';
import { record } from '../../packages/store/test/engines.js';
import { startGateway } from '../support/gateway.js';
import { startMinio } from '../support/minio.js';
import { needs } from '../support/peers.js';
import { openConsole } from './browser.js';

t.test('the archive in the console', async (t) => {
  if (!needs(t, 'chromium', 'minio', 'curl')) return;
  const minio = await startMinio(t);
  const bucket = await minio.createBucket({ lock: true });
  await bucket.write(`gw/stores/${'a'.repeat(16)}.${'b'.repeat(16)}`, 'of another store');
  const archive = {
    url: bucket.url,
    endpoint: minio.endpoint,
    after: '0s',
    lock: { mode: 'governance', duration: '30d' },
  };
  const gateway = await startGateway(t, { config: { workers: 1, recordings: { archive } }, env: minio.env });
  const store = await openStore({ dataDir: gateway.dataDir });
  await record(store, 'old', ['from before'], { plain: true, command: 'uptime' });
  await store.close();
  t.match(await gateway.cli(['recordings', 'encrypt']), { code: 0, stderr: `has moved to ${bucket.url}` });
  t.equal((await bucket.versions('recordings/')).length, 1, 'one command encrypts and archives an old recording');
  const { page, step, signIn, go, see, rows, act } = await openConsole(t, gateway);
  await signIn();

  await step('an admin sees its state, and acknowledges another store', async (t) => {
    await go('Storage');
    await see('Other stores have written to the archive');
    t.match(await page.getByRole('region', { name: 'Archive' }).innerText(), /working[^]*Archived\s+1 recording/i);
    await act(page, 'Acknowledge', { Reason: 'staging' }, 'Acknowledge');
    await see('Acknowledged 0 lost checkpoints and 1 other store');
    t.match(await gateway.audit({ type: 'archive.acknowledge' }), [{ reason: 'staging' }]);
  });

  await step('an archived recording says where it is, and plays', async () => {
    await go('Recordings');
    await rows('Recordings', 'uptime').getByRole('link', { name: 'Play' }).click();
    await see(`${bucket.url}/recordings/`);
    await see('from before');
  });
});

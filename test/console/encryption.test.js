import { join } from 'node:path';
import { openStore } from '@sallyport/store';
import t from 'tap';
import { record } from '../../packages/store/test/engines.js';
import { IDENTITY, recipients } from '../../packages/store/test/recording-keys.js';
import { runCli, startGateway } from '../support/gateway.js';
import { needs } from '../support/peers.js';
import { openConsole } from './browser.js';

t.test('encryption in the console', async (t) => {
  if (!needs(t, 'chromium')) return;
  const gateway = await startGateway(t, { config: { workers: 1, recordings: { recipients, offlineOnly: true } } });
  const store = await openStore({ dataDir: gateway.dataDir });
  await record(store, 'old', ['from before'], { plain: true, command: 'uptime' });
  await store.close();
  const { page, dialog, step, signIn, go, see, rows, act, press } = await openConsole(t, gateway);
  await signIn();

  await step('an admin encrypts the plain recordings', async (t) => {
    await go('Storage');
    const card = page.getByRole('region', { name: 'Encryption of recordings' });
    await see('Still plain text', card);
    t.match(await card.innerText(), /Still plain text\s+1/i);
    await act(page, 'Encrypt', {}, 'Encrypt');
    await see('Not ended yet', dialog);
    t.match(await dialog.innerText(), /Encrypted\s+1/i);
    await press('Done');
    await see('None', card);
  });

  await step('one for offline keys says so, and is downloaded for them', async (t) => {
    await go('Recordings');
    await rows('Recordings', 'uptime').getByRole('link', { name: 'Play' }).click();
    await see('Only an offline key opens this recording');
    t.equal(await page.getByRole('button', { name: 'Download', exact: true }).count(), 0);
    const [saved] = await Promise.all([page.waitForEvent('download'), act(page, 'Download encrypted', {}, 'Download')]);
    const file = join(gateway.dir, saved.suggestedFilename());
    await saved.saveAs(file);
    t.match(await runCli(['recordings', 'play', file, '-i', '-'], { input: IDENTITY }), {
      code: 0,
      stdout: 'from before',
    });
  });
});

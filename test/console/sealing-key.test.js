import t from 'tap';
import { startGateway } from '../support/gateway.js';
import { needs } from '../support/peers.js';
import { openConsole } from './browser.js';

t.test('the sealing key is rotated in the console', async (t) => {
  if (!needs(t, 'chromium')) return;
  const gateway = await startGateway(t, { config: { workers: 1 } });
  const { page, dialog, signIn, go, see, act, press } = await openConsole(t, gateway);
  const current = async () => (await gateway.api('GET', '/v1/sealing-key')).body.current;
  const before = await current();
  await signIn();
  await go('Keys');
  const card = page.getByRole('region', { name: 'Sealing key' });
  await see(`${before} (current)`, card);
  await act(card, 'Rotate', {}, 'Rotate');
  await see(`secret.key.${before}.old`, dialog);
  await press('Done');
  const after = await current();
  t.not(after, before);
  await see(`${after} (current)`, card);
});

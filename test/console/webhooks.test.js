import t from 'tap';
import { startGateway } from '../support/gateway.js';
import { needs } from '../support/peers.js';
import { SECRET, startReceiver } from '../support/webhook-receiver.js';
import { openConsole } from './browser.js';

t.test('a webhook is shown and tested in the console', async (t) => {
  if (!needs(t, 'chromium')) return;
  const receiver = await startReceiver(t);
  const config = { workers: 1, webhooks: [receiver.settings('approvers')] };
  const gateway = await startGateway(t, { config, env: { HOOK_SECRET: SECRET } });
  const { page, dialog, signIn, go, see, act } = await openConsole(t, gateway);
  await signIn();
  await go('Nodes');
  const card = page.getByRole('region', { name: 'Webhooks' });
  await see(receiver.origin, card);
  await act(card, 'Test', {}, 'Send');
  await see('The receiver took the notice.', dialog);
  t.match(receiver.posts, [{ json: { type: 'webhook.test' } }]);
});

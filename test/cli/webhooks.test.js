import t from 'tap';
import { checkWebhooks } from '../../services/cli/src/doctor/webhook-checks.ts';
import { startGateway } from '../support/gateway.js';
import { SECRET, SECRET_PATH, startReceiver } from '../support/webhook-receiver.js';

t.test('webhooks are listed and tested', async (t) => {
  let status = 200;
  const receiver = await startReceiver(t, () => status);
  const webhooks = [{ name: 'approvers', urlEnv: 'HOOK_URL', secretEnv: 'HOOK_SECRET' }];
  const env = { SALLYPORT_WEBHOOKS: JSON.stringify(webhooks), HOOK_URL: receiver.url, HOOK_SECRET: SECRET };
  const { api, cli } = await startGateway(t, { config: { workers: 1 }, env });
  t.match(await cli(['webhooks', 'test', 'approvers']), { code: 0, stdout: /took a test notice/ });
  t.match(receiver.posts, [{ path: SECRET_PATH, json: { type: 'webhook.test' } }]);
  status = 404;
  t.match(await cli(['webhooks', 'test', 'approvers']), { code: 1, stderr: /answered 404/ });
  t.match(await cli(['webhooks', 'list']), {
    stdout: new RegExp(`approvers +json +${receiver.origin} +request\\.\\*,grant\\.\\* +ok`),
  });
  t.equal((await api('POST', '/v1/webhooks/other/test')).status, 404);
  t.match((await api('GET', '/v1/audit?type=admin.action')).body.items, [
    { action: 'webhook.test', detail: 'approvers' },
  ]);
});

t.test('the doctor warns of a failing webhook, and of emergency access that nobody hears of', async (t) => {
  const rules = [{ name: 'plain' }, { name: 'asks', approval: {} }, { name: 'urgent', approval: { reasonOnly: true } }];
  const check = (items) => checkWebhooks({ get: async () => ({ items }), list: async () => ({ items: rules }) });
  const unheard = await check([]);
  t.equal(unheard.length, 1);
  t.match(unheard, [{ result: 'warn', detail: /the rule urgent .* no webhook/ }]);
  t.strictSame(await check([{ name: 'a', state: 'failing', lastError: { cause: 'no answer' } }]), [
    { result: 'warn', check: 'webhook a', detail: 'failing: no answer', hint: 'sallyport webhooks test a' },
  ]);
});

import type { Page, Webhook, WebhookTest } from '@sallyport/admin';
import { route } from '../api/client.ts';
import type { Subcommand } from '../command.ts';
import { CommandError } from '../errors.ts';
import type { Invocation } from '../invocation.ts';
import { formatSpan, formatTime } from '../terminal/units.ts';

async function list(run: Invocation): Promise<void> {
  run.showPage(
    await run.get<Page<Webhook>>('/v1/webhooks'),
    {
      NAME: ({ name }) => name,
      FORMAT: ({ format }) => format,
      ORIGIN: ({ origin }) => origin,
      EVENTS: ({ events }) => events.join(','),
      STATE: ({ state }) => state,
      LAG: ({ lagMs }) => (lagMs > 0 ? formatSpan(lagMs) : null),
      DELIVERED: ({ lastDeliveredAt }) => formatTime(lastDeliveredAt),
      'LAST ERROR': ({ lastError }) => lastError && `${formatTime(lastError.at)} ${lastError.cause}`,
    },
    'No webhooks are configured.',
  );
}

async function test(run: Invocation, _options: object, name: string): Promise<void> {
  const result = await run.send<WebhookTest>('POST', route`/v1/webhooks/${name}/test`, { patient: true });
  run.show(result, result.ok ? `The webhook ${name} took a test notice from ${result.node}.` : []);
  if (!result.ok) throw new CommandError(`the webhook ${name} failed on ${result.node}: ${result.cause}`);
}

export function addWebhookCommands(program: Subcommand): void {
  const webhooks = program.add('webhooks', 'List and test the webhooks that get notices');
  webhooks
    .add('list', 'List the webhooks, each with its state, lag and last error')
    .example('sallyport webhooks list')
    .runs(list);
  webhooks
    .add('test <name>', 'Post a test notice to a webhook', 'It is tried once, and does not wait for other notices.')
    .example('sallyport webhooks test approvers')
    .runs(test);
}

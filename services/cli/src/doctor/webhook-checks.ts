// Checks that notices get through, and that someone hears of access that nobody approved.
import type { Page, Rule, Webhook } from '@sallyport/admin';
import { isRefusal } from '../api/refusal.ts';
import type { Invocation } from '../invocation.ts';
import { type Finding, failure } from './finding.ts';

function findingOf({ name, origin, state, lastError }: Webhook): Finding {
  const check = `webhook ${name}`;
  if (state === 'ok') return { result: 'ok', check, detail: `posts to ${origin}` };
  const detail = lastError ? `${state}: ${lastError.cause}` : state;
  return { result: 'warn', check, detail, hint: `sallyport webhooks test ${name}` };
}

async function checkUnheardRules(run: Invocation): Promise<Finding[]> {
  const { items } = await run.list<Rule>('/v1/rules');
  return items
    .filter((rule) => rule.approval?.reasonOnly)
    .map(({ name }) => ({
      result: 'warn',
      check: 'webhooks',
      detail: `the rule ${name} grants access for a reason alone, and no webhook tells anyone of it`,
      hint: 'Add one to "webhooks" in the configuration.',
    }));
}

/** Nothing for a node of an earlier release. */
export async function checkWebhooks(run: Invocation): Promise<Finding[]> {
  try {
    const { items } = await run.get<Page<Webhook>>('/v1/webhooks');
    return items.length > 0 ? items.map(findingOf) : await checkUnheardRules(run);
  } catch (error) {
    return isRefusal(error, 404) ? [] : [failure('webhooks', error)];
  }
}

// The list `webhooks`. Its URLs and secrets are read when a node starts, since a command has no need of them.
import { EVENT_TYPES, type EventType } from '@sallyport/audit';
import { globMatches } from '@sallyport/policy';
import * as z from 'zod';
import { choice, duration, list, parsed, text } from './values.ts';
import { isProtected } from './web-values.ts';

/** Each one follows the audit log by itself. */
const MAX_WEBHOOKS = 32;

export const WEBHOOK_URL_FORM = 'an https:// URL without a user or password. Only loopback may have http://';

export function parseWebhookUrl(written: string): string | undefined {
  const url = /\s/.test(written) ? undefined : URL.parse(written);
  return url && isProtected(url) && !url.username && !url.password ? url.href : undefined;
}

export function typesMatching(pattern: string): EventType[] {
  return EVENT_TYPES.filter((type) => globMatches(pattern, type));
}

const variable = parsed('text', 'the name of a variable', (name) => /^[A-Za-z_]\w*$/.exec(name)?.[0]);
const pattern = parsed('text', 'an event type, or a glob such as request.* that matches one', (written) =>
  typesMatching(written).length > 0 ? written : undefined,
);

const keys = {
  name: parsed(
    'text',
    'a name of up to 64 small letters, digits, _ and -',
    (name) => /^[a-z0-9][a-z0-9_-]{0,63}$/.exec(name)?.[0],
  ).describe('The store keeps under this name how far delivery has come.'),
  format: choice('json', 'slack').prefault('json').describe('The form of a notice.'),
  url: parsed('url', WEBHOOK_URL_FORM, parseWebhookUrl).optional().describe('Where notices are posted.'),
  urlFile: text('path').optional().describe('A file that holds the URL.'),
  urlEnv: variable.optional().describe('An environment variable that holds the URL.'),
  secretFile: text('path').optional().describe('A file that holds the signing secret.'),
  secretEnv: variable.optional().describe('An environment variable that holds the signing secret.'),
  events: list(pattern).prefault(['request.*', 'grant.*']).describe('Event types and globs.'),
  retryFor: duration('0', '7d').prefault('1h').describe('A notice that fails this long after its event is dropped.'),
};

export const WEBHOOK_KEYS = Object.keys(keys);

const webhook = z.strictObject(keys, 'write a section of keys and values').superRefine((written, context) => {
  const fault = (message: string): void => context.addIssue({ code: 'custom', message });
  const { format, url, urlFile, urlEnv, secretFile, secretEnv } = written;
  if ([url, urlFile, urlEnv].filter(Boolean).length !== 1) fault('give one of url, urlFile and urlEnv');
  if (secretFile && secretEnv) fault('give secretFile or secretEnv, not both');
  if (format === 'json' && !secretFile && !secretEnv) fault('the format json is signed: give secretFile or secretEnv');
});

/** The environment has only text. */
function fromJson(value: unknown): unknown {
  try {
    return typeof value === 'string' ? JSON.parse(value) : value;
  } catch {
    return value;
  }
}

export const webhooks = z.preprocess(
  fromJson,
  z
    .array(webhook, 'write a list of webhooks; in a variable, as JSON')
    .max(MAX_WEBHOOKS, `write at most ${MAX_WEBHOOKS} webhooks`)
    .superRefine((all, context) => {
      for (const [index, { name }] of all.entries()) {
        if (all.findIndex((other) => other.name === name) === index) continue;
        context.addIssue({ code: 'custom', path: [index, 'name'], message: 'another webhook has this name' });
      }
    }),
);

export interface WebhookSettings extends z.output<typeof webhook> {
  /** What the variables `urlEnv` and `secretEnv` hold. */
  fromEnv: { url: string | undefined; secret: string | undefined };
}

// Reads the URL and the secret of a webhook. No message here quotes either.
import { createSecretKey, type KeyObject } from 'node:crypto';
import { decodeText, printable } from '@sallyport/ssh';
import { readBoundedFile } from '../../config/bounded-file.ts';
import { parseWebhookUrl, WEBHOOK_URL_FORM, type WebhookSettings } from '../../config/webhooks.ts';
import { causeOf, StartupError } from '../../errors.ts';

const MAX_FILE_BYTES = 8192;
/** Standard Webhooks 1.0.0, "Signature scheme". */
const MIN_KEY_BYTES = 24;
const MAX_KEY_BYTES = 64;
const SECRET_FORM = `whsec_ and the base64 of ${MIN_KEY_BYTES} to ${MAX_KEY_BYTES} random bytes, as from "openssl rand -base64 32"`;

export interface Endpoint extends Pick<WebhookSettings, 'name' | 'format' | 'events' | 'retryFor'> {
  /** A secret. Show only its origin. */
  readonly url: string;
  readonly key: KeyObject | undefined;
}

function parseSecret(written: string): KeyObject | undefined {
  const [, encoded = ''] = /^whsec_([A-Za-z0-9+/]+={0,2})$/.exec(written) ?? [];
  const bytes = Buffer.from(encoded, 'base64');
  return bytes.length >= MIN_KEY_BYTES && bytes.length <= MAX_KEY_BYTES ? createSecretKey(bytes) : undefined;
}

/** Undefined if the settings name neither a file nor a variable for it. */
async function readPart<Value>(
  settings: WebhookSettings,
  part: 'url' | 'secret',
  parse: (written: string) => Value | undefined,
  form: string,
): Promise<Value | undefined> {
  const file = settings[`${part}File`];
  const source = file ?? settings[`${part}Env`];
  if (source === undefined) return undefined;
  try {
    const written = file ? decodeText(await readBoundedFile(file, MAX_FILE_BYTES)) : settings.fromEnv[part];
    if (written === undefined) throw new Error('it is not set');
    const value = parse(written.trim());
    if (value === undefined) throw new Error(`write ${form}`);
    return value;
  } catch (error) {
    // A variable is not named, in case its value was written in place of its name.
    const what = file ? `${part}File: cannot use ${file}` : `${part}Env: cannot use that variable`;
    throw new StartupError('config', printable(`The webhook ${settings.name}: ${what}: ${causeOf(error)}`));
  }
}

/** @throws StartupError */
export async function readEndpoint(settings: WebhookSettings): Promise<Endpoint> {
  const { name, format, events, retryFor } = settings;
  const url = settings.url ?? (await readPart(settings, 'url', parseWebhookUrl, WEBHOOK_URL_FORM))!;
  return { name, format, events, retryFor, url, key: await readPart(settings, 'secret', parseSecret, SECRET_FORM) };
}

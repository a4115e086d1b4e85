// One attempt to hand a notice to its receiver.
import { createHmac, type KeyObject } from 'node:crypto';
import { printable } from '@sallyport/ssh';
import { causeOf } from '../../errors.ts';
import type { Endpoint } from './endpoint.ts';

/** From the lookup of the name to the headers of the answer. */
export const POST_TIMEOUT_MS = 10_000;
const MAX_RETRY_AFTER_MS = 10 * 60_000;
const MAX_CAUSE_LENGTH = 200;
/** These find fault with the one notice, and not with the webhook. */
const REFUSALS = new Set([400, 413, 422]);

export interface Message {
  /** Without a full stop, which separates the parts that are signed. */
  readonly id: string;
  readonly body: string;
}

export interface Failure {
  /** Fit to show and to log. */
  readonly cause: string;
  readonly isRefusal: boolean;
  /** How long the receiver wants to be left alone. */
  readonly retryAfterMs: number;
}

/** Standard Webhooks 1.0.0, "Signature scheme" and "Webhook headers". */
function signedHeaders({ id, body }: Message, key: KeyObject): Record<string, string> {
  const timestamp = String(Math.floor(Date.now() / 1000));
  const signature = createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64');
  return { 'webhook-id': id, 'webhook-timestamp': timestamp, 'webhook-signature': `v1,${signature}` };
}

/** RFC 9110 §10.2.3: seconds, or a date. */
function retryAfterOf({ headers }: Response): number {
  const written = headers.get('retry-after') ?? '';
  const ms = /^\d+$/.test(written) ? Number(written) * 1000 : Date.parse(written) - Date.now();
  return ms > 0 ? Math.min(ms, MAX_RETRY_AFTER_MS) : 0;
}

/**
 * Undefined if the receiver took it. Rejects only when `signal` aborts. The body of the answer is never read: it may be
 * of any size, and an error page often quotes the path, which is a secret.
 */
export async function post(
  { url, key }: Endpoint,
  message: Message,
  signal?: AbortSignal,
): Promise<Failure | undefined> {
  const timeout = AbortSignal.timeout(POST_TIMEOUT_MS);
  let response: Response;
  try {
    response = await fetch(url, {
      method: 'POST',
      headers: {
        'content-type': 'application/json',
        'user-agent': 'Sallyport',
        ...(key && signedHeaders(message, key)),
      },
      body: message.body,
      redirect: 'manual',
      signal: signal ? AbortSignal.any([signal, timeout]) : timeout,
    });
  } catch (error) {
    signal?.throwIfAborted();
    // Only the error of fetch itself could quote the URL. Its cause is the network's.
    const { cause = 'the request failed' } = error as Error;
    const why = timeout.aborted ? `no answer in ${POST_TIMEOUT_MS / 1000} s` : causeOf(cause);
    return { cause: printable(why.slice(0, MAX_CAUSE_LENGTH)), isRefusal: false, retryAfterMs: 0 };
  }
  // The status decides, even if the connection breaks after it.
  await response.body?.cancel().catch(() => undefined);
  const { ok, status } = response;
  if (ok) return undefined;
  const remark = status >= 300 && status < 400 ? ', and a redirect is not followed' : '';
  return {
    cause: `the receiver answered ${status}${remark}`,
    isRefusal: REFUSALS.has(status),
    retryAfterMs: retryAfterOf(response),
  };
}

// Follows the audit over restarts of the gateway, missing and repeating nothing.
import { setTimeout as sleep } from 'node:timers/promises';
import type { AuditEvent } from '@sallyport/admin';
import { CommandError } from '../errors.ts';
import { note } from '../terminal/output.ts';
import type { Api, Query } from './client.ts';
import { serverEvents } from './server-events.ts';

const RETRY_INTERVAL_MS = 1000;
/** Attempts in a row that find no gateway. */
const MAX_ATTEMPTS = 120;

export async function* followAudit(api: Api, filter: Query, start: number): AsyncGenerator<AuditEvent> {
  let after = start;
  for (let attempts = 1; ; attempts++) {
    let reason = 'The stream ended';
    try {
      const stream = await api.stream('GET', '/v1/audit/stream', { query: { ...filter, after } });
      attempts = 1;
      for await (const { event, data } of serverEvents(stream)) {
        const body = JSON.parse(data);
        if (event === 'end') reason = body.reason;
        if (event !== 'message') continue;
        after = body.seq;
        yield body;
      }
    } catch (error) {
      if (!(error instanceof CommandError) || error.exit !== 'unavailable') throw error;
      const hint = `To go on from here later, add --after ${after}.`;
      if (attempts >= MAX_ATTEMPTS) throw new CommandError(error.message, { exit: error.exit, hint });
      reason = error.message;
    }
    if (attempts === 1) note(`sallyport: ${reason}. Connecting again.`);
    await sleep(RETRY_INTERVAL_MS);
  }
}

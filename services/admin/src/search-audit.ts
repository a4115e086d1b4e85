import type { Recording } from '@sallyport/store';
import type { Call } from './route.ts';

/** As many as an event's list holds. */
const RECORDINGS_PER_EVENT = 64;

/**
 * Commits which recordings a search is about to show. A long page takes several events, so that each recording is named.
 * The phrase stays out of the log: it may be a leaked password.
 */
export async function auditSearch({ gateway, actor, source }: Call, shown: readonly Recording[]): Promise<void> {
  for (let start = 0; start === 0 || start < shown.length; start += RECORDINGS_PER_EVENT) {
    const recordings = shown.slice(start, start + RECORDINGS_PER_EVENT).map(({ id }) => id);
    await gateway.store.append({ type: 'admin.action', actor, action: 'recordings.search', source, recordings });
  }
}

// SQLite's write lock has no queue: a thread that waits for it tries again every few milliseconds. Transactions that
// followed each other without a gap would keep the thread that commits logins out until it gave up.
import { setTimeout as pause } from 'node:timers/promises';
import { createMutex } from '../database/database.ts';
import type { Journal } from '../journal/journal.ts';

const MAX_GAP_MS = 250;

export type Transact = Journal['transact'];

/** Runs transactions one at a time, and after each leaves the lock free for as long as it took. */
export function paced(journal: Pick<Journal, 'transact'>): Transact {
  const exclusively = createMutex();
  let freeUntil = 0;
  return (work) =>
    exclusively(async () => {
      if (freeUntil > performance.now()) await pause(freeUntil - performance.now());
      const startedAt = performance.now();
      try {
        return await journal.transact(work);
      } finally {
        freeUntil = performance.now() + Math.min(MAX_GAP_MS, performance.now() - startedAt);
      }
    });
}

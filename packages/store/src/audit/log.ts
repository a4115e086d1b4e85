import { isChainEvent, type Draft, type EventRecord } from '@sallyport/audit';
import { listUses } from '../activities/uses.ts';
import { inSlices, type Db } from '../database/schema.ts';
import { StoreError } from '../errors.ts';
import type { Store } from '../store.ts';
import type { ArchiveCheck } from './archive-check.ts';
import { headOf, listEvents, rangeOfTimes } from './event-query.ts';
import { parseEvent } from '../journal/event-rows.ts';
import type { Journal } from '../journal/journal.ts';
import { prune } from './retention.ts';
import { verifyStore } from './verification.ts';

const MAX_APPEND_EVENTS = 10_000;

function contentOf(event: EventRecord): string {
  const { seq: _seq, node: _node, v: _v, prev: _prev, hash: _hash, ...content } = event;
  return JSON.stringify(content, Object.keys(content).sort());
}

/** For each draft, the `seq` under which this node stored it since `after`, if it did. */
async function findStored(db: Db, node: string, drafts: Draft[], after: number): Promise<(number | undefined)[]> {
  const stored = new Map<string, number[]>();
  for (const times of inSlices([...new Set(drafts.map((draft) => Date.parse(draft.time)))], 1000)) {
    // Other nodes may have written a great deal since `after`, and this holds the write lock.
    const range = await rangeOfTimes(db, Math.min(...times), Math.max(...times));
    const rows = await db
      .selectFrom('events')
      .select(['seq', 'body'])
      .where('seq', '>', Math.max(after, range.after))
      .where('seq', '<=', range.through)
      .where('time', 'in', times)
      .orderBy('seq')
      .execute();
    for (const event of rows.map(parseEvent).filter((candidate) => candidate.node === node)) {
      const content = contentOf(event as unknown as EventRecord);
      stored.set(content, [...(stored.get(content) ?? []), event.seq]);
    }
  }
  return drafts.map((draft) => stored.get(contentOf(draft))?.shift());
}

export function auditLog(journal: Journal, archive: ArchiveCheck): Store['audit'] {
  return {
    async append(events, retryAfter) {
      if (events.length > MAX_APPEND_EVENTS) {
        throw new StoreError('INVALID', `One commit takes at most ${MAX_APPEND_EVENTS} events`);
      }
      if (events.some((event) => isChainEvent(event.type))) {
        throw new StoreError('INVALID', 'Only the store writes "audit.*" events');
      }
      return journal.transact(async ({ db, append }) => {
        if (retryAfter === undefined) return (await append(...events)).map((event) => event.seq);
        const drafts = events.map((event) => journal.draft(event));
        const known = await findStored(db, journal.node, drafts, retryAfter);
        const added = await append(...events.filter((_, index) => known[index] === undefined));
        return known.map((seq) => seq ?? added.shift()!.seq);
      });
    },
    list: (query = {}) => listEvents(journal.read, query),
    uses: (user) => listUses(journal.read, user),
    head: () => headOf(journal.read),
    checkpoint: (reason = 'request') => journal.transact(({ checkpoint }) => checkpoint(reason)),
    publicKey: async () => journal.signingKey.publicKey,
    verify: (options = {}) => verifyStore(journal, archive, options),
    seal: async (summary) => journal.signingKey.seal(summary),
    prune: (retention) => prune(journal, retention),
  };
}

import { slotOf } from '../activities/rows.ts';
import { readActivity, selectActivities } from '../activities/query.ts';
import type { LastChunk } from '../journal/chunk-store.ts';
import type { Journal } from '../journal/journal.ts';
import { pageBy } from '../database/paging.ts';
import type { ActivityRow } from '../database/schema.ts';
import type { Recording, SearchPage } from '../recording-records.ts';
import type { ActivityQuery } from '../records.ts';
import type { Store } from '../store.ts';
import { writeChunks } from './chunks.ts';
import { playablePage } from './decryption.ts';
import type { KeyKeeper } from './keys.ts';
import { selectRecording } from './recording-query.ts';
import { deleteRecording } from './removal.ts';
import type { SearchIndex } from './search-index.ts';

function toRecording(row: ActivityRow, last: LastChunk | undefined): Recording {
  const { activity, details } = readActivity(row);
  const { bytesIn: _in, bytesOut: _out, ...common } = activity;
  const told = details as Partial<Recording>;
  const interrupted = activity.reason === 'interrupted';
  const stored = (last?.index ?? -1) + 1;
  return {
    id: String(details.recording),
    ...common,
    channel: told.channel!,
    kind: told.kind ?? null,
    command: told.command ?? null,
    grant: told.grant ?? null,
    agent: told.agent ?? null,
    terminal: told.terminal ?? false,
    term: told.term ?? null,
    cols: told.cols ?? null,
    rows: told.rows ?? null,
    // The end of an interrupted one counts only the chunks that were found then. The table's digests vouch for the rest.
    chunks: interrupted ? Math.max(told.chunks ?? 0, stored) : (told.chunks ?? stored),
    durationMs: told.durationMs ?? last?.endMs ?? 0,
    bytes: told.bytes ?? null,
    digest: told.digest ?? null,
    interrupted,
    cut: row.cut === 1,
    ...(last?.archive && { archive: last.archive }),
  };
}

async function toRecordings({ chunks, read }: Journal, rows: ActivityRow[]): Promise<Recording[]> {
  const ids = rows.map(({ slot }) => String(slot).slice(slotOf('recording', '').length));
  const last = await chunks.last(read, ids);
  return rows.map((row, at) => toRecording(row, last.get(ids[at]!)));
}

async function getRecording(journal: Journal, id: string): Promise<Recording | undefined> {
  const row = await selectRecording(journal.read, id).executeTakeFirst();
  return row && (await toRecordings(journal, [row]))[0];
}

async function search(
  journal: Journal,
  index: SearchIndex,
  query: ActivityQuery & { q: string },
): Promise<SearchPage<Recording>> {
  const { items: found, ...page } = await index.search(query);
  const all = await toRecordings(
    journal,
    found.map(({ row }) => row),
  );
  const items = found.map(({ hits, unfinished }, at) => ({
    ...all[at]!,
    hits,
    ...(unfinished && { moreHits: unfinished }),
  }));
  return { items, ...page };
}

export function recordings(journal: Journal, keeper: KeyKeeper, index: SearchIndex): Store['recordings'] {
  return {
    get: (id) => getRecording(journal, id),
    async list(query = {}) {
      if (query.q) return search(journal, index, { ...query, q: query.q });
      const { items, next } = await pageBy(
        selectActivities(journal.read, ['recording'], query),
        'seq',
        'number',
        query,
      );
      return { items: await toRecordings(journal, items), next };
    },
    async chunks(id, from) {
      const recording = await getRecording(journal, id);
      if (!recording) return [];
      return playablePage(journal, keeper, id, from, recording.chunks);
    },
    write: (chunks) => writeChunks(journal, keeper, index, chunks),
    delete: (id, actor, reason) => deleteRecording(journal, id, actor, reason),
  };
}

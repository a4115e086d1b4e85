// Who touched a path, from the audit log and from the text of recordings.
import { csvRecord, type EventFilter, type EventRecord, PathMatcher } from '@sallyport/audit';
import { type PageQuery, type Recording, type SearchPage, type Store, StoreError } from '@sallyport/store';
import { DEFAULT_PAGE_ITEMS } from './fields.ts';

const COLUMNS = 'time,user,agent,target,login,type,path,otherPath,text,result,session,recording,seq';
const PAGE_ITEMS = 500;
/** The store's limits on a search: the length of a phrase, and the lines that it gives of one recording. */
const MAX_PHRASE_LENGTH = 256;
const MAX_HITS = 20;

type PathFilter = Pick<EventFilter, 'user' | 'target' | 'session' | 'since' | 'until'> & { path: string };

/** The request that searches recordings for what this search of events does not see. */
export function terminalsLink({ path, user, target, session, since, until }: PathFilter): string {
  const given = Object.entries({ path, user, target, session, since, until });
  const parameters = given.filter((entry): entry is [string, string] => entry[1] !== undefined);
  return `/v1/audit/path/recordings?${new URLSearchParams(parameters)}`;
}

/** The recordings whose text has the path. A command that names it has an event, so that alone does not count. */
export async function recordingsWith(
  store: Store,
  { path, ...query }: PathFilter & PageQuery,
): Promise<SearchPage<Recording>> {
  const q = new PathMatcher(path).path.slice(-MAX_PHRASE_LENGTH).toWellFormed();
  const { limit = DEFAULT_PAGE_ITEMS } = query;
  const items: Recording[] = [];
  let next = query.cursor ?? null;
  do {
    const page = await store.recordings.list({ ...query, q, limit: limit - items.length, cursor: next ?? undefined });
    for (const recording of page.items) {
      const [first, ...rest] = recording.hits ?? [];
      const isCommand = first?.atMs === 0 && recording.command?.includes(first.text);
      if (!isCommand || rest.length > 0 || recording.moreHits)
        items.push(isCommand ? { ...recording, hits: rest } : recording);
    }
    next = page.next;
    if (page.partial) return { items, next, partial: true };
  } while (next !== null && items.length < limit);
  return { items, next };
}

function eventLine(event: EventRecord): string {
  const { time, user, agent, target, login, type, session, recording, seq } = event;
  const paths = [event['realPath'] ?? event['path'], event['newPath'] ?? event['linkTarget'] ?? event['name']];
  const what = [event['command'] ?? event['operation'] ?? event['access'], event['result'] ?? event['reason']];
  return csvRecord([time, user, agent, target, login, type, ...paths, ...what, session, recording, seq]);
}

/** Awaited before the lines of these recordings are given. */
type OnShow = (recordings: readonly Recording[]) => Promise<void>;

/** A row that is about the report itself, or about a recording as a whole. */
function remark(text: string, recording?: Recording): string {
  return eventLine({ type: 'note', command: text, session: recording?.session, recording: recording?.id });
}

async function* terminalLines(store: Store, filter: PathFilter, onShow: OnShow): AsyncGenerator<string, void> {
  let cursor: string | undefined;
  do {
    const { items, next } = await recordingsWith(store, { ...filter, cursor });
    if (items.length > 0) await onShow(items);
    for (const recording of items) {
      const { id, terminal, startedAt, user, agent, target, login, session, hits = [] } = recording;
      const lines = hits.map(({ atMs, text }, at) => {
        const time = new Date(Date.parse(startedAt) + atMs).toISOString();
        const more =
          at === hits.length - 1 && hits.length >= MAX_HITS - 1 ? 'the recording may have more such lines' : null;
        const cells = [
          time,
          user,
          agent,
          target,
          login,
          terminal ? 'terminal' : 'recording',
          null,
          null,
          text,
          more,
          session,
          id,
          null,
        ];
        return csvRecord(cells.map((cell) => cell ?? undefined));
      });
      if (recording.moreHits) lines.push(remark('The recording is too long to search to its end', recording));
      yield lines.join('');
    }
    cursor = next ?? undefined;
  } while (cursor !== undefined);
}

/** CSV in pieces: the events, oldest first, and then the lines of recordings. */
export async function* pathReport(store: Store, filter: PathFilter, onShow: OnShow): AsyncGenerator<string, void> {
  const through = await store.audit.head();
  yield `${COLUMNS}\r\n`;
  let cursor: string | undefined;
  do {
    const { items, next } = await store.audit.list({ ...filter, through, cursor, limit: PAGE_ITEMS });
    yield items.map((event) => eventLine(event as unknown as EventRecord)).join('');
    cursor = next ?? undefined;
  } while (cursor !== undefined);
  try {
    yield* terminalLines(store, filter, onShow);
  } catch (error) {
    // Search is turned off.
    if (!(error instanceof StoreError && error.code === 'CONFLICT')) throw error;
    yield remark(error.message);
  }
}

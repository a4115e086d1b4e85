// Who touched this path? What did this admin do?
import type { AuditEvent, Page, Recording } from '@sallyport/admin';
import type { Query } from '../api/client.ts';
import type { Subcommand } from '../command.ts';
import { CommandError, usageError } from '../errors.ts';
import type { Invocation } from '../invocation.ts';
import { userWithAgent } from '../reports/approval.ts';
import { namedValues } from '../terminal/details.ts';
import { note } from '../terminal/output.ts';
import { formatSpan, formatTime } from '../terminal/units.ts';
import { csvOr, type CsvOptions, withCsv } from './csv.ts';
import { DEFAULT_LIMIT, withScope } from './filters.ts';

const NOT_IN_DETAILS = 'seq time type actor node v prev hash signature digest'.split(' ');
const NOT_COVERED = 'A command can reach a file without naming it, as after "cd", or from a script.';

/** An event, or a line of a terminal. */
type Touch = Record<'time' | 'type' | 'what', string> & Record<string, unknown>;

function touchOf(event: AuditEvent): Touch {
  const other = event['newPath'] ?? event['linkTarget'];
  const subject = event['command'] ?? [event['realPath'] ?? event['path'], other ?? []].flat().join(' -> ');
  const outcome = event['result'] ?? event['reason'] ?? event['operation'] ?? event['access'] ?? 'ok';
  return { ...event, what: `${String(subject)}${outcome === 'ok' ? '' : ` (${String(outcome)})`}` };
}

function linesOf({ hits = [], ...recording }: Recording): Touch[] {
  return hits.map(({ atMs, text }) => ({
    ...recording,
    time: new Date(Date.parse(recording.startedAt) + atMs).toISOString(),
    type: recording.terminal ? 'terminal' : 'recording',
    what: `${text}  [recording ${recording.id} at ${formatSpan(atMs)}]`,
  }));
}

/** The events are still worth showing if search is turned off. */
async function searchTerminals(
  run: Invocation,
  query: Query,
  limit: number,
): Promise<Page<Recording> & { off?: true }> {
  try {
    return await run.list<Recording>('/v1/audit/path/recordings', query, limit);
  } catch (error) {
    if (!(error instanceof CommandError && error.exit === 'conflict')) throw error;
    note(`note: Recordings were not searched. ${error.message}`);
    return { items: [], next: null, off: true };
  }
}

async function showPath(run: Invocation, query: Query, limit = DEFAULT_LIMIT): Promise<void> {
  const events = await run.list<AuditEvent>('/v1/audit', { ...query, order: 'desc' }, limit);
  const terminals = await searchTerminals(run, query, limit);
  if (run.json) return run.show({ items: events.items.reverse(), next: events.next, terminals }, []);
  const touches = [...events.items.reverse().map(touchOf), ...terminals.items.flatMap(linesOf)];
  run.showPage(
    {
      items: touches.sort((one, other) => Date.parse(one.time) - Date.parse(other.time)),
      next: events.next ?? terminals.next,
    },
    {
      TIME: (row) => formatTime(row.time),
      USER: (row) => userWithAgent(row as unknown as Recording),
      TARGET: ({ login, target }) => [login ?? [], target ?? []].flat().join('@'),
      SESSION: ({ session }) => (session as string | undefined)?.slice(-8),
      TYPE: (row) => row.type,
      WHAT: (row) => row.what,
    },
    terminals.off ? 'No file event or command names that path.' : 'No file event, command or terminal names that path.',
  );
  note(`note: ${NOT_COVERED}`);
}

async function showActor(run: Invocation, query: Query, limit = DEFAULT_LIMIT): Promise<void> {
  const { items, next } = await run.list<AuditEvent>('/v1/audit', { ...query, order: 'desc' }, limit);
  run.showPage(
    { items: items.reverse(), next },
    {
      TIME: (event) => formatTime(event.time),
      ACTOR: (event) => String(event['actor']),
      TYPE: (event) => event.type,
      DETAILS: (event) => namedValues(event, NOT_IN_DETAILS),
    },
    'No event has that actor. "sallyport audit list --user NAME" shows what someone did over SSH.',
  );
}

/** The API takes an empty filter for none. */
function given(text: string, what: string): string {
  if (text === '') throw usageError(`the ${what} is empty`);
  return text;
}

export function addAuditQuestions(audit: Subcommand): void {
  const sources = 'It searches file events, commands and recorded terminals.';
  withCsv(withScope(audit.add('path', 'List who touched a file or directory', sources)))
    .argument('<path>', 'it also matches what lies under it')
    .example('sallyport audit path /etc/nginx --since 7d', 'sallyport audit path .ssh/authorized_keys -o keys.csv')
    .runs((run, options: CsvOptions, path: string) =>
      csvOr(run, { ...options, path: given(path, 'path') }, { path: '/v1/audit/path/export' }, (...asked) =>
        showPath(run, ...asked),
      ),
    );
  const exported = { path: '/v1/audit/export', query: { format: 'csv' } };
  withCsv(withScope(audit.add('actor', 'List what an admin did')))
    .argument('<name>', "a token's name, or a person's, which includes the tokens that they own")
    .example('sallyport audit actor dana --since 30d', 'sallyport audit actor admin --csv > admin.csv')
    .runs((run, options: CsvOptions, name: string) =>
      csvOr(run, { ...options, actor: given(name, 'name') }, exported, (...asked) => showActor(run, ...asked)),
    );
}

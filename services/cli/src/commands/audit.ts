import type { AuditEvent, Authority, Verdict } from '@sallyport/admin';
import type { Command } from 'commander';
import type { Query } from '../api/client.ts';
import { addAuditQuestions } from './audit-questions.ts';
import { type Destination, download } from './download.ts';
import { followAudit } from '../api/follow-audit.ts';
import type { Subcommand } from '../command.ts';
import { CommandError, causeOf } from '../errors.ts';
import type { Invocation } from '../invocation.ts';
import { listed, wholeNumber } from '../option-values.ts';
import { archiveLines } from '../reports/archive.ts';
import { namedValues } from '../terminal/details.ts';
import { inertLine } from '../terminal/escape.ts';
import { jsonLine, note, writeRaw } from '../terminal/output.ts';
import { counted, formatBytes, formatTime } from '../terminal/units.ts';
import { DEFAULT_LIMIT, type ListOptions, withDestination, withLimit, withScope } from './filters.ts';

const TAIL_EVENTS = 10;
/** Those that have a column, and those that only `--json` shows. */
const NOT_IN_DETAILS =
  'seq time type user node session v prev hash signature digest kex hostKeyAlgorithm cipher mac compression'.split(' ');

function detailsOf(event: AuditEvent): string {
  const values = namedValues(event, NOT_IN_DETAILS);
  return event.type === 'session.start' ? `session=${event.session} ${values}` : values;
}

/** A mistyped name matches nothing, which would read as "it never happened". A newer gateway may know it, though. */
async function warnOfUnknownTypes(command: Command): Promise<void> {
  const { type } = command.opts<{ type?: string[] }>();
  if (type === undefined) return;
  note(...(await import('../offline/event-types.ts')).typeWarnings(type));
}

function withEventFilter(command: Subcommand): Subcommand {
  command.hook('preAction', warnOfUnknownTypes);
  return withScope(command.option('--type <types>', 'types, and families such as "file.*"', listed))
    .option('--session <id>', 'only those of this session')
    .option('--destination <address>', 'only forwards to this host or host:port')
    .option('--path <path>', 'only file events on or under it, and commands that name it')
    .option('--actor <name>', 'only what this admin or token ordered');
}

async function list(run: Invocation, { limit = DEFAULT_LIMIT, ...filter }: ListOptions): Promise<void> {
  const { items, next } = await run.list<AuditEvent>('/v1/audit', { ...filter, order: 'desc' }, limit);
  run.showPage(
    { items: items.reverse(), next },
    {
      SEQ: (event) => event.seq,
      TIME: (event) => formatTime(event.time),
      TYPE: (event) => event.type,
      USER: (event) => event.user,
      DETAILS: detailsOf,
    },
    'No events match.',
  );
}

async function tail(run: Invocation, options: Query & { lines: number; after?: number }): Promise<void> {
  const { lines, after, ...filter } = options;
  const show = (event: AuditEvent): Promise<void> => {
    const words = [event.seq, formatTime(event.time), event.type.padEnd(16), event.user ?? '-', detailsOf(event)];
    return writeRaw(run.json ? jsonLine(event) : `${inertLine(words.join('  '))}\n`);
  };
  const newest = async (query: Query, limit: number): Promise<AuditEvent[]> =>
    limit === 0 ? [] : (await run.list<AuditEvent>('/v1/audit', { ...query, order: 'desc' }, limit)).items.reverse();
  const start = after ?? (await newest({}, 1))[0]?.seq ?? 0;
  // Whatever came after `start` meanwhile, the stream brings.
  for (const event of await newest(filter, after === undefined ? lines : 0)) if (event.seq <= start) await show(event);
  for await (const event of followAudit(await run.api(), filter, start)) await show(event);
}

async function gatewayKey(run: Invocation): Promise<string> {
  try {
    return (await run.get<Authority>('/v1/authority')).auditKey;
  } catch (cause) {
    if (!(cause instanceof CommandError)) throw cause;
    const hint = 'To check without a gateway, give --key with what "sallyport keys show auditKey" printed there.';
    throw new CommandError(`cannot fetch the audit key: ${causeOf(cause)}`, { exit: cause.exit, hint, cause });
  }
}

function gapLines({ gaps = 0, firstGaps = [] }: Partial<Verdict>): string[] {
  if (gaps === 0) return [];
  const lines = firstGaps.map(({ seq, time, missing, reason, count }) =>
    inertLine(`  Event ${seq}, ${formatTime(time)}: ${missing}${count ? ` (${count})` : ''}: ${reason}`),
  );
  return [
    `The record has ${counted(gaps, 'gap')}, where the gateway may not have kept all that happened:`,
    ...lines,
    ...(gaps > lines.length ? [`  And ${gaps - lines.length} more, each an event of the type audit.gap.`] : []),
  ];
}

async function verify(run: Invocation, options: { key?: string; checkpoint?: string }, file?: string): Promise<void> {
  const { readAuditKey, readCheckpoint, verifyFile } = await import('../offline/audit-file.ts');
  const publicKey = options.key === undefined ? undefined : await readAuditKey(options.key);
  const checkpoint = options.checkpoint === undefined ? undefined : await readCheckpoint(options.checkpoint);
  const verdict: Verdict & { problem: { line?: number } | null } =
    file === undefined
      ? await run.send('POST', '/v1/audit/verify', { body: { publicKey, checkpoint }, patient: true })
      : await verifyFile(file, publicKey ?? (await gatewayKey(run)), checkpoint);
  const { problem, events, firstSeq, lastSeq, checkpoints, recordings, filtered } = verdict;
  if (problem) {
    run.show(verdict, gapLines(verdict));
    const where = problem.line === undefined ? '' : ` (line ${problem.line})`;
    throw new CommandError(`the audit is NOT intact. ${problem.message}${where}`);
  }
  const parts = [`${counted(events, 'event')} (${firstSeq} to ${lastSeq})`, counted(checkpoints, 'checkpoint')];
  if (file === undefined) parts.push(counted(recordings, 'recording'));
  run.show(verdict, [
    `Intact: ${parts.join(', ')}.`,
    ...(filtered ? ['This export was filtered: it is as the gateway gave it, but it is not the whole log.'] : []),
    ...archiveLines(verdict),
    ...gapLines(verdict),
  ]);
}

export function addAuditCommands(program: Subcommand): void {
  const audit = program.add('audit', 'Search, follow, export and verify the audit log');
  withLimit(withEventFilter(audit.add('list', 'List the latest events that match, oldest first')))
    .example(
      'sallyport audit list --user alice --since 2h',
      "sallyport audit list --type 'forward.*' --destination db.example:5432 --since 2026-03-03 --until 2026-03-03",
    )
    .runs(list);
  addAuditQuestions(audit);
  withEventFilter(audit.add('tail', 'Print events as they happen', 'With --json, as JSON Lines.'))
    .option('-n, --lines <count>', 'earlier events to show first', wholeNumber, TAIL_EVENTS)
    .option('--after <seq>', 'go on after this event', wholeNumber)
    .example('sallyport audit tail --type auth.failure,access.denied')
    .runs(tail);
  withDestination(withEventFilter(audit.add('export', 'Write out all events that match')))
    .choice('--format <format>', 'JSON Lines close with a signed checkpoint', ['jsonl', 'csv'], 'jsonl')
    .example('sallyport audit export > audit.jsonl', 'sallyport audit export --format csv --since 30d -o audit.csv')
    .runs(async (run, { output, force, ...query }: Query & Destination) => {
      const bytes = await download(run, { method: 'GET', path: '/v1/audit/export', query }, { output, force });
      if (output && !run.json) note(`Wrote ${formatBytes(bytes)} to ${output}.`);
    });
  audit
    .add(
      'verify [file]',
      "Check the gateway's log, or an export",
      'It exits with 0 only when all is intact. Gaps in the record are listed, and do not change that.',
    )
    .option('--key <key>', "the audit key or its file (default: the gateway's); an export then needs no gateway")
    .option('--checkpoint <file>', 'a checkpoint kept elsewhere, which shows a cut tail')
    .example('sallyport audit verify', 'sallyport audit verify audit.jsonl --key audit.pub')
    .runs(verify);
  audit
    .add('checkpoint', 'Sign the log up to here, and print the checkpoint', 'Keep it away from the gateway.')
    .example('sallyport audit checkpoint > checkpoint.json')
    .runs(async (run) => writeRaw(jsonLine(await run.send('POST', '/v1/audit/checkpoint'))));
}

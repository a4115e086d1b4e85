import { existsSync } from 'node:fs';
import type { Recording, RecordingCommands, RecordingInfo } from '@sallyport/admin';
import { route } from '../api/client.ts';
import { type Destination, download } from './download.ts';
import type { Subcommand } from '../command.ts';
import { usageError } from '../errors.ts';
import { linesOf } from '../files.ts';
import { positiveNumber } from '../option-values.ts';
import { userWithAgent } from '../reports/approval.ts';
import { note } from '../terminal/output.ts';
import { type Pace, play } from '../terminal/playback.ts';
import { type Columns, fields } from '../terminal/table.ts';
import { formatBytes, formatSpan, formatTime } from '../terminal/units.ts';
import { accountOf } from './channels.ts';
import { addEncryptionCommands } from './encryption.ts';
import { type ListOptions, listActivity, withActivityFilter, withDestination } from './filters.ts';

const IDLE_LIMIT_MS = 2000;

const WHOSE: Columns<Recording> = {
  ID: (row) => row.id,
  STARTED: (row) => formatTime(row.startedAt),
  USER: userWithAgent,
  TARGET: accountOf,
  GRANT: (row) => row.grant,
};

function stateOf({ state, interrupted, cut }: Recording): string[] {
  return [interrupted ? 'interrupted' : state, ...(cut ? ['cut'] : [])];
}

function sizeOf({ bytes }: Recording): string | null {
  return bytes === null ? null : formatBytes(bytes);
}

function encryptionOf({ encrypted, playable, offlineKeys }: Partial<RecordingInfo>): string {
  if (!encrypted) return 'none';
  if (!playable) return 'for offline keys only';
  return offlineKeys ? 'for the gateway and offline keys' : 'for the gateway';
}

function withRecordingFilter(command: Subcommand): Subcommand {
  return withActivityFilter(command, 'all').option('--session <id>', 'only those of this session');
}

export function addRecordingCommands(program: Subcommand): void {
  const recordings = program.add('recordings', 'Find, play, export and delete recordings').alias('recording');
  withRecordingFilter(recordings.add('list', 'List recordings, newest first'))
    .example('sallyport recordings list --user alice --since 24h')
    .runs(async (run, options: ListOptions) => {
      run.showPage(
        await listActivity<Recording>(run, '/v1/recordings', options),
        {
          ...WHOSE,
          LENGTH: (row) => formatSpan(row.durationMs),
          SIZE: sizeOf,
          STATE: stateOf,
          WHAT: (row) => row.command ?? row.kind,
        },
        'No recordings match.',
      );
    });
  withRecordingFilter(recordings.add('search <phrase>', 'Find a phrase in commands and recorded text'))
    .example("sallyport recordings search 'drop table'", 'sallyport recordings search --user bob -- --force')
    .runs(async (run, options: ListOptions, q: string) => {
      if (q.trim() === '') throw usageError('the phrase is empty');
      const page = await listActivity<Recording>(run, '/v1/recordings', { ...options, q });
      if (run.json) return run.show(page, []);
      const items = page.items.flatMap((row) =>
        (row.hits?.length ? row.hits : [{ atMs: 0, text: row.command }]).map((hit) => ({ ...row, hit })),
      );
      run.showPage(
        { items, next: page.next },
        { ...WHOSE, AT: ({ hit }) => formatSpan(hit.atMs), TEXT: ({ hit }) => hit.text },
        'No recording holds that phrase.',
      );
      for (const { id, moreHits } of page.items) {
        if (moreHits) note(`note: ${id} is too long to search to its end. Later lines may match too.`);
      }
    });
  recordings
    .add('show <id>', 'Show what is known of a recording')
    .example('sallyport recordings show ID')
    .runs(async (run, _options, id: string) => {
      const found = await run.get<RecordingInfo>(route`/v1/recordings/${id}/info`);
      const lines = fields({
        Recording: found.id,
        Session: found.session,
        User: found.user,
        Agent: found.agent,
        Target: accountOf(found),
        Grant: found.grant,
        Kind: found.kind,
        Command: found.command,
        Terminal: found.terminal && `${found.term} ${found.cols}x${found.rows}`,
        Started: formatTime(found.startedAt),
        Length: formatSpan(found.durationMs),
        Size: sizeOf(found),
        State: stateOf(found),
        Encryption: encryptionOf(found),
        Digest: found.digest,
        Archive: found.archive?.url,
        'Locked until': formatTime(found.archive?.lockedUntil),
      });
      run.show(found, lines);
    });
  recordings
    .add(
      'commands <id>',
      "List the commands in a terminal's recording",
      'They are read from the screen, so they are a guide and not proof of what ran.',
    )
    .example('sallyport recordings commands ID')
    .runs(async (run, _options, id: string) => {
      const found = await run.send<RecordingCommands>('GET', route`/v1/recordings/${id}/commands`, { patient: true });
      if (run.json) return run.show(found, []);
      run.showPage(
        { items: found.items, next: null },
        { AT: ({ atMs }) => formatSpan(atMs), COMMAND: ({ text }) => text },
        'No command was seen at a prompt.',
      );
      if (!found.complete) note('Some commands may be missing: not all of the output could be read.');
    });
  recordings
    .add('play <id>', 'Play a recording in this terminal', 'Into a pipe, its output is written at once.')
    .timeOption('--from <moment>', 'skip ahead to a moment such as 1:05, as "search" shows it', 'offset')
    .option('--speed <factor>', 'how much faster to play', positiveNumber, 1)
    .timeOption('--idle-limit <duration>', 'the longest pause (default: 2s)', 'duration')
    .option(
      '-i, --identity <file>',
      'an offline key. <id> is then the file of an encrypted export, and no gateway is needed',
    )
    .example(
      'sallyport recordings play ID --from 1:05 --speed 2',
      'sallyport recordings play session.sallyport --identity key.txt',
    )
    .runs(async (run, options: Omit<Pace, 'idleLimit'> & Partial<Pace> & { identity?: string }, id: string) => {
      if (run.json) throw usageError('a playback is not JSON', '"sallyport recordings export" gives JSON Lines.');
      if (options.identity === undefined && existsSync(id)) {
        throw usageError(`${id} is a file`, 'To play an encrypted export, add --identity with your offline key.');
      }
      const cast =
        options.identity === undefined
          ? await (await run.api()).stream('GET', route`/v1/recordings/${id}`)
          : (await import('../offline/recording-file.ts')).castOfExport(id, options.identity);
      await play(linesOf(cast), { idleLimit: IDLE_LIMIT_MS, ...options });
    });
  withDestination(recordings.add('export <id>', 'Write out a recording as asciicast v2'))
    .option('--encrypted', 'write it encrypted instead, as a file that only its offline keys open')
    .example(
      'sallyport recordings export ID > session.cast',
      'sallyport recordings export ID --encrypted --output session.sallyport',
    )
    .runs(async (run, destination: Destination & { encrypted?: boolean }, id: string) => {
      const path = destination.encrypted ? route`/v1/recordings/${id}/encrypted` : route`/v1/recordings/${id}`;
      const query = destination.encrypted ? {} : { for: 'player' };
      const bytes = await download(run, { method: 'GET', path, query }, destination);
      if (destination.output && !run.json) note(`Wrote ${formatBytes(bytes)} to ${destination.output}.`);
    });
  addEncryptionCommands(recordings);
  recordings
    .add('delete <id>', 'Delete a recording that has ended', 'It cannot be undone. Its events stay in the audit.')
    .option('--reason <text>', 'why, for the audit')
    .example('sallyport recordings delete ID --reason "Shows a password"')
    .runs(async (run, { reason }: { reason?: string }, id: string) => {
      const { archive } = await run.get<RecordingInfo>(route`/v1/recordings/${id}/info`);
      await run.send('DELETE', route`/v1/recordings/${id}`, { query: { reason }, patient: true });
      const until = archive?.lockedUntil && formatTime(archive.lockedUntil);
      run.show({ deleted: id }, [
        `Deleted the recording ${id}. Earlier backups and exports still have it.`,
        ...(until ? [`Its key is destroyed. Its encrypted object stays in the bucket until ${until}.`] : []),
      ]);
    });
}

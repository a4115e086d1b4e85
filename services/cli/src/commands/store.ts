import type { Storage } from '@sallyport/admin';
import { ROOM_ADVICE, ROOM_STATES, ROOM_UNKNOWN } from '../reports/gateway-status.ts';
import { download } from './download.ts';
import type { Subcommand } from '../command.ts';
import { usageError } from '../errors.ts';
import type { Invocation } from '../invocation.ts';
import { note } from '../terminal/output.ts';
import { fields, table } from '../terminal/table.ts';
import { counted, formatBytes } from '../terminal/units.ts';

const SEALING_KEY = 'the sealing key (by default secret.key in the data directory)';

async function showStorage(run: Invocation): Promise<void> {
  const storage = await run.get<Storage>('/v1/storage');
  const { state, usedBytes, freeBytes, reserveBytes, quotaPerUser, users } = storage;
  const summary = fields({
    Room: ROOM_STATES[state],
    Used: formatBytes(usedBytes),
    Free: freeBytes === null ? ROOM_UNKNOWN : formatBytes(freeBytes),
    Reserve: formatBytes(reserveBytes),
    Quota: quotaPerUser === null ? 'none' : `${formatBytes(quotaPerUser)} of recordings a day for each user`,
  });
  const rows = table(users, {
    USER: ({ user, listeners }) => (listeners ? `${user} (listeners)` : user),
    TODAY: ({ todayBytes }) => formatBytes(todayBytes),
    RECORDED: ({ recordedBytes }) => formatBytes(recordedBytes),
    RECENT: ({ recentBytes }) => formatBytes(recentBytes),
    'STOPPED BY': ({ limit }) => limit,
  });
  run.show(storage, users.length > 0 ? [...summary, '', ...rows] : summary);
  if (state !== 'ample' && !run.json) note(ROOM_ADVICE);
}

export function addStoreCommands(program: Subcommand): void {
  program
    .add(
      'storage',
      'Show the room left in the store, and who takes it',
      'TODAY is events and recordings since 00:00 UTC, and RECORDED the part that is recordings. RECENT counts from yesterday, or from when the room was last ample.',
    )
    .example('sallyport storage')
    .runs(showStorage);
  program
    .add('backup <file>', "Save a running node's SQLite store", 'For PostgreSQL, use pg_dump.')
    .option('--force', 'replace the file if it exists')
    .example('sallyport backup sallyport-backup.db')
    .runs(async (run, { force }: { force?: boolean }, file: string) => {
      if (file === '-' && process.stdout.isTTY) throw usageError('a backup is not text: name a file, or pipe it');
      const bytes = await download(run, { method: 'POST', path: '/v1/backup' }, { output: file, force });
      if (file !== '-') run.show({ file, bytes }, `Wrote ${formatBytes(bytes)} to ${file}.`);
      if (!run.json) note(`It cannot be restored without ${SEALING_KEY}. Keep a copy of that elsewhere.`);
    });
  program
    .add('restore <file>', 'Make a backup the store of a data directory', 'Run it there, with the node stopped.')
    .option(
      '--secret-key <file>',
      "a copy of the backup's sealing key, to put at secretKeyFile or in the data directory",
    )
    .example('sallyport restore sallyport-backup.db --secret-key secret.key --data-dir /var/lib/sallyport')
    .runs(async (run, { secretKey }: { secretKey?: string }, file: string) => {
      const config = await run.config();
      await (await import('../offline/store-moves.ts')).restore(file, config, secretKey);
      const { dataDir } = config;
      run.show({ file, dataDir }, `Restored ${file} to ${dataDir}. Start the node, and run "sallyport audit verify".`);
    });
  program
    .add(
      'migrate',
      'Move a SQLite store to an empty PostgreSQL database',
      'Run it with the node stopped. It copies all or nothing, and leaves the SQLite file in place.',
    )
    .option('--to <url>', 'a postgres:// URL (default: database in the configuration, or SALLYPORT_DATABASE)')
    .example('sallyport migrate --to postgres://sallyport@db.example/sallyport')
    .runs(async (run, { to }: { to?: string }) => {
      const config = await run.config();
      const database = to ?? config.database ?? '';
      if (!/^postgres(ql)?:\/\//.test(database)) throw usageError('give a postgres:// URL, with --to or as "database"');
      const result = await (await import('../offline/store-moves.ts')).moveToPostgres(config, database);
      run.show(result, [
        `Copied ${counted(result.rows, 'row')} to PostgreSQL.`,
        `Give every node that URL as "database", and ${SEALING_KEY}.`,
        'Then start them, and run "sallyport audit verify".',
      ]);
    });
}

import type { CheckedLock } from '@sallyport/admin';
import { route } from '../api/client.ts';
import type { Subcommand } from '../command.ts';
import { usageError } from '../errors.ts';
import { SUBJECTS, subjectOf } from '../reports/lock.ts';
import { note } from '../terminal/output.ts';
import { formatTime } from '../terminal/units.ts';

type LockOptions = Partial<Record<(typeof SUBJECTS)[number] | 'reason' | 'expires', string>>;

/** A lock on a mistyped name would look like success, and stop no one. */
function warn(locks: readonly CheckedLock[]): void {
  for (const lock of locks) note(...(lock.warnings ?? []).map((warning) => `warning: ${subjectOf(lock)}: ${warning}.`));
}

export function addLockCommands(program: Subcommand): void {
  const locks = program.add('locks', 'Shut out a user, key, target or network at once').alias('lock');
  locks
    .add('add', 'Add a lock', 'Its live sessions end, whatever the policy allows.')
    .alias('create')
    .option('--user <name>', 'a user')
    .option('--key <key>', 'a public key, its file or its fingerprint')
    .option('--target <name>', 'a target')
    .option('--network <cidr>', 'a source address or network')
    .option('--reason <text>', 'shown to the user')
    .timeOption('--expires <time>', 'a date, a time, or a duration from now (default: never)', 'expiryTime')
    .example(
      'sallyport locks add --user alice --reason "Laptop stolen"',
      'sallyport locks add --target web1 --expires 2h',
    )
    .runs(async (run, { expires, ...lock }: LockOptions) => {
      if (SUBJECTS.filter((name) => lock[name] !== undefined).length !== 1) {
        throw usageError('give one of --user, --key, --target and --network');
      }
      const key = lock.key && (await (await import('../offline/public-keys.ts')).readFingerprint(lock.key));
      const made = await run.send<CheckedLock>('POST', '/v1/locks', { body: { ...lock, key, expiresAt: expires } });
      const until = made.expiresAt ? ` until ${formatTime(made.expiresAt)}` : '';
      run.show(made, `Locked the ${subjectOf(made)}${until}. To lift it: sallyport locks remove ${made.id}`);
      warn([made]);
    });
  locks
    .add('list', 'List the locks in force')
    .example('sallyport locks list')
    .runs(async (run) => {
      const page = await run.list<CheckedLock>('/v1/locks');
      run.showPage(
        page,
        {
          ID: (row) => row.id,
          LOCKED: subjectOf,
          SINCE: (row) => formatTime(row.createdAt),
          EXPIRES: (row) => formatTime(row.expiresAt) ?? 'never',
          BY: (row) => row.createdBy,
          REASON: (row) => row.reason,
        },
        'No locks.',
      );
      if (!run.json) warn(page.items);
    });
  locks
    .add('remove <id>', 'Lift a lock')
    .example('sallyport locks remove ID')
    .runs(async (run, _options, id: string) => {
      await run.send('DELETE', route`/v1/locks/${id}`);
      run.show({ removed: id }, `Lifted the lock ${id}.`);
    });
}

import { setTimeout as pause } from 'node:timers/promises';
import type { Archive, ArchiveAcknowledgement } from '@sallyport/admin';
import type { Subcommand } from '../command.ts';
import { CommandError } from '../errors.ts';
import type { Invocation } from '../invocation.ts';
import { otherStoreLines } from '../reports/archive.ts';
import { inertLine } from '../terminal/escape.ts';
import { fields } from '../terminal/table.ts';
import { counted, formatBytes, formatDuration, formatTime } from '../terminal/units.ts';

const POLL_MS = 500;
const DAY_MS = 24 * 60 * 60_000;

const spanOf = (ms: number): string => (ms > 0 && ms % DAY_MS === 0 ? `${ms / DAY_MS}d` : formatDuration(ms));

/** Resolves when every recording that is due by now has moved, and rejects if some cannot. */
export async function waitForArchive(run: Invocation): Promise<Archive> {
  for (let dueBy: string | undefined; ; await pause(POLL_MS)) {
    const archive = await run.get<Archive>('/v1/archive');
    const { waiting, waitingSince, blocked, error, firstFailures } = archive;
    dueBy ??= archive.countedAt;
    if (waitingSince === null || waitingSince > dueBy) return archive;
    if (error === null && blocked < waiting) continue;
    const hint = 'The gateway keeps trying. See "sallyport archive status".';
    const cause = error ?? firstFailures[0]?.error;
    throw new CommandError(`${counted(waiting, 'recording')} could not be archived yet. ${cause}`, { hint });
  }
}

function statusLines(archive: Archive): string[] {
  const { state, archived, waiting, waitingSince, lock, unencrypted, removing, failing, firstFailures } = archive;
  if (state === 'off' && archived + removing === 0) return ['There is no archive. Set recordings.archive.url.'];
  return [
    ...fields({
      State: state,
      Error: archive.error,
      Bucket: archive.url,
      Endpoint: archive.endpoint,
      Store: archive.store,
      After: archive.afterMs === null ? null : spanOf(archive.afterMs),
      Lock: lock && `${lock.mode}, ${spanOf(lock.durationMs)}`,
      Archived: `${counted(archived, 'recording')}, ${formatBytes(archive.archivedBytes)}`,
      Waiting: `${counted(waiting, 'recording')}${waitingSince ? `, since ${formatTime(waitingSince)}` : ''}`,
      Unencrypted: unencrypted > 0 ? `${counted(unencrypted, 'recording')}. Run "sallyport recordings encrypt".` : null,
      'To remove': removing > 0 ? counted(removing, 'object') : null,
      Failing: failing > 0 ? counted(failing, 'recording') : null,
    }),
    ...firstFailures.map(({ recording, error }) => inertLine(`  ${recording}: ${error}`)),
    ...otherStoreLines(archive.otherStores),
  ];
}

async function acknowledge(run: Invocation, body: { reason: string }): Promise<void> {
  const accepted = await run.send<ArchiveAcknowledgement>('POST', '/v1/archive/acknowledge', { body, patient: true });
  const { checkpoints, otherStores } = accepted;
  const lines = [
    ...(checkpoints > 0 ? [`Acknowledged ${counted(checkpoints, 'checkpoint')} that the log lacks.`] : []),
    ...otherStores.map((id) => `Acknowledged the other store ${id}.`),
  ];
  run.show(accepted, lines.length > 0 ? lines : 'The log and the archive agree. There is nothing to acknowledge.');
}

export function addArchiveCommands(program: Subcommand): void {
  const archive = program.add('archive', 'Look after the bucket that recordings move to');
  archive
    .add('status', 'Show what has moved to the bucket, what waits, and what fails')
    .option('--wait', 'first wait until all that is due has moved, and fail if it cannot')
    .example('sallyport archive status', 'sallyport archive status --wait')
    .runs(async (run, { wait }: { wait?: boolean }) => {
      const found = wait ? await waitForArchive(run) : await run.get<Archive>('/v1/archive');
      run.show(found, statusLines(found));
    });
  archive
    .add(
      'acknowledge',
      'Accept that the store was restored or replaced, or shares its prefix',
      'Verification then passes again. Lost events stay on record as a gap.',
    )
    .requiredOption('--reason <text>', 'why, for the audit')
    .example('sallyport archive acknowledge --reason "Restored the backup of 3 March after a disk failure"')
    .runs(acknowledge);
}

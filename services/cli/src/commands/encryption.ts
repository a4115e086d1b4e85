import type { EncryptionRun } from '@sallyport/admin';
import type { Subcommand } from '../command.ts';
import { CommandError } from '../errors.ts';
import type { Invocation } from '../invocation.ts';
import { note } from '../terminal/output.ts';
import { counted, formatBytes } from '../terminal/units.ts';
import { waitForArchive } from './archive.ts';
import { type Destination, deliver } from './download.ts';
import { withDestination } from './filters.ts';

async function encrypt(run: Invocation): Promise<void> {
  const done = await run.send<EncryptionRun>('POST', '/v1/recordings/encrypt', { patient: true });
  const { encrypted, running, refused, firstRefused } = done;
  run.show(done, [
    `Encrypted ${counted(encrypted, 'recording')}.`,
    ...(encrypted > 0 ? ['They are not redacted, and earlier backups still have the plain text.'] : []),
    ...(running > 0 ? [`Run this again for ${counted(running, 'recording')} that had not ended.`] : []),
  ]);
  if (refused === 0) {
    const { url } = await waitForArchive(run);
    if (url && !run.json) note(`All that was due has moved to ${url}.`);
    return;
  }
  throw new CommandError(`left ${counted(refused, 'recording')} unencrypted, as changed or damaged`, {
    details: firstRefused.map(({ id, reason }) => `${id}: ${reason}`),
    hint: 'Run "sallyport audit verify". Keep a backup as evidence before you delete such a recording.',
  });
}

export function addEncryptionCommands(recordings: Subcommand): void {
  const more = 'It needs no gateway, configuration or token.';
  withDestination(recordings.add('decrypt <file>', 'Turn an encrypted export into asciicast v2', more))
    .requiredOption('-i, --identity <file>', 'the offline key, as age-keygen writes it')
    .example('sallyport recordings decrypt session.sallyport --identity key.txt --output session.cast')
    .runs(async (run, options: Destination & { identity: string }, file: string) => {
      const { castOfExport } = await import('../offline/recording-file.ts');
      const bytes = await deliver(castOfExport(file, options.identity, { forPlayer: true }), options);
      if (options.output && !run.json) note(`Wrote ${formatBytes(bytes)} to ${options.output}.`);
    });
  recordings
    .add(
      'encrypt',
      'Encrypt the recordings that earlier releases stored as plain text',
      'It does not redact them, so first delete any that shows a secret. With an archive, it then waits until they have moved there. Logins go on meanwhile, and it is safe to run again.',
    )
    .example('sallyport recordings encrypt')
    .runs(encrypt);
}

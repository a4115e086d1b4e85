import type { Certificate, ListedCertificate, NewCertificate } from '@sallyport/admin';
import { route } from '../api/client.ts';
import type { Subcommand } from '../command.ts';
import { listed } from '../option-values.ts';
import { note } from '../terminal/output.ts';
import { formatTime } from '../terminal/units.ts';
import { type ListOptions, listActivity, withLimit } from './filters.ts';

interface IssueOptions {
  lifetime: string;
  forceCommand?: string;
  sources?: string[];
}

/** A node of an earlier release gives no `state`. */
function stateOf({ state, revokedAt, expiresAt }: Certificate & Partial<ListedCertificate>): string {
  if (state) return state;
  if (revokedAt) return 'revoked';
  return expiresAt && Date.parse(expiresAt) <= Date.now() ? 'expired' : 'valid';
}

export function addCertificateCommands(program: Subcommand): void {
  const certificates = program.add('certificates', 'Manage certificates for logging in to the gateway').alias('certs');
  certificates
    .add('issue <user> <key>', 'Certify a public key, and print the certificate', 'ssh finds it as KEY-cert.pub.')
    .timeOption('--lifetime <duration>', 'how long it is good', 'durationText', '8h')
    .option('--force-command <line>', 'runs in place of whatever the user asks for')
    .option('--sources <networks>', 'addresses and networks that it is good from', listed)
    .example('sallyport certificates issue alice id_ed25519.pub > id_ed25519-cert.pub')
    .runs(async (run, { lifetime, forceCommand, sources }: IssueOptions, user: string, source: string) => {
      const { line } = await (await import('../offline/public-keys.ts')).readOneKey(source);
      const body = { user, key: line, expiresIn: lifetime, forceCommand, sourceAddresses: sources };
      const made = await run.send<NewCertificate>('POST', '/v1/certificates', { body });
      run.show(made, made.certificate);
      if (!run.json) note(`Serial ${made.serial}, good until ${formatTime(made.expiresAt)}.`);
    });
  withLimit(certificates.add('list', 'List the certificates that were issued'))
    .option('--user <name>', "only this user's")
    .example('sallyport certificates list --user alice')
    .runs(async (run, options: ListOptions) => {
      run.showPage(
        await listActivity<Certificate>(run, '/v1/certificates', options),
        {
          SERIAL: (row) => row.serial,
          USER: (row) => row.user,
          STATE: stateOf,
          EXPIRES: (row) => formatTime(row.expiresAt),
          BY: (row) => row.createdBy,
          KEY: (row) => row.fingerprint,
        },
        'No certificates.',
      );
    });
  certificates
    .add('revoke <serial>', 'Revoke a certificate', 'Sessions that used it end.')
    .option('--reason <text>', 'for the audit')
    .example('sallyport certificates revoke SERIAL --reason "Laptop stolen"')
    .runs(async (run, query: { reason?: string }, serial: string) => {
      await run.send('DELETE', route`/v1/certificates/${serial}`, { query });
      run.show({ revoked: serial }, `Revoked the certificate ${serial}.`);
    });
}

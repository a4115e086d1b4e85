import type { MachineKey } from '@sallyport/admin';
import { route } from '../api/client.ts';
import type { Subcommand } from '../command.ts';
import { userWithAgent } from '../reports/approval.ts';
import { namedValues } from '../terminal/details.ts';
import { formatTime } from '../terminal/units.ts';

function detailsOf({ kind, subject, targets, login, commands, asks }: MachineKey): string {
  const details = kind === 'workload' ? { subject } : { targets: targets.join(','), login, commands, asks };
  return namedValues(Object.fromEntries(Object.entries(details).filter(([, value]) => value)));
}

export function addMachineKeyCommands(program: Subcommand): void {
  const keys = program.add('machine-keys', 'See and end the keys of workloads and agents').alias('machine-key');
  keys
    .add('list', 'List the keys that can log in now')
    .choice('--kind <kind>', 'of one kind', ['workload', 'agent'])
    .option('--user <name>', "only this workload's, or this user's agents")
    .example('sallyport machine-keys list', 'sallyport machine-keys list --kind agent --user alice')
    .runs(async (run, query: { kind?: string; user?: string }) => {
      run.showPage(
        await run.list<MachineKey>('/v1/machine-keys', query),
        {
          ID: (row) => row.id,
          KIND: (row) => row.kind,
          USER: userWithAgent,
          SOURCE: (row) => row.source,
          EXPIRES: (row) => formatTime(row.expiresAt),
          FINGERPRINT: (row) => row.fingerprint,
          DETAILS: detailsOf,
        },
        'No keys match.',
      );
    });
  keys
    .add('end <id>', "End a workload's lease or an agent's key", 'Its sessions end too.')
    .example('sallyport machine-keys end ID')
    .runs(async (run, _options, id: string) => {
      await run.send('DELETE', route`/v1/machine-keys/${id}`);
      run.show({ ended: id }, `Ended the key ${id}. Only a lock keeps its user from getting another.`);
    });
}

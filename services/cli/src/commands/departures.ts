// Users who have left, and their dormant credentials.
import type { Departure, Reinstated, User } from '@sallyport/admin';
import { route } from '../api/client.ts';
import { describeHeld, reinstatementLine } from '../reports/policy-change.ts';
import type { Subcommand } from '../command.ts';
import { CommandError, usageError } from '../errors.ts';
import type { Invocation } from '../invocation.ts';
import { wholeNumber } from '../option-values.ts';
import { note, print } from '../terminal/output.ts';
import { formatTime } from '../terminal/units.ts';
import { DEFAULT_LIMIT, withLimit } from './filters.ts';

/** Those that were not undone. Without `revision`, only the ones with dormant credentials, if there are any. */
async function standing(run: Invocation, user: string | undefined, revision?: number): Promise<Departure[]> {
  const { items } = await run.list<Departure>('/v1/departures', { user });
  const found = items.filter((item) => item.state !== 'reinstated' && (revision ?? item.revision) === item.revision);
  const dormant = found.filter(({ state }) => state === 'dormant');
  if (found.length > 0) return revision === undefined && dormant.length > 0 ? dormant : found;
  const when = revision === undefined ? '' : ` with revision ${revision}`;
  throw new CommandError(
    `no ${user === undefined ? 'user' : `user ${user}`} has left${when}, or it was undone already`,
    {
      exit: 'notFound',
      hint: '"sallyport user departed" lists who has left.',
    },
  );
}

async function reinstate(run: Invocation, { revision }: { revision?: number }, names: string[]): Promise<void> {
  if (names.length === 0 && revision === undefined) throw usageError('name the users, or give --revision');
  const chosen = names.length === 0 ? await standing(run, undefined, revision) : [];
  for (const name of new Set(names)) {
    const found = await standing(run, name, revision);
    // They may have been different people.
    if (found.length > 1) {
      throw new CommandError(`a user named ${name} has left ${found.length} times`, {
        details: found.map(
          (one) => `revision ${one.revision}, ${formatTime(one.leftAt)}: ${describeHeld(one.held) || 'nothing'}`,
        ),
        hint: 'Say which one with --revision.',
      });
    }
    chosen.push(...found);
  }
  const items: Reinstated[] = [];
  const present = names.length === 0 && new Set((await run.list<User>('/v1/users')).items.map(({ name }) => name));
  const absent = chosen.filter(({ user }) => present && !present.has(user));
  for (const { id } of chosen.filter((one) => !absent.includes(one))) {
    const done = await run.send<Reinstated>('POST', route`/v1/departures/${id}/reinstate`);
    items.push(done);
    if (run.json) continue;
    print(reinstatementLine(done));
    note(...done.warnings.map((warning) => `warning: ${done.user}: ${warning}`));
  }
  run.show({ items }, []);
  if (absent.length > 0)
    note(`Left out, since the policy does not have them: ${absent.map(({ user }) => user).join(', ')}`);
}

export function addDepartureCommands(user: Subcommand): void {
  withLimit(user.add('departed', 'List the users who have left, and their dormant credentials'))
    .option('--user <name>', 'only those of this name')
    .example('sallyport user departed')
    .runs(async (run, { user: name, limit = DEFAULT_LIMIT }: { user?: string; limit?: number }) => {
      run.showPage(
        await run.list<Departure>('/v1/departures', { user: name }, limit),
        {
          USER: (row) => row.user,
          LEFT: (row) => formatTime(row.leftAt),
          REVISION: (row) => row.revision,
          BY: (row) => row.actor,
          STATE: (row) => (row.state === 'dormant' ? `dormant until ${formatTime(row.dormantUntil)}` : row.state),
          CREDENTIALS: (row) => describeHeld(row.held),
        },
        'No user has left.',
      );
    });
  const same = 'Add them to the policy first. Do this only if they are the same people.';
  user
    .add('reinstate [names...]', 'Give users back the credentials that lie dormant under their names', same)
    .option('--revision <number>', 'those who left with this revision; without names, all of them', wholeNumber)
    .example('sallyport user reinstate alice', 'sallyport user reinstate --revision 12')
    .runs(reinstate);
  user
    .add('erase <name>', 'Erase the dormant credentials of a user who has left', 'Nothing brings them back then.')
    .example('sallyport user erase alice')
    .runs(async (run, _options, name: string) => {
      const found = (await standing(run, name)).filter(({ state }) => state === 'dormant');
      for (const { id } of found) await run.send('DELETE', route`/v1/departures/${id}/credentials`);
      run.show({ erased: found.map(({ id }) => id) }, `Erased the dormant credentials of ${name}.`);
    });
}

import type { Channel } from '@sallyport/admin';
import type { Subcommand } from '../command.ts';
import { userWithAgent } from '../reports/approval.ts';
import type { Columns } from '../terminal/table.ts';
import { formatBytes, formatTime } from '../terminal/units.ts';
import { type ListOptions, listActivity, withActivityFilter } from './filters.ts';

const KINDS = ['shell', 'exec', 'subsystem', 'forward', 'listen', 'agent', 'x11'];

/** `deploy@web1`, or nothing for what stays on the gateway. */
export function accountOf({ login, target }: { login: string | null; target: string | null }): string | null {
  return login && target ? `${login}@${target}` : target;
}

export function userOf({ user, details }: Pick<Channel, 'user' | 'details'>): string {
  return userWithAgent({ user, agent: details.agent });
}

export const CHANNEL_COLUMNS: Columns<Channel> = {
  CHANNEL: (row) => row.channel,
  KIND: (row) => row.kind,
  TARGET: accountOf,
  STATE: (row) => row.state,
  STARTED: (row) => formatTime(row.startedAt),
  IN: (row) => formatBytes(row.bytesIn),
  OUT: (row) => formatBytes(row.bytesOut),
  GRANT: (row) => row.details.grant,
  WHAT: ({ kind, details }) =>
    kind === 'listen'
      ? (details.address ?? details.bind)
      : (details.command ?? details.destination ?? details.subsystem),
};

export function addChannelCommands(program: Subcommand): void {
  const lists = {
    channels: 'List shells, commands, transfers and forwards',
    forwards: 'List forwards and tunnels',
    listeners: 'List the listeners of ssh -R',
  };
  for (const [name, summary] of Object.entries(lists)) {
    const list = withActivityFilter(program.addList(name, summary), 'active').option(
      '--session <id>',
      'of one session',
    );
    if (name === 'channels') list.choice('--kind <kind>', 'of one kind', KINDS);
    list
      .example(`sallyport ${name}`, `sallyport ${name} --state all --user alice --since 24h`)
      .runs(async (run, options: ListOptions) => {
        run.showPage(
          await listActivity<Channel>(run, `/v1/${name}`, options),
          { SESSION: (row) => row.session, USER: userOf, ...CHANNEL_COLUMNS },
          options.state === 'active' ? `No open ${name}. "--state all" shows past ones too.` : `No ${name}.`,
        );
      });
  }
}

import type { Channel, Session } from '@sallyport/admin';
import type { Subcommand } from '../command.ts';
import { userWithAgent } from '../reports/approval.ts';
import type { Cell, Columns } from '../terminal/table.ts';
import { formatBytes, formatTime } from '../terminal/units.ts';
import { type ListOptions, listActivity, withActivityFilter } from './filters.ts';

const KINDS = ['shell', 'exec', 'subsystem', 'forward', 'jump', 'listen', 'agent', 'x11', 'guest'];
/** In a list of sessions. `sessions show` has the whole command. */
const MAX_PURPOSE_LENGTH = 60;

/** `deploy@web1`, or nothing for what stays on the gateway. */
export function accountOf({ login, target }: { login: string | null; target: string | null }): string | null {
  return login && target ? `${login}@${target}` : target;
}

export function userOf({ user, details }: Pick<Channel, 'user' | 'details'>): string {
  return userWithAgent({ user, agent: details.agent });
}

function kindOf({ kind, jump }: Channel): string {
  return jump ? 'jump' : kind;
}

function purposeOf({ kind, details }: Channel): Cell {
  if (kind === 'guest') return `${details.mode} the terminal of ${details.owner}`;
  if (kind === 'listen') return details.address ?? details.bind;
  return details.command ?? details.destination ?? details.subsystem;
}

/** The channel that says most about a session, and how many others it has: `jump: exec uptime (+2)`. */
export function activityOf({ channels, target: proxied }: Session): string {
  const inner = channels.filter(({ jump }) => !jump);
  const main = inner.find(({ kind }) => kind === 'shell' || kind === 'exec') ?? inner[0];
  if (!main) return channels.length > 0 ? 'jump' : '';
  const isJumped = main.target !== proxied && channels.some(({ jump, target }) => jump && target === main.target);
  const purpose = String(purposeOf(main) ?? '');
  const shown =
    purpose.length > MAX_PURPOSE_LENGTH ? `${purpose.slice(0, MAX_PURPOSE_LENGTH).toWellFormed()}…` : purpose;
  return [isJumped && 'jump:', main.kind, shown, inner.length > 1 && `(+${inner.length - 1})`]
    .filter(Boolean)
    .join(' ');
}

export const CHANNEL_COLUMNS: Columns<Channel> = {
  CHANNEL: (row) => row.channel,
  KIND: kindOf,
  TARGET: accountOf,
  STATE: (row) => row.state,
  STARTED: (row) => formatTime(row.startedAt),
  IN: (row) => formatBytes(row.bytesIn),
  OUT: (row) => formatBytes(row.bytesOut),
  GRANT: (row) => row.details.grant,
  WHAT: purposeOf,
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

import type { SharedTerminal, SharedTerminals } from '@sallyport/admin';
import type { Invocation } from '../invocation.ts';
import { note } from '../terminal/output.ts';
import { table } from '../terminal/table.ts';
import { formatTime } from '../terminal/units.ts';
import { accountOf } from './channels.ts';

function terminalLines(terminals: readonly SharedTerminal[]): string[] {
  return table(terminals, {
    TERMINAL: (row) => row.id,
    USER: (row) => row.user,
    TARGET: accountOf,
    STATE: (row) => row.state,
    STARTED: (row) => formatTime(row.startedAt),
    MODERATORS: (row) => row.moderated.map(({ count, by }) => `${count} of ${by.join(', ')}`).join('; ') || null,
    INVITED: (row) => row.invited.map(({ user }) => user),
  });
}

function guestLines(terminals: readonly SharedTerminal[]): string[] {
  const guests = terminals.flatMap((terminal) => terminal.guests.map((guest) => ({ ...guest, terminal })));
  if (guests.length === 0) return [];
  const lines = table(guests, {
    GUEST: (row) => row.user,
    MAY: (row) => [row.mode === 'join' ? 'type' : 'watch', ...(row.isModerator ? ['moderate'] : [])],
    SINCE: (row) => formatTime(row.since),
    SESSION: (row) => row.session,
    CHANNEL: (row) => row.channel,
    'IN TERMINAL': (row) => row.terminal.id,
  });
  return ['', ...lines];
}

export async function listSharedTerminals(run: Invocation, query: { session?: string }): Promise<void> {
  const found = await run.get<SharedTerminals>('/v1/terminals', query);
  const { items, hasMore, silentNodes } = found;
  if (run.json || items.length > 0) run.show(found, [...terminalLines(items), ...guestLines(items)]);
  else note('No terminal is moderated, or has a guest or an invitation.');
  if (run.json) return;
  if (hasMore) note('There are more. Name one with --session.');
  if (silentNodes.length > 0) note(`Terminals may be missing: ${silentNodes.join(', ')} did not answer.`);
}

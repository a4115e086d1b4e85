// Watching, joining and moderating other sessions' terminals, with `ssh gw COMMAND`.
import { printable } from '@sallyport/ssh';
import { Refusal } from '../../link/refusal.ts';
import type { GuestMode } from '../../link/sharing.ts';
import { sshCommand } from '../ssh-command.ts';
import { type EnterableTerminal, ageOf, shortIdOf } from '../terminals.ts';
import { type Command, type CommandCall, columns } from './command.ts';

const HEADINGS = ['ID', 'USER', 'ON', 'AGE', 'STATE', 'YOU MAY', 'GUESTS', 'COMMAND'];

const isOfUse = ({ context }: CommandCall): boolean => context.control.policy.hasSharing;

function rowOf(one: EnterableTerminal): string[] {
  const rights = [one.mayWatch ? 'watch' : [], one.mayJoin ? 'join' : [], one.mayModerate ? 'moderate' : []].flat();
  return [
    shortIdOf(one),
    one.user,
    `${one.login}@${one.target}`,
    ageOf(one),
    one.state,
    rights.join(',') + (one.isInvited ? ' (invited)' : ''),
    [...new Set(one.guests.map(({ user }) => user))].join(',') || '-',
    one.command ?? '(shell)',
  ];
}

async function list({ context, session, terminal, sharing }: CommandCall, mode: GuestMode): Promise<void> {
  const found = await sharing.directory.listFor(session);
  const items = found.items.filter((one) => one.mayModerate || (mode === 'join' ? one.mayJoin : one.mayWatch));
  terminal.show({ ...found, items }, items.length > 0 ? columns([HEADINGS, ...items.map(rowOf)]) : '');
  if (terminal.json) return;
  const ssh = sshCommand(session.user, context.signOn.address, '-t');
  terminal.note(
    items.length > 0 ? `To enter one: ${ssh} ${mode} ID\n` : `There is no terminal that you may ${mode}.\n`,
  );
  if (items.length < found.items.length)
    terminal.note(`There are others that you may ${mode === 'join' ? 'watch' : 'join'}.\n`);
  if (found.hasMore) terminal.note('There are more. Their owners or an operator can tell you the ID.\n');
  for (const node of found.silentNodes) terminal.note(`The node ${printable(node)} did not answer.\n`);
}

function entering(mode: GuestMode, about: string): Command {
  async function run(call: CommandCall): Promise<void> {
    const { context, session, terminal, sharing, words } = call;
    if (words[0] === undefined) return list(call, mode);
    if (!terminal.isTty) {
      throw new Refusal(
        `this needs a terminal: ${sshCommand(session.user, context.signOn.address, '-t')} ${mode} ${words[0]}`,
      );
    }
    const found = await sharing.visits.find(session, words[0], mode);
    terminal.enter(() => sharing.visits.open(session, found, mode));
  }
  return { usage: '[ID]', words: [0, 1], about, isOfUse, run };
}

async function invite({ session, terminal, sharing, words: [user, id], options }: CommandCall): Promise<void> {
  const order = {
    id,
    user: user!,
    mode: options.has('watch') ? 'watch' : 'join',
    cancel: options.has('cancel'),
  } as const;
  const made = await sharing.directory.invite(session, order);
  const where = `${made.login}@${made.target}`;
  const text = order.cancel
    ? `${user} is no longer invited to ${where}.`
    : `${user} is invited to ${order.mode} ${where}, with: ${made.connect}`;
  terminal.show(made, `${printable(text)}\n`);
}

async function terminate({ session, terminal, sharing, words }: CommandCall): Promise<void> {
  const { id, user, login, target } = await sharing.visits.terminate(session, words[0]!);
  terminal.show({ id, user, login, target }, `${printable(`Ended the terminal of ${user} as ${login}@${target}.`)}\n`);
}

export const TERMINAL_COMMANDS: Record<string, Command> = {
  watch: entering('watch', "Watch another session's terminal (with ssh -t), or list those that you may"),
  join: entering('join', "Type in another session's terminal (with ssh -t), or list those that you may"),
  invite: {
    usage: 'USER [ID] [--watch] [--cancel]',
    words: [1, 2],
    options: { watch: 'flag', cancel: 'flag' },
    about: 'Invite someone to a terminal of yours, or take that back',
    isOfUse,
    run: invite,
  },
  terminate: { usage: 'ID', words: [1, 1], about: 'End a terminal that you may moderate', isOfUse, run: terminate },
};

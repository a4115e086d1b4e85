// What a user can do for themselves with `ssh gw COMMAND`.
import { Refusal } from '../../link/refusal.ts';
import { offersTo } from '../access/offers.ts';
import { SIGN_IN_NAME } from '../access/standing.ts';
import { sshCommand } from '../ssh-command.ts';
import { type ClientSetup, clientSetup } from './client-setup.ts';
import { type Command, type CommandCall, mayRun } from './command.ts';
import { AGENT_COMMANDS } from './machine-commands.ts';
import { REQUEST_COMMANDS } from './request-commands.ts';
import { TARGET_COMMANDS } from './target-lists.ts';
import { TERMINAL_COMMANDS } from './terminal-commands.ts';

const MAX_WRONG_CODES = 3;
/** A longer usage gets a line of its own. */
const MAX_USAGE_WIDTH = 24;
/** The quiet zone that ISO/IEC 18004 asks for. */
const QR_BORDER_MODULES = 4;
const ANYONE = ['workload', 'agent'] as const;

function setupOf({ context: { control, signOn }, session }: CommandCall): ClientSetup {
  const { reachable, requestable } = offersTo(control, session, Date.now(), true);
  return clientSetup(session.user, reachable, requestable, signOn, control.keys);
}

function help(call: CommandCall): void {
  const { context, session, terminal } = call;
  const items = [...COMMANDS]
    .filter(([, command]) => mayRun(session, command) && (command.isOfUse?.(call) ?? true))
    .map(([name, { usage = '', about }]) => ({ name, usage: `${name} ${usage}`.trim(), about }));
  const ssh = (name: string): string => sshCommand(name, context.signOn.address);
  const lines = items.map(({ usage, about }) => {
    const gap = usage.length > MAX_USAGE_WIDTH ? `\n${' '.repeat(MAX_USAGE_WIDTH + 2)}` : '';
    return `  ${usage.padEnd(MAX_USAGE_WIDTH)}${gap}  ${about}\n`;
  });
  const signIn = context.signOn.hasProvider ? `To sign in, or to renew a key's lease: ${ssh(SIGN_IN_NAME)}\n` : '';
  const text = `Usage: ${ssh(session.user)} COMMAND [--json]\n\n${lines.join('')}\nTo reach a target: ${ssh(`${session.user}+TARGET`)}\n`;
  terminal.show({ items }, text + signIn);
}

async function web({ context, session, terminal, options }: CommandCall): Promise<void> {
  const link = await context.signOn.webLink(session, options.has('console'));
  terminal.show(link, `${link.url}\n`);
  if (!terminal.json) terminal.note(`It signs you in to the ${link.site}, once, until ${link.expiresAt}.\n`);
}

async function totp({ context: { signOn }, session, terminal, words: [invitation] }: CommandCall): Promise<void> {
  const { secret, uri } = await signOn.beginTotp(session, invitation);
  const { renderUnicodeCompact } = await import('uqr');
  const lines = renderUnicodeCompact(uri, { border: QR_BORDER_MODULES }).split('\n');
  // The blocks stand for light modules, so a terminal is told to draw them white on black.
  const picture = lines.map((line) => (terminal.isTty ? `\x1b[97;40m${line}\x1b[0m\n` : `${line}\n`)).join('');
  terminal.show(
    { secret, uri },
    `${picture}Scan this with an authenticator app, or type the secret into it: ${secret}\n`,
  );
  for (let wrong = 0; wrong < MAX_WRONG_CODES; wrong++) {
    const code = await terminal.readLine('Code from the app: ');
    if (code === undefined) break;
    if (await signOn.finishTotp(session, invitation, secret, code)) {
      return terminal.show({ enrolled: true }, "You are enrolled. Your next login asks for the app's next code.\n");
    }
    terminal.note('That is not the code.\n');
  }
  throw new Refusal('no right code was given, so nothing was enrolled');
}

const OWN_COMMANDS: Record<string, Command> = {
  help: { about: 'Show this list', alsoFor: ANYONE, run: help },
  ...TARGET_COMMANDS,
  config: {
    about: 'Print lines for your ~/.ssh/config',
    alsoFor: ANYONE,
    run(call) {
      const { sshConfig } = setupOf(call);
      call.terminal.show({ sshConfig }, sshConfig);
    },
  },
  'known-hosts': {
    about: 'Print lines for your ~/.ssh/known_hosts',
    alsoFor: ANYONE,
    run(call) {
      const { knownHosts } = setupOf(call);
      call.terminal.show({ knownHosts }, knownHosts);
    },
  },
  web: {
    usage: '[--console]',
    options: { console: 'flag' },
    about: 'Print a link that signs you in to the web pages',
    run: web,
  },
  totp: { usage: '[INVITATION]', words: [0, 1], about: 'Enrol an authenticator app for one-time codes', run: totp },
};

export const COMMANDS: ReadonlyMap<string, Command> = new Map(
  Object.entries({ ...OWN_COMMANDS, ...REQUEST_COMMANDS, ...TERMINAL_COMMANDS, ...AGENT_COMMANDS }),
);

import { Subcommand } from './command.ts';
import { addServeCommand } from './commands/serve.ts';
import { EXITS } from './errors.ts';
import { inertText } from './terminal/escape.ts';
import { VERSION } from './version.ts';

const CLOSING_HELP = `
On the gateway's host, commands find it by its configuration and data directory.
From elsewhere, set SALLYPORT_URL and SALLYPORT_TOKEN.

Exit statuses:
${Object.values(EXITS)
  .map(({ status, meaning }) => `  ${status}  ${meaning}`)
  .join('\n')}`;

/** When `firstWord` is `serve`, the other commands are left out: a node would hold them in memory for nothing. */
export async function createProgram(firstWord?: string): Promise<Subcommand> {
  const program = new Subcommand('sallyport')
    .description('An SSH gateway that decides who may reach what, and records what happened.')
    .version(VERSION)
    .option('--config <file>', "the node's configuration (or SALLYPORT_CONFIG)")
    .option('--data-dir <dir>', "the node's data directory, in place of the configuration's")
    .option('--url <url>', "the gateway's API (or SALLYPORT_URL)")
    .option('--json', 'print JSON')
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text, write) => write(inertText(text.replace(/^error:/, 'sallyport:'))) })
    .showHelpAfterError('Add --help to see the options, with examples.')
    .addHelpText('after', CLOSING_HELP)
    .commandsGroup('Help:')
    .helpCommand(true)
    .exitOverride();
  addServeCommand(program.commandsGroup('Run:'));
  if (firstWord !== 'serve') (await import('./commands/index.ts')).addOperatorCommands(program);
  return program;
}

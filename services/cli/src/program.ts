import { Subcommand } from './command.ts';
import { addAlgorithmCommand } from './commands/algorithms.ts';
import { addImportCommands } from './commands/import.ts';
import { addServeCommand } from './commands/serve.ts';
import { VERSION } from './version.ts';

export function createProgram(): Subcommand {
  const program = new Subcommand('sallyport')
    .description('An SSH gateway that decides who may reach what, and records what happened.')
    .version(VERSION)
    .option('-c, --config <file>', "the node's configuration (or SALLYPORT_CONFIG)")
    .option('--data-dir <dir>', "the node's data directory, in place of the configuration's")
    .option('--url <url>', "the gateway's API (or SALLYPORT_URL)")
    .option('--json', 'print JSON')
    .exitOverride();
  addServeCommand(program);
  addAlgorithmCommand(program);
  addImportCommands(program);
  return program;
}

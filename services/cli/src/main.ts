// The `sallyport` command. Files under commands/ load together, so they import heavy code only on use.
import { CommanderError } from 'commander';
import { EXITS, asCommandError } from './errors.ts';
import { createProgram } from './program.ts';
import { reportError, watchOutput } from './terminal/output.ts';

watchOutput();
const program = await createProgram(process.argv[2]);
try {
  await program.parseAsync();
} catch (error) {
  // Commander has already written its help or complaint.
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : EXITS.usage.status;
  else reportError(asCommandError(error), program.opts().json === true);
}

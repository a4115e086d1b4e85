import type { Subcommand } from '../command.ts';

export function addServeCommand(program: Subcommand): void {
  program
    .add(
      'serve',
      'Run a node',
      'SIGTERM or Ctrl-C releases its ports and lets sessions go on for drainTime. A second signal ends them.',
    )
    .example('sallyport serve', 'sallyport serve --config /etc/sallyport/sallyport.yaml')
    .runs(async (run) => (await import('../serve/serve.ts')).serve(run));
}

import type { Subcommand } from '../command.ts';

export function addAlgorithmCommand(program: Subcommand): void {
  program
    .add(
      'algorithms',
      'List the SSH algorithms with their ratings',
      'It needs no gateway. OFFERED follows ssh.algorithms in the configuration.',
    )
    .option('--offered', 'leave out those that clients are not offered')
    .example('sallyport algorithms', 'sallyport algorithms --offered --config sallyport.yaml')
    .runs(async (run, { offered }: { offered?: boolean }) => {
      const { algorithmRows } = await import('../offline/algorithm-table.ts');
      const items = algorithmRows((await run.config()).ssh.algorithms).filter((row) => row.offered || !offered);
      run.showPage(
        { items, next: null },
        {
          CLASS: (row) => row.kind,
          NAME: (row) => row.name,
          OFFERED: (row) => row.offered,
          SAFETY: (row) => `${row.safety} ${row.rating}`,
          SPEED: (row) => row.speed,
          STATUS: (row) => row.status,
          CODE: (row) => row.implementation,
          VARIANT: (row) => row.variant,
        },
        'No algorithms.',
      );
    });
}

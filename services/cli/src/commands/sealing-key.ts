import type { SealingKey, SealingRotation } from '@sallyport/admin';
import type { Subcommand } from '../command.ts';
import type { Invocation } from '../invocation.ts';
import { fields, table } from '../terminal/table.ts';
import { counted } from '../terminal/units.ts';

type NodeKeys = SealingKey['nodes'][number];

function remarksOn({ node, keys, problem }: NodeKeys): string[] {
  if (problem) return [problem];
  const has = (state: string): boolean => keys.some((key) => key.state === state);
  return [
    ...(has('current') ? [] : [`${node} no longer has the current key in its file, and could not start again.`]),
    ...(has('old')
      ? [`${node} has a key that is not in use. Keep it with the older backups, and remove it there.`]
      : []),
  ];
}

async function show(run: Invocation): Promise<void> {
  const status = await run.get<SealingKey>('/v1/sealing-key');
  const rows = table(status.nodes, {
    NODE: ({ node }) => node,
    FROM: ({ file, problem }) => (problem ? null : (file ?? 'SALLYPORT_SECRET_KEY')),
    KEYS: ({ keys }) => keys.map(({ id, state }) => `${id} (${state})`).join(', '),
  });
  const remarks = status.nodes.flatMap(remarksOn);
  run.show(status, [
    ...fields({ Current: status.current }),
    '',
    ...rows,
    ...(remarks.length > 0 ? ['', ...remarks] : []),
  ]);
}

async function rotate(run: Invocation): Promise<void> {
  const rotation = await run.send<SealingRotation>('POST', '/v1/sealing-key/rotate', { patient: true });
  const { from, to, values, oldKeyFile, warnings } = rotation;
  run.show(rotation, [
    `Sealed ${counted(values, 'value')} with the new key ${to}.`,
    'Copy the new key to a safe place now: no later backup can be restored without it.',
    oldKeyFile
      ? `Earlier backups need the old key. Move ${oldKeyFile} to that place too.`
      : `Earlier backups need the old key ${from}. Keep a copy, and remove it from every node.`,
    ...warnings,
  ]);
}

export function addSealingKeyCommands(program: Subcommand): void {
  const sealingKey = program.add('sealing-key', "Show and rotate the key that seals the store's secrets");
  sealingKey
    .add('show', 'Show which sealing keys each running node has', 'It prints their ids, never a key.')
    .example('sallyport sealing-key show')
    .runs(show);
  sealingKey
    .add(
      'rotate',
      'Seal every stored secret with a new key',
      'With SQLite and the default secret.key, the node makes the key. Otherwise, first add one after the current key on every node.',
    )
    .example('sallyport sealing-key rotate')
    .runs(rotate);
}

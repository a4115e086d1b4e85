import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ROOT } from '../../../../scripts/checkout.js';
import { runOk, tempDir } from '../../../../test/support/processes.js';
import * as library from '../../src/index.ts';
import { surfaceOf } from './surface.js';

const SNAPSHOT = join(import.meta.dirname, 'api.txt');
const ADVICE = 'What is exported must keep working. For a change that is meant, run this file with TAP_SNAPSHOT=1';

t.setTimeout(300_000);

t.test('the exported API is the committed one', { timeout: 300_000 }, async (t) => {
  const out = tempDir(t);
  const flags = ['--emitDeclarationOnly', '--removeComments', '--outDir', out];
  await runOk(process.execPath, [
    join(ROOT, 'node_modules/typescript/bin/tsc'),
    '-p',
    join(ROOT, 'packages/ssh/tsconfig.build.json'),
    ...flags,
  ]);
  const surface = `// Values at run time: ${Object.keys(library).join(' ')}\n\n${surfaceOf(join(out, 'index.d.ts'))}`;
  if (t.writeSnapshot) writeFileSync(SNAPSHOT, surface);
  t.equal(surface, readFileSync(SNAPSHOT, 'utf8'), ADVICE);
});

t.test('the surface follows types that are not exported, and nothing else', async (t) => {
  const dir = tempDir(t);
  const surfaceWith = (option, hidden) => {
    writeFileSync(join(dir, 'index.d.ts'), "export { run } from './run.ts';\n");
    const lines = [
      `interface Options {\n    a: ${option};\n}`,
      'export declare function run(options: Options): void;',
      `export type Hidden = ${hidden};`,
    ];
    writeFileSync(join(dir, 'run.d.ts'), lines.join('\n'));
    return surfaceOf(join(dir, 'index.d.ts'));
  };
  t.not(surfaceWith('string', 1), surfaceWith('number', 1));
  t.equal(surfaceWith('string', 1), surfaceWith('string', 2));
});

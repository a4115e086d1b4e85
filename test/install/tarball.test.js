import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { needs } from '../support/peers.js';
import { run, tempDir } from '../support/processes.js';
import { checkServes } from './serves.js';
import { copySources, hostEnv, npm, pack } from './user-host.js';

const REQUIRED = [
  'LICENSE',
  'README.md',
  'bin/sallyport.js',
  'dist/cli.js',
  'dist/console/index.html',
  'dist/session-worker.js',
  'dist/store-thread.js',
  'dist/policy-thread.js',
];
const ALLOWED =
  /^(LICENSE|README\.md|package\.json|(bin|dist)\/[\w-]+\.js|dist\/licenses\.txt|dist\/console\/[^.].*(?<!\.map))$/;

t.setTimeout(1_200_000);

if (needs(t, 'openssh-client', 'openssh-server')) {
  // With nothing installed or built, so that packing has to see to both.
  const clone = copySources(t);
  const { tarball, paths } = await pack(t, clone);

  t.test('the package holds the product and nothing else', async (t) => {
    const missing = REQUIRED.filter((path) => !paths.includes(path));
    const stray = paths.filter((path) => !ALLOWED.test(path) || /\btests?\b/.test(path));
    t.strictSame({ missing, stray }, { missing: [], stray: [] });
  });

  t.test('installed in a project', async (t) => {
    const project = tempDir(t);
    writeFileSync(join(project, 'package.json'), '{ "private": true }');
    await npm(project, 'install', tarball);
    await checkServes(t, join(project, 'node_modules/.bin/sallyport'), ['serve']);
  });

  t.test('installed globally', async (t) => {
    const prefix = join(tempDir(t), 'my tools');
    mkdirSync(prefix);
    await npm(prefix, 'install', '--global', '--prefix', prefix, tarball);
    await checkServes(t, join(prefix, 'bin/sallyport'), ['serve']);
  });

  t.test('npm start in the clone', (t) => checkServes(t, 'npm', ['start', '--'], { cwd: clone }));

  t.test('the clone is built again only after a change', async (t) => {
    const prepare = () => run('node', ['scripts/prepare.js'], { cwd: clone, env: hostEnv });
    t.has(await prepare(), { code: 0, stdout: '', stderr: '' });
    writeFileSync(join(clone, 'services/cli/src/main.ts'), "console.log('edited');");
    t.has(await prepare(), { code: 0, stdout: '' });
    t.match(readFileSync(join(clone, 'dist/cli.js'), 'utf8'), 'edited');
  });
}

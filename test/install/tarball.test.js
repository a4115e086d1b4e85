import { existsSync, mkdirSync, readFileSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import t from 'tap';
import { RUNTIMES, RUNTIME_PACKAGE } from '../../bin/runtime.js';
import { olderHostNode } from '../support/host-node.js';
import { findProgram, needs } from '../support/peers.js';
import { freePort, run, runOk, tempDir } from '../support/processes.js';
import { checkServes } from './serves.js';
import { copySources, hostEnv, npm, npmAloneEnv, pack } from './user-host.js';

const REQUIRED = [
  'LICENSE',
  'README.md',
  'bin/sallyport.js',
  'dist/cli.js',
  'dist/console/index.html',
  'dist/screen-thread.js',
  'dist/session-worker.js',
  'dist/store-thread.js',
  'dist/policy-thread.js',
];
const ALLOWED =
  /^(LICENSE|README\.md|package\.json|(bin|dist)\/[\w-]+\.js|dist\/licenses\.txt|dist\/console\/[^.].*(?<!\.map))$/;

const FROM_HOST = /^ok +runtime: .* from the host/m;
const FROM_CONDA = /^ok +runtime: .* from conda-forge/m;
const FROM_NPM = /^warn +runtime: .* from a third party's package on npm.*\n.*SALLYPORT_NO_NPM_NODE/m;
const isHostOld = olderHostNode() !== undefined;

/** What `doctor` says when it finds no gateway. */
async function doctor(t, launcher, env = hostEnv) {
  const cwd = tempDir(t);
  const nowhere = { SALLYPORT_URL: `http://127.0.0.1:${await freePort()}`, SALLYPORT_TOKEN: 'none' };
  return (await run('node', [launcher, 'doctor'], { cwd, env: { ...env, ...nowhere } })).stdout;
}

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
    t.match(await doctor(t, join(prefix, 'bin/sallyport')), isHostOld ? FROM_NPM : FROM_HOST);
  });

  t.test('npm start in the clone', (t) => checkServes(t, 'npm', ['start', '--'], { cwd: clone }));

  t.test('the clone has the most trusted Node and no other, and keeps it when it moves', async (t) => {
    const [source, expected] = findProgram('micromamba') ? ['conda-forge', FROM_CONDA] : ['npm', FROM_NPM];
    const runtimes = join(clone, '.runtime', basename(RUNTIMES));
    t.strictSame(existsSync(runtimes) ? readdirSync(runtimes) : [], isHostOld ? [source] : []);
    t.notOk(existsSync(join(clone, 'node_modules', RUNTIME_PACKAGE, 'bin')));
    renameSync(clone, `${clone} moved`);
    t.teardown(() => renameSync(`${clone} moved`, clone));
    t.match(await doctor(t, `${clone} moved/bin/sallyport.js`), isHostOld ? expected : FROM_HOST);
  });

  t.test('the clone starts on a host with Node and npm alone', async (t) => {
    const env = npmAloneEnv(t);
    if (isHostOld) {
      renameSync(join(clone, '.runtime'), join(clone, '.runtime-aside'));
      t.teardown(() => {
        rmSync(join(clone, '.runtime'), { recursive: true, force: true });
        renameSync(join(clone, '.runtime-aside'), join(clone, '.runtime'));
      });
    }
    await runOk('npm', ['run', 'runtime'], { cwd: clone, env });
    t.match(await doctor(t, join(clone, 'bin/sallyport.js'), env), isHostOld ? FROM_NPM : FROM_HOST);
  });

  t.test('the clone is built again only after a change', async (t) => {
    const prepare = () => run('node', ['scripts/prepare.js'], { cwd: clone, env: hostEnv });
    t.has(await prepare(), { code: 0, stdout: '', stderr: '' });
    writeFileSync(join(clone, 'services/cli/src/main.ts'), "console.log('edited');");
    t.has(await prepare(), { code: 0, stdout: '' });
    t.match(readFileSync(join(clone, 'dist/cli.js'), 'utf8'), 'edited');
  });
}

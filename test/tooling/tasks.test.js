// A cached pass must never hide a failure: each task's key covers what the task reads, and only a whole pass is stored.
import { appendFileSync, cpSync, globSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { build } from 'esbuild';
import t from 'tap';
import { ROOT } from '../../scripts/checkout.js';
import { plan } from '../../scripts/turbo.js';
import { run, tempDir } from '../support/processes.js';

const tasks = new Map(plan(['typecheck', 'test', 'test:e2e']).map((task) => [task.taskId, task]));
const find = (pattern) => globSync(pattern, { cwd: ROOT });
const workspaces = find('{packages,services}/*/package.json').map((manifest) => ({
  directory: dirname(manifest),
  name: JSON.parse(readFileSync(join(ROOT, manifest), 'utf8')).name,
}));

/** The files in a task's key: its own inputs, and those of the tasks that it depends on. */
function inputsOf(id) {
  const { directory, inputs, dependencies } = tasks.get(id);
  return [...Object.keys(inputs).map((path) => join(directory, path)), ...dependencies.flatMap(inputsOf)];
}

/** The files, and all in the checkout that they import. */
async function withImports(entryPoints) {
  const thirdParty = {
    name: 'third-party',
    setup: (bundler) =>
      bundler.onResolve({ filter: /^[^./]/ }, ({ path, kind }) =>
        kind === 'entry-point' || path.startsWith('@sallyport/') ? undefined : { external: true },
      ),
  };
  const { metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints,
    bundle: true,
    splitting: true,
    format: 'esm',
    conditions: ['sallyport-source'],
    loader: { '.css': 'empty' },
    plugins: [thirdParty],
    outdir: 'unwritten',
    write: false,
    metafile: true,
    logLevel: 'silent',
  });
  // turbo.json has the root's manifest in every key.
  return Object.keys(metafile.inputs).filter((path) => path !== 'package.json');
}

function covers(t, id, files) {
  t.not(tasks.get(id).command, '<NONEXISTENT>', `${id} has a script`);
  const inputs = new Set(inputsOf(id));
  t.strictSame(
    files.filter((file) => !inputs.has(file)),
    [],
    `${id} has its inputs in turbo.json`,
  );
}

t.test("a workspace's tasks cover what it imports", async (t) => {
  for (const { directory, name } of workspaces) {
    // As text, since a bundler drops the import of a type.
    const source = find(`${directory}/src/**/*.{ts,tsx}`);
    const named = source.flatMap((file) => readFileSync(join(ROOT, file), 'utf8').match(/(?<=from ')@sallyport\/\w+/g));
    const imported = workspaces.filter((other) => named.includes(other.name));
    covers(t, `${name}#typecheck`, [...source, ...imported.flatMap((other) => find(`${other.directory}/src/**/*.ts`))]);

    const tests = find(`${directory}/test/**/*.js`);
    if (tests.length > 0) covers(t, `${name}#test`, await withImports([...tests, 'scripts/test.js']));
  }
});

t.test("the root's tasks cover what they import", async (t) => {
  const source = find('services/{cli,gateway}/src/**/*.ts');
  covers(t, '//#bundle', await withImports([...source, 'scripts/bundle.js']));
  covers(t, '//#test:e2e', await withImports(find('test/**/*.js')));
});

t.test('a workspace is not tested again for a change that it cannot see', async (t) => {
  t.notOk(inputsOf('@sallyport/audit#test').some((path) => /^(services|packages\/policy)\//.test(path)));
});

/** A checkout without git, whose one workspace has the given test script. `test()` says if the script ran, and how. */
function checkout(t, script) {
  const root = tempDir(t);
  for (const path of ['bin', 'scripts', 'test/support', '.taprc', 'package.json'])
    cpSync(join(ROOT, path), join(root, path), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(root, 'node_modules'));
  const files = {
    'package-lock.json': JSON.stringify({ lockfileVersion: 3, packages: {} }),
    // The root's tasks name workspaces, which must exist.
    'turbo.json': readFileSync(join(ROOT, 'turbo.json'), 'utf8').replace(/"@sallyport\/\w+#/g, '"one#'),
    'packages/one/package.json': JSON.stringify({ name: 'one', type: 'module', scripts: { test: script } }),
    'packages/one/test/one.test.js': "import t from 'tap'; t.pass();",
    'run.js': `
      import { runTasks } from './scripts/turbo.js';
      process.env.RUNNER_PID = process.pid;
      process.exitCode = await runTasks(['test']);`,
  };
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  }
  const outerRun = Object.keys(process.env).filter((name) => /^(_?TAP|TURBO_|npm_|NODE_OPTIONS$|CI$)/.test(name));
  const clean = Object.fromEntries(outerRun.map((name) => [name, undefined]));
  // As the host's Node, this one saves the copy from installing its own.
  const PATH = `${dirname(process.execPath)}:${process.env.PATH}`;
  async function test(env) {
    const { code, stdout } = await run(process.execPath, ['run.js'], { cwd: root, env: { ...clean, PATH, ...env } });
    return { code, ran: stdout.includes('cache miss'), stdout };
  }
  return { test, testFile: join(root, 'packages/one/test/one.test.js') };
}

t.test('a pass is replayed only with the same files and settings', async (t) => {
  const { test, testFile } = checkout(t, 'true');
  t.has(await test(), { code: 0, ran: true });
  t.has(await test(), { code: 0, ran: false });
  t.has(await test({ CI: 'true' }), { ran: true });
  t.has(await test({ SALLYPORT_FUZZ_SEED: 'another' }), { ran: true });
  appendFileSync(testFile, '// edited');
  t.has(await test(), { ran: true });
});

t.test('a pass is not kept if its files changed during the run', async (t) => {
  const { test, testFile } = checkout(t, 'echo // edited >> test/one.test.js');
  const original = readFileSync(testFile);
  t.has(await test(), { code: 0, ran: true });
  writeFileSync(testFile, original);
  t.has(await test(), { code: 0, ran: true });
});

t.test('a skipped test fails its task, so that it is not cached', async (t) => {
  const { test, testFile } = checkout(t, 'node ../../scripts/test.js packages/one');
  appendFileSync(testFile, "t.pass('copies', { skip: 'needs a peer' });");
  t.match(await test(), { code: 1, stdout: '1 passed, 0 failed, 1 skipped' });
});

t.test('an interrupted run fails, and is not cached', async (t) => {
  const { test } = checkout(t, 'kill -TERM "$RUNNER_PID" && exec sleep 600');
  t.has(await test(), { code: 1, ran: true });
  t.has(await test(), { code: 1, ran: true });
});

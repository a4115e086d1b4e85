// scripts/bundle.js and dist.js on a tree of stand-ins, small enough to say exactly what belongs in each output.
import { cpSync, linkSync, mkdirSync, readFileSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { ROOT } from '../../scripts/checkout.js';
import { run, tempDir } from '../support/processes.js';

const TREE = {
  'packages/ssh/package.json': JSON.stringify({ sideEffects: false, exports: { 'sallyport-source': './index.ts' } }),
  'packages/ssh/index.ts': `
    import { z } from 'zod';
    export const forWorker = (): string => 'for the worker';
    export const forCommand = (): string => z.string().parse('for the command');`,
  'services/cli/src/main.ts': "await import('./serve.ts');",
  'services/cli/src/serve.ts': "import { forCommand } from '@sallyport/ssh'; console.log(forCommand());",
  'services/gateway/src/worker/thread.ts': "import { forWorker } from '@sallyport/ssh'; console.log(forWorker());",
  'services/gateway/src/store-thread/thread.ts': "console.log('store');",
  'services/gateway/src/screen-thread/thread.ts': "console.log('screen');",
  'services/gateway/src/control/policy/thread.ts': "console.log('policy');",
  'services/console/dist/.files.json': '["index.html"]',
  'services/console/dist/of-another-build.js': '',
  'services/console/dist/index.html': '<!doctype html>',
  'dist/cli.js': 'in use',
  'dist/left-over.js': '',
};

async function bundle(t, changes) {
  const root = tempDir(t);
  for (const path of ['bin', 'scripts', 'package.json'])
    cpSync(join(ROOT, path), join(root, path), { recursive: true });
  for (const [path, text] of Object.entries({ ...TREE, ...changes })) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  }
  mkdirSync(join(root, 'node_modules/@sallyport'), { recursive: true });
  symlinkSync(join(root, 'packages/ssh'), join(root, 'node_modules/@sallyport/ssh'));
  for (const name of ['esbuild', 'kysely', 'zod'])
    symlinkSync(join(ROOT, 'node_modules', name), join(root, 'node_modules', name));
  linkSync(join(root, 'dist/cli.js'), join(root, 'opened-before'));
  const script = (name) => run(process.execPath, [join(root, 'scripts', name)]);
  const bundled = await script('bundle.js');
  return { ...(bundled.code === 0 ? await script('dist.js') : bundled), dist: join(root, 'dist') };
}

t.test('dist/ is flat and lazy, and a thread carries only what it uses', async (t) => {
  const { code, stderr, dist } = await bundle(t);
  t.strictSame({ code, stderr }, { code: 0, stderr: '' });
  const names = readdirSync(dist, { recursive: true }).map((name) => name.replace(/-[A-Z0-9]{8}\./, '.'));
  t.strictSame(names.sort(), [
    'cli-serve.js',
    'cli.js',
    'console',
    'console/index.html',
    'licenses.txt',
    'policy-thread.js',
    'screen-thread.js',
    'session-worker.js',
    'store-thread.js',
  ]);
  t.equal(readFileSync(join(dist, '../opened-before'), 'utf8'), 'in use', 'a file is replaced, not written over');
  t.notMatch(readFileSync(join(dist, 'cli.js'), 'utf8'), /zod|for the/);
  t.notMatch(readFileSync(join(dist, 'session-worker.js'), 'utf8'), /zod|for the command/);
  t.has(await run(process.execPath, [join(dist, 'cli.js')]), { stdout: 'for the command\n' });
  t.has(await run(process.execPath, [join(dist, 'session-worker.js')]), { stdout: 'for the worker\n' });
});

t.test('an import that an installed copy would lack fails the build', async (t) => {
  const { code, stderr } = await bundle(t, { 'services/cli/src/serve.ts': "import 'tap';" });
  t.equal(code, 1);
  t.match(stderr, 'tap is not among the dependencies');
});

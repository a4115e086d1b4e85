// Bundles the command and its threads with the workspace packages, and adds the built console. The result is one file,
// which turbo caches and scripts/dist.js unpacks.
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join, relative } from 'node:path';
import { build } from 'esbuild';
import { PINNED_VERSION } from '../bin/runtime.js';
import { BUNDLE, ROOT, fail } from './checkout.js';

const ENTRY_POINTS = {
  cli: 'services/cli/src/main.ts',
  'policy-thread': 'services/gateway/src/control/policy/thread.ts',
  'screen-thread': 'services/gateway/src/screen-thread/thread.ts',
  'session-worker': 'services/gateway/src/worker/thread.ts',
  'store-thread': 'services/gateway/src/store-thread/thread.ts',
};
const DIST = join(ROOT, 'dist');
const CONSOLE = join(ROOT, 'services/console/dist');
/** Each is hundreds of small modules, and loading those one by one slows a node's start. */
const BUNDLED = ['kysely', 'zod'];

const { dependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

/** Leaves all other packages to npm, and refuses one that an installed copy would not have. */
const thirdParty = {
  name: 'third-party',
  setup(bundler) {
    bundler.onResolve({ filter: /^[^./#]/ }, ({ path, kind }) => {
      if (kind === 'entry-point' || path.startsWith('@sallyport/')) return undefined;
      const [name] = /^(@[^/]+\/)?[^/]+/.exec(path);
      if (BUNDLED.includes(name)) return undefined;
      // The Node that runs this may be too old to know node:sqlite.
      if (!path.startsWith('node:') && !isBuiltin(path) && !Object.hasOwn(dependencies, name)) {
        return { errors: [{ text: `${name} is not among the dependencies in the root package.json` }] };
      }
      // With no side effects, an import is dropped once the code that used it has been.
      return { path, external: true, sideEffects: false };
    });
  },
};

/** Each entry point is bundled alone: a shared chunk would make every thread load what any of them uses. */
async function bundle([name, entryPoint]) {
  const { outputFiles } = await build({
    absWorkingDir: ROOT,
    entryPoints: { [name]: entryPoint },
    outdir: DIST,
    chunkNames: `${name}-[name]-[hash]`,
    bundle: true,
    splitting: true,
    // Each thread keeps the text in memory. Names stay, for stack traces.
    minifyWhitespace: true,
    lineLimit: 120,
    format: 'esm',
    platform: 'node',
    target: `node${PINNED_VERSION}`,
    conditions: ['sallyport-source'],
    plugins: [thirdParty],
    write: false,
  }).catch(() => fail(`Could not bundle ${entryPoint}`));
  return outputFiles.map(({ path, contents }) => [relative(DIST, path), Buffer.from(contents)]);
}

/** Only those that its build lists. turbo restores a build on top of the files that another left. */
function consoleFiles() {
  const list = join(CONSOLE, '.files.json');
  if (!existsSync(list)) fail('The console is not built. Run "npm run build".');
  return JSON.parse(readFileSync(list, 'utf8')).map((file) => [`console/${file}`, readFileSync(join(CONSOLE, file))]);
}

function licences() {
  const texts = BUNDLED.map(
    (name) => `${name}\n\n${readFileSync(join(ROOT, 'node_modules', name, 'LICENSE'), 'utf8')}`,
  );
  return ['licenses.txt', Buffer.from(`These packages are bundled here.\n\n${texts.join('\n')}`)];
}

const bundles = await Promise.all(Object.entries(ENTRY_POINTS).map(bundle));
const files = [...bundles.flat(), ...consoleFiles(), licences()];
const encoded = Object.fromEntries(files.map(([path, contents]) => [path, contents.toString('base64')]));

mkdirSync(dirname(BUNDLE), { recursive: true });
writeFileSync(`${BUNDLE}.${process.pid}`, JSON.stringify(encoded));
renameSync(`${BUNDLE}.${process.pid}`, BUNDLE);

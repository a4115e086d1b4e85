// A user's machine, as near as a test gets: a copy of the sources, and the host's own Node and npm.
import { cpSync, existsSync, symlinkSync } from 'node:fs';
import { basename, delimiter, dirname, join, relative } from 'node:path';
import { ROOT } from '../../scripts/checkout.js';
import { hostPath, olderHostNode } from '../support/host-node.js';
import { runOk, tempDir } from '../support/processes.js';

const NPM_TIMEOUT_MS = 540_000;
const GENERATED = new Set(['node_modules', 'dist', '.git', '.runtime', '.tap', '.turbo']);
/** What `npm test` and tap put into the environment about this checkout. Settings such as the registry stay. */
const ABOUT_THIS_CHECKOUT = /^(npm_config_(.*prefix|loglevel)|npm_(?!config_).*|NODE|NODE_OPTIONS|INIT_CWD|_?TAP.*)$/;

const hostNode = olderHostNode();

export const hostEnv = {
  ...Object.fromEntries(
    Object.keys(process.env)
      .filter((name) => ABOUT_THIS_CHECKOUT.test(name))
      .map((name) => [name, undefined]),
  ),
  PATH: [...(hostNode ? [dirname(hostNode)] : []), hostPath()].join(delimiter),
  // An installed package on an old Node has nothing but the npm copy, and these tests prove that last resort.
  SALLYPORT_NO_NPM_NODE: undefined,
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_update_notifier: 'false',
};

/** As `hostEnv`, with no micromamba or other program on the PATH than Node, npm and the shell for npm's scripts. */
export function npmAloneEnv(t) {
  const PATH = tempDir(t);
  for (const name of ['node', 'npm', 'sh']) {
    const candidates = hostEnv.PATH.split(delimiter).map((directory) => join(directory, name));
    symlinkSync(candidates.find(existsSync), join(PATH, name));
  }
  return { ...hostEnv, PATH };
}

/** Runs the host's npm, and gives its standard output. */
export function npm(cwd, ...args) {
  return runOk('npm', args, { cwd, env: hostEnv, timeout: NPM_TIMEOUT_MS });
}

/** What a fresh clone holds, uncommitted edits included. Building there leaves the checkout alone for other tests. */
export function copySources(t) {
  const copy = join(tempDir(t), 'sallyport');
  const isSource = (path) => !GENERATED.has(basename(path)) && relative(ROOT, path) !== 'data';
  cpSync(ROOT, copy, { recursive: true, filter: (path) => path === ROOT || isSource(path) });
  return copy;
}

/** Packs a directory and gives the tarball with the paths in it. */
export async function pack(t, directory, ...flags) {
  const destination = tempDir(t);
  const report = JSON.parse(await npm(directory, 'pack', '--json', '--pack-destination', destination, ...flags));
  const [{ filename, files }] = Object.values(report);
  return { tarball: join(destination, filename), paths: files.map((file) => file.path) };
}

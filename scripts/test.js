// `npm test [-- FILES OR DIRECTORIES]`: sets up whatever is missing, runs tap, and ends with "N passed, N failed, N skipped".
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, readdirSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { olderHostNode } from '../test/support/host-node.js';
import { CONDA_PEERS, findProgram, inCi, installLine, isFromDebian, missingPeers } from '../test/support/peers.js';
import { ROOT, fail, prepare, step } from './checkout.js';

const TAP = join(ROOT, 'node_modules/tap/dist/esm/run.mjs');
const isRoot = process.getuid() === 0;
const mayInstall = isRoot || inCi();

function installDebianPeers() {
  const missing = missingPeers().filter(isFromDebian);
  if (missing.length === 0 || !mayInstall || findProgram('apt-get') === undefined) return;
  const [command, ...rest] = [...(isRoot ? [] : ['sudo', '-n']), 'sh', 'scripts/install-peers.sh', ...missing];
  step(`Installing ${missing.join(', ')}`, command, rest);
}

function installCondaPeers() {
  if (!mayInstall || findProgram('micromamba') === undefined) return;
  for (const peer of missingPeers(Object.keys(CONDA_PEERS)))
    step(`Installing ${peer}`, 'micromamba', CONDA_PEERS[peer]);
}

/** tap comes built with its TypeScript plugin, which .taprc turns off because it crashes with TypeScript 7. */
function buildTap({ node, env }) {
  const built = join(ROOT, 'node_modules/@tapjs/test/test-built');
  const current =
    existsSync(join(built, 'node_modules')) &&
    !readFileSync(join(built, 'dist/esm/index.js'), 'utf8').includes('@tapjs/typescript');
  if (!current) step('Building tap', node, [TAP, 'build'], env);
}

/** Given a directory, tap would run its support modules as tests too. */
function expandDirectory(argument) {
  const path = resolve(ROOT, argument);
  if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return [argument];
  const tests = readdirSync(path, { recursive: true }).filter((name) => /^(?!.*node_modules).*\.test\.js$/.test(name));
  return tests.length > 0 ? tests.map((name) => join(path, name)) : fail(`There is no *.test.js file in ${argument}`);
}

const args = process.argv.slice(2).flatMap(expandDirectory);
const hostNode = olderHostNode();
const { node, env } = prepare();
installDebianPeers();
installCondaPeers();
buildTap({ node, env });

// Imported only now, since it needs a dependency.
const { reportTap } = await import('./tap-report.js');
const tap = spawn(node, [TAP, 'run', '--reporter=tap', ...args], {
  cwd: ROOT,
  // Tests start hundreds of processes from the source, and each would strip its types anew.
  env: { NODE_COMPILE_CACHE: join(ROOT, 'node_modules/.cache/node'), ...env, SALLYPORT_HOST_NODE: hostNode },
  stdio: ['ignore', 'pipe', 'inherit'],
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => tap.kill(signal));
const [{ passed, failed, skipped }, [status]] = await Promise.all([
  reportTap(tap.stdout, console.log),
  once(tap, 'close'),
]);

const missing = missingPeers();
if (skipped > 0 && missing.length > 0) console.log(`To install the missing peers: ${installLine(missing)}`);
if (skipped > 0 && inCi()) console.log('In CI, a skipped test fails the run.');
// A runner that died, or found no test, must not read as "0 failed".
const runnerFailed = failed === 0 && (status !== 0 || passed + skipped === 0);
if (runnerFailed) console.log(`tap ended with ${tap.signalCode ?? `status ${status}`} after ${passed} assertions.`);
console.log(`${passed} passed, ${runnerFailed ? 1 : failed} failed, ${skipped} skipped`);
process.exitCode = failed > 0 || runnerFailed || (skipped > 0 && inCi()) ? 1 : 0;

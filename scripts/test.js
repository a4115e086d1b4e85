// `npm test [-- FILES OR DIRECTORIES]`: sets up whatever is missing, runs tap, and ends with "N passed, N failed, N skipped".
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { olderHostNode } from '../test/support/host-node.js';
import { inCi, installLine, missingPeers } from '../test/support/peers.js';
import { ROOT, fail, prepare, runtime } from './checkout.js';
import { TAP, buildTap, installPeers } from './test-setup.js';

/** As a task of turbo, this finds the build done, and its success is cached. */
const isTask = process.env.TURBO_HASH !== undefined;
// What the tests start is no task.
delete process.env.TURBO_HASH;

/** Given a directory, tap would run its support modules as tests too. */
function expandDirectory(argument) {
  const path = resolve(ROOT, argument);
  if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return [argument];
  const tests = readdirSync(path, { recursive: true }).filter((name) => /^(?!.*node_modules).*\.test\.js$/.test(name));
  return tests.length > 0 ? tests.map((name) => join(path, name)) : fail(`There is no *.test.js file in ${argument}`);
}

const args = process.argv.slice(2).flatMap(expandDirectory);
const hostNode = olderHostNode();
const { node, env } = isTask ? runtime() : prepare();
if (!isTask) installPeers();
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

const missing = skipped > 0 ? missingPeers() : [];
if (missing.length > 0) console.log(`To install the missing peers: ${installLine(missing)}`);
// turbo would replay a success even after the cause of the skip has gone.
const skipFails = skipped > 0 && (inCi() || isTask);
if (skipFails) console.log(`${inCi() ? 'In CI' : 'Under turbo'}, a skipped test fails the run.`);
// A runner that died, or found no test, must not read as "0 failed".
const runnerFailed = failed === 0 && (status !== 0 || passed + skipped === 0);
if (runnerFailed) console.log(`tap ended with ${tap.signalCode ?? `status ${status}`} after ${passed} assertions.`);
console.log(`${passed} passed, ${runnerFailed ? 1 : failed} failed, ${skipped} skipped`);
process.exitCode = failed > 0 || runnerFailed || skipFails ? 1 : 0;

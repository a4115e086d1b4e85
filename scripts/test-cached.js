// `npm run test:cached [-- TURBO FLAGS]`: runs each workspace's tests and those under test/ as tasks of turbo, which
// leaves out a task that has passed with the same inputs.
import { realpathSync, statSync } from 'node:fs';
import { olderHostNode } from '../test/support/host-node.js';
import { missingPeers } from '../test/support/peers.js';
import { install, runtime } from './checkout.js';
import { installPeers } from './test-setup.js';
import { runTasks } from './turbo.js';

const DEBIAN_PACKAGES = '/var/lib/dpkg/status';

/** What a result depends on outside the checkout: the user, the versions of Node, and the peers. */
function describeHost() {
  const programs = [runtime().node, olderHostNode()].filter(Boolean).map((node) => realpathSync(node));
  const changed = [...programs, DEBIAN_PACKAGES].map((path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs);
  return JSON.stringify({ user: process.getuid(), programs, changed, missing: missingPeers() });
}

install();
installPeers();
// turbo.json makes every SALLYPORT_* variable a part of a test's key.
process.env.SALLYPORT_TEST_HOST = describeHost();
process.exitCode = await runTasks(['test', 'test:e2e', '--continue=dependencies-successful', ...process.argv.slice(2)]);

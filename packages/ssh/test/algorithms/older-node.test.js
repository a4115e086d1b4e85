// Older runtimes take other paths: JWK import, noble's Poly1305 and ML-KEM, and DH on the calling thread.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { build } from 'esbuild';
import t from 'tap';
import { olderHostNode } from '../../../../test/support/host-node.js';
import { inCi } from '../../../../test/support/peers.js';

const node = olderHostNode();
const MISSING = 'needs an older Node on the PATH, or named in SALLYPORT_HOST_NODE';
const skip = !node && !inCi() && MISSING;
const suites = readdirSync(import.meta.dirname).filter(
  (file) => file.endsWith('.test.js') && file !== basename(import.meta.filename),
);

t.test('the algorithm suites pass on an older Node', { skip }, async (t) => {
  if (!node) return t.fail(MISSING);
  // Inside the project, so that the bundles find their packages.
  const outdir = t.testdir();
  const entryPoints = suites.map((file) => join(import.meta.dirname, file));
  await build({ entryPoints, outdir, bundle: true, platform: 'node', format: 'esm', packages: 'external' });
  for (const file of suites) {
    const { status, stdout, stderr } = spawnSync(node, [join(outdir, file)], { encoding: 'utf8', env: {} });
    t.equal(status, 0, file, { failures: stdout.match(/^\s*not ok.*/gm), stderr });
    t.match(stdout, /^ok 1 /m, 'and it ran');
  }
});

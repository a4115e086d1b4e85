// The closing line of `npm test` is only worth as much as its counts, so they are checked against tap's real runner.
import { cpSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import t from 'tap';
import { ROOT } from '../../scripts/checkout.js';
import { reportTap } from '../../scripts/tap-report.js';
import { run, tempDir } from '../support/processes.js';

const NEEDS_RSYNC = `
  const { PEERS, needs } = await import('${join(ROOT, 'test/support/peers.js')}');
  PEERS.rsync = () => false;
  t.test('copies', async (t) => void (needs(t, 'rsync') && t.pass()));
`;
const FILES = {
  passes: `t.pass(); t.test('outer', async (t) => t.test('inner', async (t) => void (t.pass(), t.pass())));`,
  fails: `t.test('sums', async (t) => void (t.pass(), t.equal(1 + 1, 3, 'adds')));`,
  crashes: `t.pass(); setTimeout(() => process.kill(process.pid, 'SIGKILL'));`,
  'lacks-peer': `process.env.CI = ''; ${NEEDS_RSYNC}`,
  'lacks-peer-in-ci': `process.env.CI = 'true'; ${NEEDS_RSYNC}`,
  'skips-all': `t.plan(0, 'not today');`,
};

t.test('counts passes, failures, crashes and skips', async (t) => {
  const dir = tempDir(t);
  symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'));
  cpSync(join(ROOT, '.taprc'), join(dir, '.taprc'));
  writeFileSync(join(dir, 'package.json'), '{}');
  for (const [name, text] of Object.entries(FILES))
    writeFileSync(join(dir, `${name}.mjs`), `import t from 'tap'; ${text}`);
  const outerRun = Object.keys(process.env).filter((name) => /^_?TAP/.test(name));
  const { stdout } = await run(
    process.execPath,
    [join(ROOT, 'node_modules/tap/dist/esm/run.mjs'), '-Rtap', ...Object.keys(FILES).map((name) => `${name}.mjs`)],
    { cwd: dir, env: Object.fromEntries(outerRun.map((name) => [name, undefined])) },
  );

  let report = '';
  const counts = await reportTap(Readable.from([stdout], { objectMode: false }), (line) => (report += `${line}\n`));
  t.strictSame(counts, { passed: 5, failed: 3, skipped: 2 }, 'counts', { report });
  t.match(report, /^ok +passes.mjs \(3 passed/m);
  t.match(report, /^FAIL fails.mjs > sums > adds\n[^]*-3\n +\+2/m);
  t.match(report, /^FAIL crashes.mjs\n[^]*SIGKILL/m);
  t.match(report, /^SKIP lacks-peer.mjs > copies.*apt-get install .*rsync$/m);
  t.match(report, /^FAIL lacks-peer-in-ci.mjs > copies > copies needs rsync/m);
  t.match(report, /^SKIP skips-all.mjs: not today/m);
});

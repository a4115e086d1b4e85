import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ROOT } from '../../../../scripts/checkout.js';
import { withGenerated } from '../../../../scripts/statecharts.js';
import { knownHostLines } from '../../../../test/support/openssh.js';
import { needs } from '../../../../test/support/peers.js';
import { run, tempDir } from '../../../../test/support/processes.js';
import { HOST, realServer } from '../client/real-server.js';
import { interopTables } from '../interop/table.js';
import { userKey } from '../support/pair.js';

const MANUAL = join(ROOT, 'docs/library.md');
const README = join(ROOT, 'packages/ssh/README.md');

t.setTimeout(300_000);

t.test('the tables show what the matrix confirmed', async (t) => {
  const current = withGenerated(readFileSync(MANUAL, 'utf8'), 'interop', interopTables());
  if (t.writeSnapshot) writeFileSync(MANUAL, current);
  t.equal(readFileSync(MANUAL, 'utf8'), current, 'if not, run this file with TAP_SNAPSHOT=1');
});

t.test('each example prints what its comments say', { timeout: 300_000 }, async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server')) return;
  const sshd = await realServer(t);
  const home = tempDir(t);
  mkdirSync(join(home, '.ssh'));
  writeFileSync(join(home, '.ssh/id_ed25519'), userKey.export());
  writeFileSync(join(home, '.ssh/known_hosts'), knownHostLines(sshd).join('\n'));
  writeFileSync(join(home, 'package.json'), '{ "type": "module" }');
  symlinkSync(join(ROOT, 'node_modules'), join(home, 'node_modules'));
  const env = { HOME: home, SSH_HOST: HOST, SSH_PORT: sshd.port, SSH_USER: sshd.login };

  for (const page of [MANUAL, README]) {
    const examples = [...readFileSync(page, 'utf8').matchAll(/^```js\n([^]*?)^```/gm)].map(([, code]) => code);
    t.ok(examples.length > 0);
    for (const [index, code] of examples.entries()) {
      const file = /^\/\/ (\S+\.js)\n/.exec(code)?.[1] ?? 'example.js';
      writeFileSync(join(home, file), code);
      const stdout = [...code.matchAll(/\/\/ → (.*\n)/g)].map(([, line]) => line).join('');
      const result = await run(process.execPath, ['--conditions=sallyport-source', file], { cwd: home, env });
      t.strictSame(result, { code: 0, signal: null, stdout, stderr: '' }, `example ${index + 1}`);
    }
  }
});

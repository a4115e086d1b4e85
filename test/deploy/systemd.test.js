import { join } from 'node:path';
import t from 'tap';
import { ROOT } from '../../scripts/checkout.js';
import { runCli } from '../support/gateway.js';
import { needs } from '../support/peers.js';
import { run, tempDir } from '../support/processes.js';
import { readShipped, writeChanged } from './files.js';

/** On systemd's scale from 0 to 100, where a unit without hardening has 96. */
const MAX_EXPOSURE = 20;

/** The unit finds `sallyport` where a global install puts it. */
const COMMAND = ['ExecStart=sallyport', `ExecStart="${join(ROOT, 'bin/sallyport.js')}"`];
const analyze = (t, args, ...changes) =>
  run('systemd-analyze', [...args, writeChanged(tempDir(t), 'deploy/systemd/sallyport.service', COMMAND, ...changes)]);

t.setTimeout(600_000);

t.test('systemd-analyze verify', async (t) => {
  if (!needs(t, 'systemd')) return;
  // A mistyped key is only a warning. The host's other units may have their own.
  const verify = async (...changes) => {
    const { code, stderr } = await analyze(t, ['verify', '--man=no'], ...changes);
    return { code, remarks: stderr.split('\n').filter((line) => line.includes('sallyport')) };
  };
  t.strictSame(await verify(), { code: 0, remarks: [] }, 'has no remark');
  t.match((await verify(['ProtectHome=', 'ProtectHomes='])).remarks, [/ProtectHomes/], 'and would have one');

  const dropIn = readShipped('deploy/systemd/sealing-key.conf');
  const withDropIn = (text) => verify(['[Install]', `${text}\n[Install]`]);
  for (const text of [dropIn, dropIn.replace(/^Load.*\n/m, '').replace('#Load', 'Load')]) {
    t.strictSame(await withDropIn(text), { code: 0, remarks: [] }, /^Load\w+/m.exec(text)[0]);
  }
});

t.test('systemd-analyze security', async (t) => {
  if (!needs(t, 'systemd')) return;
  const args = ['security', '--offline=true', `--threshold=${MAX_EXPOSURE}`];
  t.has(await analyze(t, args), { code: 0 }, 'rates the unit as confined');
  t.has(await analyze(t, args, ['CapabilityBoundingSet=CAP_NET_BIND_SERVICE', '']), { code: 1 }, 'unlike a looser one');
});

t.test("the unit's configuration is valid", async (t) => {
  const load = (...changes) =>
    runCli(['algorithms', '--config', writeChanged(tempDir(t), 'deploy/systemd/sallyport.yaml', ...changes)]);
  t.has(await load(), { code: 0 });
  t.match(await load(['listen:', 'listens:']), { code: 1, stderr: /listens/ });
});

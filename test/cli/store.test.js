import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { runCli, startGateway } from '../support/gateway.js';
import { needs } from '../support/peers.js';
import { startPostgres } from '../support/postgres.js';
import { tempDir } from '../support/processes.js';
import { startScene } from './scene.js';

if (needs(t, 'openssh-client', 'openssh-server')) {
  const { gateway, ssh } = await startScene(t);
  await ssh(['alice+web1@gw', 'echo kept']);
  await gateway.waitForEvent({ type: 'session.end' });
  const events = await gateway.audit();
  const authority = async (node) => (await node.api('GET', '/v1/authority')).body.trusted;
  const keys = await authority(gateway);

  async function checkSame(t, node) {
    t.same((await node.audit()).slice(0, events.length), events, 'the events are kept');
    t.same(await authority(node), keys, 'and the keys');
    t.match(await node.cli(['audit', 'verify']), { code: 0, stdout: /1 recording/ });
    t.match(await node.cli(['recordings', 'search', 'kept']), { stdout: /alice/ });
    t.has(await node.cli(['target', 'test', 'web1']), { code: 0 });
  }

  t.test('backup and restore', async (t) => {
    const dir = tempDir(t);
    const [backup, dataDir, wrongKey] = ['backup.db', 'data', 'wrong.key'].map((name) => join(dir, name));
    t.match(await gateway.cli(['backup', backup]), { code: 0, stderr: /sealing key/ });
    t.has(await gateway.cli(['backup', backup]), { code: 6 });
    t.has(await gateway.cli(['backup', backup, '--force']), { code: 0 });

    const restore = (file, ...more) => runCli(['restore', file, '--data-dir', dataDir, ...more]);
    const withKey = ['--secret-key', join(gateway.dataDir, 'secret.key')];
    writeFileSync(wrongKey, '0'.repeat(64));
    t.match(await restore(backup), { code: 1, stderr: /--secret-key/ });
    t.match(await restore(backup, '--secret-key', wrongKey), { code: 1, stderr: /not the one/ });
    t.has(await restore(wrongKey, ...withKey), { code: 1 }, 'a file that is no backup');
    t.same(readdirSync(dataDir), [], 'failures leave nothing');
    t.has(await restore(backup, ...withKey), { code: 0 });
    t.has(await restore(backup, ...withKey), { code: 6 }, 'a store is never replaced');
    t.ok(existsSync(join(dataDir, 'secret.key')));
    await checkSame(t, await startGateway(t, { dataDir }));
  });

  t.test('migrate', async (t) => {
    if (!needs(t, 'postgresql')) return;
    const { url } = await startPostgres(t);
    const migrate = (...more) => runCli(['migrate', '--config', gateway.configFile, ...more]);
    t.has(await migrate(), { code: 2 });
    t.match(await migrate('--to', url), { code: 6, stderr: /running/ });
    await gateway.stop();
    t.match(await migrate('--to', url), { code: 0, stdout: /Copied \d+ rows/ });
    t.has(await migrate('--to', url), { code: 6 });
    const moved = await startGateway(t, { dataDir: gateway.dataDir, config: { database: url } });
    await checkSame(t, moved);
    t.match(await moved.cli(['backup', 'copy.db']), { code: 6, stderr: /pg_dump/ });
  });
}

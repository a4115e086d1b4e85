import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { parse } from 'yaml';
import { runCli } from '../support/gateway.js';
import { followHowTo, textsOf, withArguments } from '../support/how-to.js';
import { startMinio } from '../support/minio.js';
import { needs } from '../support/peers.js';
import { tempDir, waitFor } from '../support/processes.js';
import { PEERS, startArchiveScene } from './rig.js';

const PAGE = 'how-to/archive-recordings.md';

t.test(PAGE, { timeout: 300_000 }, async (t) => {
  if (!needs(t, ...PEERS)) return;
  const minio = await startMinio(t);
  const { url: _example, ...archive } = parse(textsOf(PAGE, 'yaml')[0]).recordings.archive;
  const env = { SALLYPORT_SECRET_KEY: undefined };
  const scene = await startArchiveScene(t, minio, { bucket: { lock: true }, archive, env });
  const { gateway, bucket } = scene;
  const backup = join(tempDir(t), 'backup.db');
  t.match(await gateway.cli(['backup', backup]), { code: 0 });

  async function restore() {
    await gateway.stop();
    const dataDir = join(tempDir(t), 'data');
    const sealing = { SALLYPORT_SECRET_KEY_FILE: join(gateway.dataDir, 'secret.key') };
    t.match(await runCli(['restore', backup, '--data-dir', dataDir], { env: sealing }), { code: 0 });
    const config = { ...JSON.parse(readFileSync(gateway.configFile)), dataDir };
    await scene.again({
      config,
      dataDir,
      env: { ...minio.env, ...env, ...sealing, SALLYPORT_ADMIN_TOKEN: gateway.token },
    });
  }

  const config = scene.configFor({ hosts: { 'gw.example': { HostName: '127.0.0.1', Port: gateway.sshPort } } });
  await waitFor(async () => (await bucket.versions('checkpoints/')).length > 0);
  await followHowTo(t, PAGE, {
    gateway,
    replace: { 's3://acme-audit/gateway': bucket.url, '0199c1f2': /[0-9a-f-]{8,}/ },
    shells: { alice: { programs: { ssh: withArguments('ssh', '-F', config) } } },
    before: {
      'See it move': () => gateway.waitForEvent({ type: 'recording.end' }),
      'After you restore a backup': restore,
    },
    fails: [/verify --json/],
  });
});

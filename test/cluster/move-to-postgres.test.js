import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { runCli, startGateway } from '../support/gateway.js';
import { needs } from '../support/peers.js';
import { startPostgres } from '../support/postgres.js';
import { runOk } from '../support/processes.js';
import { startScene } from '../support/scene.js';

t.setTimeout(600_000);

if (needs(t, 'openssh-client', 'openssh-server', 'postgresql')) {
  const [postgres, scene] = await Promise.all([startPostgres(t), startScene(t)]);
  const { gateway: single } = scene;
  const migrate = () => runCli(['migrate', '--config', single.configFile, '--to', postgres.url]);
  const env = { SALLYPORT_SECRET_KEY: readFileSync(join(single.dataDir, 'secret.key'), 'utf8') };
  const ssh = { listen: `127.0.0.1:${single.sshPort}` };

  await scene.ssh(['-tt', 'proxied', 'echo before the move']);
  await single.waitForEvent({ type: 'session.end' });
  const { token } = (await single.api('POST', '/v1/tokens', { name: 'bob', role: 'auditor' })).body;
  const checkpoint = (await single.api('POST', '/v1/audit/checkpoint')).body;
  const events = await single.audit();
  const [{ id }] = (await single.api('GET', '/v1/recordings')).body.items;
  const recording = (await single.api('GET', `/v1/recordings/${id}`)).body;

  /** Starts a node on the old one's port, so that the client's known_hosts must still hold. */
  async function checkCarriedOver(t, database) {
    const node = await startGateway(t, { env, config: { database, ssh, workers: 1 } });
    t.strictSame((await node.audit()).slice(0, events.length), events, 'every event is as it was');
    t.equal(
      (await node.api('GET', `/v1/recordings/${id}`, undefined, { token })).body,
      recording,
      'token and recording',
    );
    t.has((await node.api('GET', '/v1/recordings?q=before+the+move')).body.items, [{ id }], 'search');
    t.has(await scene.ssh(['proxied', 'echo after']), { code: 0, stdout: 'after\n' }, 'policy, host key and user CA');
    const verdict = await node.api('POST', '/v1/audit/verify', { checkpoint, publicKey: scene.authority.auditKey });
    t.has(verdict.body, { ok: true }, 'the chain goes on from the old checkpoint');
  }

  t.test('the store of a running node is not moved', async (t) => {
    const { code, stderr } = await migrate();
    t.not(code, 0);
    t.match(stderr, /stop/i);
  });

  t.test('one command moves SQLite to PostgreSQL', async (t) => {
    await single.stop();
    t.has(await migrate(), { code: 0 });
    await checkCarriedOver(t, postgres.url);
    t.match(await migrate(), { code: /^[1-9]/, stderr: /empty/ }, 'a second move overwrites nothing');
  });

  t.test('pg_dump and the sealing key restore it', async (t) => {
    const [dump, restored] = [join(scene.dir, 'sallyport.dump'), await postgres.createDatabase()];
    await runOk('pg_dump', ['--format=custom', '--file', dump, postgres.url]);
    await runOk('pg_restore', ['--no-owner', '--dbname', restored, dump]);
    await checkCarriedOver(t, restored);
  });
}

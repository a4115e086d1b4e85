import * as fs from 'node:fs';
import { join } from 'node:path';
import { loadConfig } from '@sallyport/gateway';
import t from 'tap';
import { checkHost } from '../../services/cli/src/doctor/host-checks.ts';
import { readShipped } from '../deploy/files.js';
import { runCli, startGateway } from '../support/gateway.js';
import { tempDir } from '../support/processes.js';

t.test('the key is rotated, moved to a systemd credential, and restores a backup', async (t) => {
  const dir = tempDir(t);
  const gateway = await startGateway(t, { config: { workers: 1 } });
  const { dataDir } = gateway;
  const authority = async (node) => (await node.api('GET', '/v1/authority')).body.trusted;
  const keys = await authority(gateway);

  const { code, stdout } = await gateway.cli(['sealing-key', 'rotate']);
  const { from, to } = await gateway.waitForEvent({ type: 'sealingkey.rotate' });
  const oldKey = join(dataDir, `secret.key.${from}.old`);
  t.equal(code, 0);
  t.match(stdout, new RegExp(`new key ${to}[^]*Move ${oldKey}`));
  t.match((await gateway.api('POST', '/v1/audit/verify')).body, { ok: true });
  const backup = join(dir, 'backup.db');
  await gateway.cli(['backup', backup]);
  await gateway.stop();

  const [, name] = /^LoadCredential=(.*):/m.exec(readShipped('deploy/systemd/sealing-key.conf'));
  const credential = join(dir, name);
  fs.renameSync(join(dataDir, 'secret.key'), credential);
  const env = { CREDENTIALS_DIRECTORY: dir };
  const moved = await startGateway(t, { dataDir, env, config: { workers: 1 } });
  t.same(await authority(moved), keys);
  t.match(await moved.cli(['sealing-key', 'show']), { code: 0, stdout: new RegExp(`${credential} +${to} \\(current`) });
  t.match(await moved.api('POST', '/v1/sealing-key/rotate'), { status: 409, body: { detail: /no new sealing key/ } });
  await moved.stop();
  t.notOk(fs.existsSync(join(dataDir, 'secret.key')));

  const restored = join(dir, 'restored');
  const restore = (source, ...more) => runCli(['restore', backup, '--data-dir', restored, ...more], { env: source });
  t.match(await restore({ SALLYPORT_SECRET_KEY_FILE: oldKey }), { code: 1, stderr: `needs ${to}` });
  t.match(await restore(env, '--secret-key', oldKey), { code: 6, stderr: /holds another key/ });
  t.has(await restore({ SALLYPORT_SECRET_KEY_FILE: join(dir, 'new/key') }, '--secret-key', credential), { code: 0 });
  t.same(fs.readFileSync(join(dir, 'new/key')), fs.readFileSync(credential));
  t.notOk(fs.existsSync(join(restored, 'secret.key')), 'no key is put beside the database');

  // The key is refused before any connection is made.
  const migrate = ['migrate', '--data-dir', restored, '--to', `postgres:///none?host=${dir}`];
  t.match(await runCli(migrate, { env: { SALLYPORT_SECRET_KEY_FILE: oldKey } }), { code: 1, stderr: `needs ${to}` });
});

t.test('doctor says where the key lies', async (t) => {
  /** `files` maps each path to null for a file, or to the target of a link. The data directory is `data`. */
  async function findings(files, env = {}, change = () => {}) {
    const cwd = fs.realpathSync(tempDir(t));
    for (const [name, target] of Object.entries({ 'data/sallyport.db': null, ...files })) {
      const path = join(cwd, name);
      fs.mkdirSync(join(path, '..'), { recursive: true, mode: 0o700 });
      if (target) fs.symlinkSync(join(cwd, target), path);
      else fs.writeFileSync(path, '', { mode: 0o600 });
    }
    change(cwd);
    const all = await Array.fromAsync(checkHost(loadConfig({ cwd, env })));
    return all.map(({ result, check, detail, hint }) => `${result} ${check}: ${detail} ${hint}`).join('\n');
  }
  const named = { SALLYPORT_SECRET_KEY_FILE: 'etc/key' };
  const beside = /^warn sealing key: \S+ lies beside the database.*move .* set secretKeyFile/m;
  const apart = /^ok sealing key: \S+ is apart/m;

  t.match(await findings({ 'data/secret.key': null }), beside);
  t.match(await findings({ 'data/keys/key': null }, { SALLYPORT_SECRET_KEY_FILE: 'data/keys/key' }), beside);
  t.match(await findings({ 'data/key': null, 'etc/key': 'data/key' }, named), beside, 'a link to the key');
  t.match(await findings({ 'data/key': null, etc: 'data' }, named), beside, 'to its directory');
  t.match(
    await findings({ 'etc/key': null, 'etc/db': null, 'data/sallyport.db': 'etc/db' }, named),
    beside,
    'or to the database',
  );
  const hardLink = (cwd) => fs.linkSync(join(cwd, 'etc/key'), join(cwd, 'data/other'));
  t.match(await findings({ 'etc/key': null }, named, hardLink), beside, 'a hard link');
  t.match(await findings({ 'etc/key': null, 'data/secret.key': null }, named), /^warn sealing key: .*not in use/m);

  t.match(await findings({ 'etc/key': null }, named), apart);
  t.match(await findings({ 'etc/key': null, 'data/secret.key': 'etc/key' }), apart, 'only a link is beside it');
  t.match(await findings({}, { SALLYPORT_SECRET_KEY: '0'.repeat(64) }), apart);
  const postgres = { SALLYPORT_DATABASE: 'postgres://db.example/sallyport' };
  const noSqlite = (cwd) => fs.rmSync(join(cwd, 'data/sallyport.db'));
  t.match(await findings({ 'data/secret.key': null }, postgres, noSqlite), apart);
  t.match(await findings({ 'data/secret.key': null }, postgres), beside, 'the file that a move left behind');
  t.match(await findings({}), /^skip sealing key/m);

  const withMode = (mode) => findings({ 'etc/key': null }, named, (cwd) => fs.chmodSync(join(cwd, 'etc/key'), mode));
  t.match(await withMode(0o640), /^ok files/m);
  t.match(await withMode(0o644), /^fail files: \S+etc\/key has mode 644/m);
  t.match(await findings({}, named), /^fail files: \S+etc\/key: no such file/m);
});

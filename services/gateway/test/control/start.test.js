import { once } from 'node:events';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { generateKey } from '@sallyport/ssh';
import t from 'tap';
import { tempDir, waitFor } from '../../../../test/support/processes.js';
import { ACTOR, eventsOf, setPolicy, startNode } from './node.js';

t.test('the first start makes keys and a token, and later ones keep them', async (t) => {
  const first = await startNode(t);
  const { dataDir } = first.config;
  const token = readFileSync(first.adminTokenFile, 'utf8').trim();
  const authority = await first.keys.authority();
  t.equal(first.notReady, undefined);
  t.strictSame(first.policy.current.policy.users, []);
  await first.credentials.setTargetPassword('web1', 'the-target-password', ACTOR);
  const files = readdirSync(dataDir, { recursive: true }).map((name) => join(dataDir, name));
  t.strictSame(
    [dataDir, ...files].filter((file) => statSync(file).mode & 0o077),
    [],
    'only the owner can read',
  );
  await first.close();
  const stored = readFileSync(join(dataDir, 'sallyport.db'), 'latin1');
  t.notOk(/PRIVATE KEY|the-target-password/.test(stored), 'secrets are sealed');

  const wrongKey = { SALLYPORT_SECRET_KEY: '0'.repeat(64) };
  await t.rejects(startNode(t, { dataDir }, wrongKey), { name: 'StartupError', message: /sealing key is not the one/ });
  const second = await startNode(t, { dataDir });
  t.strictSame(await second.keys.authority(), authority);
  t.match(await second.authenticate(token), { role: 'admin' });
  await second.close();

  const third = await startNode(t, { dataDir }, { SALLYPORT_ADMIN_TOKEN: 'chosen' });
  t.match(await third.authenticate('chosen'), { role: 'admin' });
  t.equal(await third.authenticate(token), undefined, "the environment's token replaces the file's");
});

t.test('what stops a start is named', async (t) => {
  const dir = tempDir(t);
  const dataDir = join(dir, 'data');
  const junk = join(dir, 'junk');
  writeFileSync(junk, 'version: 1\nuser: {}\n');
  const taken = createServer().listen(0, '127.0.0.1');
  t.teardown(() => taken.close());
  await once(taken, 'listening');
  const cases = [
    [{ dataDir: junk }, 'store', /data directory .*junk: it is not a directory/],
    [{ ssh: { listen: `127.0.0.1:${taken.address().port}` } }, 'listen', /already in use.*ssh\.listen/],
    [{ ssh: { hostKeys: [junk] } }, 'keys', /junk: This is not a private key/],
    [{ ssh: { algorithms: { cipher: 'rot13' } } }, 'config', /ssh\.algorithms: .*rot13/],
    [{ ssh: { algorithms: { signature: 'rsa-sha2-512' } } }, 'config', /no signature algorithm fits the host keys/],
    [{ policyFile: junk }, 'policy', /junk:\nline 2/],
    [{ policyFile: join(dir, 'none') }, 'policy', /does not exist/],
    [{ audit: { syslogCa: junk } }, 'config', /syslogCa.*no PEM certificate/],
  ];
  for (const [settings, code, message] of cases) {
    await t.rejects(startNode(t, { dataDir, ...settings }), { name: 'StartupError', code, message });
  }
});

t.test('host keys can come from files', async (t) => {
  const key = await generateKey('ed25519', { comment: 'old bastion' });
  const file = join(tempDir(t), 'ssh_host_ed25519_key');
  writeFileSync(file, `\ufeff${key.export().replaceAll('\n', '\r\n')}`);
  const gateway = await startNode(t, { ssh: { hostKeys: [file] } });
  t.strictSame((await gateway.keys.authority()).trusted.hostKeys, [key.publicKey.toString()]);
  t.match(await gateway.scanHostKeys(`127.0.0.1:${gateway.address.port}`, ACTOR), [
    { fingerprint: key.publicKey.fingerprint },
  ]);
  await t.rejects(gateway.keys.rotate('hostKeys', 'begin', ACTOR), { code: 'conflict' });
});

t.test('while the store fails, a node is not ready and changes nothing; it recovers unaided', async (t) => {
  const gateway = await startNode(t);
  const database = new DatabaseSync(join(gateway.config.dataDir, 'sallyport.db'), { timeout: 30_000 });
  database.exec('begin immediate');
  await t.rejects(setPolicy(gateway, { users: { alice: {} } }), { code: 'STORE_LOCKED' });
  t.match(await waitFor(() => gateway.notReady), /STORE_/);
  t.equal(gateway.policy.current.revision, 0);
  database.close();
  await waitFor(() => !gateway.notReady);
  t.match(await eventsOf(gateway, 'store.recover'), [{ outageMs: Number }]);
  t.equal((await setPolicy(gateway, { users: { alice: {} } })).revision, 1);
});

t.test('a stored policy that this version cannot read fails closed', async (t) => {
  const gateway = await startNode(t);
  await gateway.store.policy.save({ text: 'version: 2\n' }, 'a newer node');
  t.match(await waitFor(() => gateway.notReady), /latest policy/);
  await t.rejects(startNode(t, { dataDir: gateway.config.dataDir }), {
    code: 'policy',
    message: /Revision 1.*policyFile/s,
  });
  await gateway.store.policy.save({ text: 'version: 1\n' }, 'a newer node');
  await waitFor(() => !gateway.notReady);
  t.equal(gateway.policy.current.revision, 2);
});

import { copyFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { restoreBackup } from '@sallyport/store';
import t from 'tap';
import { startSshd } from '../../../test/support/openssh.js';
import { needs } from '../../../test/support/peers.js';
import { freePort, run, tempDir } from '../../../test/support/processes.js';
import { newKeyLine } from '../../gateway/test/control/node.js';
import { startApi } from './api.js';

t.test('metrics', async (t) => {
  const { api, setPolicy } = await startApi(t, { audit: { syslog: `tcp://127.0.0.1:${await freePort()}` } });
  await setPolicy({ version: 1, users: { alice: {} } });
  await api('POST', '/v1/audit/checkpoint');
  const { body } = await api('GET', '/metrics');
  t.strictSame(body.match(/^(?!#|sallyport_).+/gm), null, 'every name starts with sallyport_');
  for (const line of ['ready 1', 'store_up 1', 'policy_revision 1', 'workers 1', 'audit_commit_seconds_count 1']) {
    t.ok(body.includes(`\nsallyport_${line}\n`), line);
  }
  if (!needs(t, 'prometheus')) return;
  t.hasStrict(await run('promtool', ['check', 'metrics'], { input: body }), { code: 0, stderr: '' });
});

t.test('the audit', async (t) => {
  const { api, audit, stream, newToken, gateway } = await startApi(t);
  const lock = (user) => api('POST', '/v1/locks', { user });
  const live = await stream('/v1/audit/stream?type=lock.*');
  await lock('a');
  const { value: first } = await live.next();
  t.match(first, { id: `${first.data.seq}`, data: { user: 'a' } });
  await lock('=b');
  const resumed = await stream('/v1/audit/stream?type=lock.*', { 'last-event-id': first.id });
  t.match((await resumed.next()).value, { data: { user: '=b' } });

  const lines = (await api('GET', '/v1/audit/export')).body.trim().split('\n').map(JSON.parse);
  t.match(lines.at(-1), { type: 'audit.checkpoint', seal: { count: lines.length } });
  t.match((await api('GET', '/v1/audit/export?format=csv&type=lock.create')).body, `"'=b"`);
  const checkpoint = (await api('POST', '/v1/audit/checkpoint')).body;
  t.match((await api('POST', '/v1/audit/verify', { checkpoint })).body, { ok: true });
  t.equal((await api('POST', '/v1/audit/verify', { checkpoint: 'junk' })).status, 400);
  t.equal((await api('POST', '/v1/audit/verify', { publicKey: 'junk' })).status, 400);
  t.match(await audit({ type: 'admin.action' }), [
    { action: 'audit.export', actor: 'node:admin', source: '127.0.0.1' },
  ]);

  const guest = await stream('/v1/audit/stream?type=none', {
    authorization: `Bearer ${await newToken('guest', 'auditor')}`,
  });
  await api('DELETE', '/v1/tokens/guest');
  t.match((await guest.next()).value, { event: 'end', data: { reason: /revoked/ } });
  await gateway.drain();
  t.match((await resumed.next()).value, { event: 'end', data: { reason: /shutting down/ } });
});

t.test('locks and certificates', async (t) => {
  const { api, setPolicy } = await startApi(t);
  await setPolicy({ version: 1, users: { alice: {} } });
  const key = await newKeyLine();
  const refused = [
    {},
    { user: 'a', target: 'b' },
    { network: '10.0.0.0/33' },
    { key: 'MD5:00' },
    { target: 'web*' },
    { user: 'a', expiresAt: '2001-01-01' },
  ];
  for (const body of refused) t.equal((await api('POST', '/v1/locks', body)).status, 400, JSON.stringify(body));
  const { body: lock } = await api('POST', '/v1/locks', { key: `restrict ${key} laptop`, expiresIn: '1h' });
  t.match(lock, { key: /^SHA256:.{43}$/, expiresAt: String });
  t.strictSame((await api('GET', '/v1/locks')).body.items, [lock]);
  t.equal((await api('DELETE', `/v1/locks/${lock.id}`)).status, 204);
  t.equal((await api('DELETE', `/v1/locks/${lock.id}`)).status, 404);

  const issue = (body) => api('POST', '/v1/certificates', { user: 'alice', key, ...body });
  t.equal((await issue({ user: 'nobody' })).status, 404);
  t.equal((await issue({ key: 'junk' })).status, 400);
  t.equal((await issue({ sourceAddresses: ['office'] })).status, 400);
  const { serial, fingerprint } = (await issue({})).body;
  t.equal(fingerprint, lock.key);
  t.equal((await api('DELETE', `/v1/certificates/${serial}?reason=lost`)).status, 204);
  t.match((await api('GET', '/v1/certificates?user=alice')).body.items, [{ serial, revokedAt: String }]);
});

t.test("a target's host keys are scanned, and its credential tested", async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server')) return;
  const { api, audit, setPolicy } = await startApi(t);
  const { userCa } = (await api('GET', '/v1/authority')).body;
  const sshd = await startSshd(t, { hostKeyTypes: ['ed25519', 'ecdsa', 'rsa'], trustedUserCa: userCa });
  const address = `127.0.0.1:${sshd.port}`;
  const scan = (where) => api('POST', '/v1/host-keys/scan', { address: where });
  const keys = (await scan(address)).body.items.map(({ key }) => key);
  t.strictSame(keys.toSorted(), sshd.hostKeys.map((line) => line.split(' ', 2).join(' ')).sort());
  t.match(keys[0], /^ssh-ed25519/);
  t.match(await scan(`127.0.0.1:${await freePort()}`), { status: 502, body: { detail: /nothing listens/ } });
  t.equal((await scan('no such host')).status, 400);

  const targets = { good: { address, hostKeys: keys }, changed: { address, hostKeys: [await newKeyLine()] } };
  await setPolicy({ version: 1, targets });
  const test = async (name) => (await api('POST', `/v1/targets/${name}/test`, { login: sshd.login })).body;
  t.match(await test('good'), { ok: true });
  t.match(await test('changed'), { ok: false, reason: 'host-key' });
  const actions = (await audit({ type: 'admin.action' })).map(({ action }) => action);
  t.strictSame(actions, ['hostkey.scan', 'hostkey.scan', 'target.test', 'target.test']);
});

t.test('a backup of a running node restores whole', async (t) => {
  const { api, gateway, setPolicy, newToken, url, token } = await startApi(t);
  await setPolicy({ version: 1, users: { alice: {} } });
  const auditor = await newToken('auditor', 'auditor');
  const response = await fetch(`${url}/v1/backup`, { method: 'POST', headers: { authorization: `Bearer ${token}` } });
  const [file, dataDir] = [join(tempDir(t), 'backup.db'), tempDir(t)];
  writeFileSync(file, await response.bytes());
  t.notMatch(readdirSync(gateway.config.dataDir).join(), 'backup', 'no copy stays behind');

  await t.rejects(restoreBackup(file, { dataDir }), { code: 'WRONG_SEALING_KEY' });
  copyFileSync(join(gateway.config.dataDir, 'secret.key'), join(dataDir, 'secret.key'));
  await restoreBackup(file, { dataDir });
  const restored = await startApi(t, { dataDir });
  t.strictSame(await restored.gateway.keys.authority(), await gateway.keys.authority());
  t.equal((await restored.api('GET', '/v1/users/alice', undefined, { token: auditor })).status, 200);
  t.match((await restored.api('POST', '/v1/audit/verify')).body, { ok: true });
  t.match((await api('GET', '/v1/nodes')).body.items, [{ state: 'running', status: { admin: url, ready: true } }]);
});

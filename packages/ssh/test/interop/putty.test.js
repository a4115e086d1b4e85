import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { needs } from '../../../../test/support/peers.js';
import { runOk } from '../../../../test/support/processes.js';
import { AlgorithmRegistry } from '../../src/index.ts';
import { HOST, SECRETS, makeKeys, registry } from './fixtures.js';
import { matrix } from './matrix.js';
import { asServer } from './ours.js';

/** Nothing stands below WARN, since a warning ends a batch run. */
const SETTINGS = {
  Protocol: 'ssh',
  Compression: 1,
  Cipher: 'aes,chacha20,aesgcm,3des,WARN',
  KEX: 'ecdh,dh-gex-sha1,dh-group18-sha512,dh-group17-sha512,dh-group16-sha512,dh-group15-sha512,dh-group14-sha1,rsa,dh-group1-sha1,WARN',
  HostKey: 'ed448,ed25519,ecdsa,rsa,dsa,WARN',
};
const FORCED_ON = 2;

async function plink(dir, { port, login, hostKey, userKey, input, rekeyBytes = '1G' }, settings) {
  const env = { HOME: dir, PUTTYDIR: dir };
  const [ppk, passwordFile] = [join(dir, 'key.ppk'), join(dir, 'password')];
  const certificate = userKey.certificateFile ? ['--certificate', userKey.certificateFile] : [];
  await runOk('puttygen', [userKey.file, ...certificate, '-O', 'private', '-o', ppk], { env });
  writeFileSync(passwordFile, SECRETS.password);
  mkdirSync(join(dir, 'sessions'), { recursive: true });
  const lines = Object.entries({ ...SETTINGS, RekeyBytes: rekeyBytes, ...settings }).map(
    (pair) => `${pair.join('=')}\n`,
  );
  writeFileSync(join(dir, 'sessions/matrix'), lines.join(''));
  const trust = ['-hostkey', hostKey.signer.publicKey.plain.fingerprint];
  const args = ['-load', 'matrix', '-batch', '-noagent', ...trust, '-i', ppk, '-pwfile', passwordFile];
  return runOk('plink', [...args, '-P', port, '-l', login, HOST, 'cat'], { input, env });
}

const client = {
  logins: ['none', 'publickey', 'password', 'two-factors'],
  rekeys: true,
  start:
    (_t, { dir }) =>
    (job) =>
      plink(dir, job),
};

matrix(t, { name: 'PuTTY', packages: ['putty-tools'], client });

t.test('the old group exchange request', async (t) => {
  if (!needs(t, 'putty-tools')) return;
  const keys = await makeKeys(t, 'nobody');
  const kex = 'diffie-hellman-group-exchange-sha256';
  const record = registry.offer().kex.get(kex);
  const requests = [];
  const chooseGroup = (sizes) => {
    requests.push(sizes);
    return record.chooseGroup(sizes);
  };
  const watching = new AlgorithmRegistry().addDefaults().add({ ...record, priority: record.priority + 1, chooseGroup });
  const [hostKey, userKey] = [keys.host['ssh-ed25519'], keys.user['ssh-ed25519']];
  const job = { login: 'publickey', hostKey, userKey, input: 'old', ours: { registry: watching, algorithms: { kex } } };
  const visit = (port) => plink(keys.dir, { ...job, port }, { BugOldGex2: FORCED_ON });
  t.has(await asServer(keys, job, visit), { output: 'old', reports: [{ kex }] });
  t.has(requests, [{ min: 1024, max: 8192 }], 'the request named no range of its own');
});

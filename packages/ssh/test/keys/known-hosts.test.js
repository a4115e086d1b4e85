import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { sshConfig, startSshd } from '../../../../test/support/openssh.js';
import { needs } from '../../../../test/support/peers.js';
import { run, tempDir } from '../../../../test/support/processes.js';
import { generateKey, issueCertificate, knownHosts, parseKnownHosts, pinnedKeys } from '../../src/keys/index.ts';
import { opensshKey, pastedForms, sshKeygen, thrownBy } from './fixtures.js';

const [ca, hostPair, otherPair, ecdsaPair] = await Promise.all([
  generateKey(),
  generateKey(),
  generateKey(),
  generateKey('ecdsa'),
]);
const [key, other, ecdsa] = [hostPair, otherPair, ecdsaPair].map((pair) => pair.publicKey);
const certify = (changes) =>
  issueCertificate({ key, ca, role: 'host', keyId: '', principals: ['web1'], validBefore: 'forever', ...changes });
const dir = tempDir(t);
const file = join(dir, 'known_hosts');
const web1 = { host: 'web1', port: 22 };

function verdict(content, offered, peer = web1) {
  writeFileSync(file, content);
  try {
    return knownHosts(file)(offered, peer);
  } catch (error) {
    return error.code;
  }
}

t.test('finds the lines that ssh-keygen -F finds, plain and hashed', async (t) => {
  if (!needs(t, 'openssh-client')) return;
  const fields = [
    'web1,10.0.0.1',
    '[web1]:2222',
    '*.example,!db?.example',
    'Web2',
    '::1',
    '[::1]:2222',
    '10.0.*.1?',
    '!web1',
    '[*]:8*',
  ];
  const peers = [
    'web1',
    'web10',
    'web2',
    'a.b.example',
    'db1.example',
    'db12.example',
    '::1',
    '10.0.0.1',
    '10.0.7.12',
  ].flatMap((host) => [22, 2222, 8022].map((port) => ({ host, port })));
  writeFileSync(file, fields.map((field) => `${field} ${key}\n`).join(''));
  for (const form of ['plain', 'hashed']) {
    if (form === 'hashed') await sshKeygen('-H', '-f', file);
    const { entries, problems } = parseKnownHosts(readFileSync(file));
    t.same([problems, entries.some((entry) => entry.hosts.length === 0)], [[], form === 'hashed']);
    for (const peer of peers) {
      const name = peer.port === 22 ? peer.host : `[${peer.host}]:${peer.port}`;
      const { stdout } = await run('ssh-keygen', ['-F', name, '-f', file]);
      const expected = Array.from(stdout.matchAll(/found: line (\d+)/g), (match) => Number(match[1]));
      const shouted = { ...peer, host: peer.host.toUpperCase() };
      t.same(
        entries.filter((entry) => entry.matches(shouted)).map((entry) => entry.line),
        expected,
        `${name}, ${form}`,
      );
    }
  }
});

t.test('trusts a real server exactly when ssh does', async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server')) return;
  const user = await opensshKey(dir, 'user');
  const certificate = certify({ principals: ['127.0.0.1'] });
  writeFileSync(join(dir, 'host'), hostPair.export(), { mode: 0o600 });
  writeFileSync(join(dir, 'host-cert.pub'), `${certificate}\n`);
  const config = { HostKey: join(dir, 'host'), HostCertificate: join(dir, 'host-cert.pub') };
  const sshd = await startSshd(t, { authorizedKeys: user.line, hostKeyTypes: [], config });
  const own = `[127.0.0.1]:${sshd.port}`;
  const hosts = { target: { HostName: '127.0.0.1', Port: sshd.port, User: sshd.login } };
  const cases = [
    [true, `${own} ${key}`],
    [true, `${own} ${other}`, `${own} ${key}`],
    [true, `127.0.0.1 ${key}`],
    [true, `@cert-authority ${own} ${ca.publicKey}`],
    [true, `@cert-authority 127.* ${ca.publicKey}`],
    [true, `@cert-authority * ${other}`, `${own} ${key}`],
    ['HOST_KEY_CHANGED', `${own} ${other}`],
    ['HOST_KEY_CHANGED', `${own} ${ecdsa}`],
    ['HOST_KEY_CHANGED', `${own} ${ca.publicKey}`],
    ['HOST_KEY_UNKNOWN', `127.0.0.1 ${other}`],
    ['HOST_KEY_UNKNOWN', `[127.0.0.1]:1 ${key}`],
    ['HOST_KEY_UNKNOWN', `@cert-authority * ${key}`],
    ['HOST_KEY_REVOKED', `${own} ${key}`, `@revoked * ${key}`],
    ['HOST_KEY_REVOKED', `@cert-authority * ${ca.publicKey}`, `@revoked * ${key}`],
    ['HOST_KEY_REVOKED', `@cert-authority * ${ca.publicKey}`, `@revoked * ${ca.publicKey}`],
  ];
  for (const [index, [expected, ...lines]] of cases.entries()) {
    const sshFile = sshConfig(tempDir(t), { identity: user.file, knownHosts: lines, hosts });
    t.equal((await run('ssh', ['-F', sshFile, 'target', 'true'])).code === 0, expected === true, `ssh, case ${index}`);
    t.equal(verdict(lines.join('\n'), certificate, { host: '127.0.0.1', port: sshd.port }), expected, `case ${index}`);
  }
});

t.test("a port's own key overrules the host's", async (t) => {
  for (const offered of [key, certify()]) {
    t.equal(verdict(`[web1]:2222 ${other}\nweb1 ${key}`, offered, { host: 'web1', port: 2222 }), 'HOST_KEY_CHANGED');
  }
});

t.test('an authority vouches only for sound host certificates', async (t) => {
  const content = `@cert-authority *,!db ${ca.publicKey}`;
  t.equal(verdict(content, certify({ principals: ['web2'] })), 'CERTIFICATE_WRONG_PRINCIPAL');
  t.equal(verdict(content, certify({ role: 'user' })), 'CERTIFICATE_WRONG_ROLE');
  t.equal(verdict(content, certify({ validBefore: new Date(1000) })), 'CERTIFICATE_EXPIRED');
  t.equal(verdict(content, certify({ principals: ['db'] }), { host: 'db', port: 22 }), 'HOST_KEY_UNKNOWN');
  t.equal(verdict(content, ca.publicKey), 'HOST_KEY_UNKNOWN');
});

t.test('reads files as people save them, and steps over bad lines but not bad revocations', async (t) => {
  for (const [name, saved] of pastedForms(`# hosts\n|1|x|y ${key}\nWEB1 ${key} a comment\n`))
    t.equal(verdict(saved, key), true, name);
  t.equal(verdict(`web1 ${key}\n@revoked * ssh-ed25519 AAAA`, key), 'KNOWN_HOSTS_UNREADABLE');
  t.equal(verdict(`web1 ${key}\n@revoked * ssh-xmss@openssh.com AAAA`, key), true);
  t.equal(verdict(`@trusted web1 ${key}`, key), 'HOST_KEY_UNKNOWN');
  t.equal(verdict(`kelvin ${key}`, key, { host: '\u212aelvin', port: 22 }), 'HOST_KEY_UNKNOWN');
  t.equal(verdict(`${'*a'.repeat(200)}b ${key}`, key, { host: 'a'.repeat(250), port: 22 }), 'HOST_KEY_UNKNOWN');
  t.match(parseKnownHosts(`${key}`).problems, [{ line: 1, error: { message: /host names are missing/ } }]);
  t.throws(() => knownHosts(dir)(key, web1), { code: 'KNOWN_HOSTS_UNREADABLE', message: /EISDIR/ });
});

t.test('follows its files as they change, and says where a verdict comes from', async (t) => {
  const late = join(dir, 'late');
  writeFileSync(file, `db ${other}\nweb1 ssh-ed25519 AAAA\n`);
  const verify = knownHosts(file, late);
  const refusal = () => thrownBy(() => verify(key, web1))?.message;
  t.match(
    refusal(),
    `${key.fingerprint}, which is not in ${file} or ${late}. The line at ${file}:2 could not be read.`,
  );
  t.same(verify.keyTypes(web1), []);
  writeFileSync(late, `web1 ${ecdsa}\nweb1 ${other}\n`);
  t.match(refusal(), `and not ${other.fingerprint} from ${late}:2`);
  t.same(verify.keyTypes(web1), ['ecdsa-sha2-nistp256', 'ssh-ed25519']);
  writeFileSync(late, `web1 ${ecdsa}\nweb1 ${key}\n`);
  t.equal(refusal(), undefined);
  writeFileSync(file, `@revoked web1 ${key}\n@cert-authority web* ${ca.publicKey}\n`);
  t.match(refusal(), `revoked at ${file}:1`);
  t.ok(['ssh-rsa-cert-v01@openssh.com', 'ssh-ed25519'].every((type) => verify.keyTypes(web1).includes(type)));
});

t.test('pins keys, lines and fingerprints', async (t) => {
  for (const pin of [key, `${key}\n`, Buffer.from(`${key}`), key.fingerprint, ` ${key.fingerprint}=`]) {
    const verify = pinnedKeys(ecdsa, pin);
    t.same([verify(key, web1), verify(certify(), web1)], [true, true]);
    t.throws(() => verify(other, web1), { code: 'HOST_KEY_CHANGED' });
  }
  t.throws(() => pinnedKeys(ca.publicKey)(certify(), web1), { code: 'HOST_KEY_CHANGED' }, 'a pin is no authority');
  t.same(pinnedKeys(ecdsa, key, other, ca.publicKey.fingerprint).keyTypes(web1), [
    'ecdsa-sha2-nistp256',
    'ssh-ed25519',
  ]);
  for (const pin of [key.fingerprint.slice(0, -1), 'MD5:aa:bb'])
    t.throws(() => pinnedKeys(pin), { message: /43 characters/ });
  t.throws(() => pinnedKeys(), { code: 'INVALID_ARGUMENT' });
});

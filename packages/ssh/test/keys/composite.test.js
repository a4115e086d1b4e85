// ML-DSA-44 with Ed25519 against the tools of OpenSSH 10. The interop matrix has its logins and host keys.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { keygen, useOpenSsh10 } from '../../../../test/support/openssh.js';
import { needs } from '../../../../test/support/peers.js';
import { runOk, start, tempDir } from '../../../../test/support/processes.js';
import * as ssh from '../../src/index.ts';
import { signatureAlgorithms } from '../../src/keys/signatures/index.ts';
import { opensshCertificate, sshKeygen } from './fixtures.js';

const TYPE = 'ssh-mldsa44-ed25519@openssh.com';

t.test("noble's ML-DSA is loaded only by its use", async (t) => {
  const script = `
    import { registerHooks } from 'node:module';
    let loaded = false;
    registerHooks({ load: (url, context, next) => ((loaded ||= url.includes('post-quantum')), next(url, context)) });
    const { AlgorithmRegistry, generateKey } = await import('${new URL('../../src/index.ts', import.meta.url)}');
    const key = await generateKey('mldsa44-ed25519');
    for (const provider of ['auto', 'noble']) {
      new AlgorithmRegistry({ provider }).addDefaults().offer().signature.get(key.publicKey.type).sign(key, Buffer.of());
      console.log(loaded);
    }`;
  t.equal(await runOk(process.execPath, ['--input-type=module', '-e', script]), 'false\ntrue\n');
});

if (needs(t, ...useOpenSsh10())) {
  const dir = tempDir(t);
  const [theirs, ca] = await Promise.all(['key', 'ca'].map((name) => keygen(dir, name, 'mldsa44-ed25519')));
  const [publicKey, authority] = [theirs, ca].map(({ publicLine }) => ssh.parsePublicKey(publicLine));

  t.test('each reads the key files of the other', async (t) => {
    t.equal(`${ssh.parsePrivateKey(readFileSync(theirs.file)).publicKey}`, theirs.publicLine);
    t.match(await sshKeygen('-l', '-f', theirs.file), `${publicKey.bits} ${publicKey.fingerprint} key`);
    const ours = await ssh.generateKey('mldsa44-ed25519@openssh.com', { comment: 'ours' });
    const file = join(dir, 'ours');
    writeFileSync(file, ours.export(), { mode: 0o600 });
    await sshKeygen('-p', '-a', '1', '-P', '', '-N', 'secret', '-f', file);
    t.equal((await sshKeygen('-y', '-P', 'secret', '-f', file)).trim(), `${ours.publicKey}`);
    t.ok(ssh.parsePrivateKey(readFileSync(file), { passphrase: 'secret' }).publicKey.equals(ours.publicKey));
  });

  t.test('each checks the certificates of the other', async (t) => {
    for (const [role, flags] of Object.entries({ user: [], host: ['-h'] })) {
      const certificate = await opensshCertificate(ca, theirs, '-n', 'a', ...flags);
      t.ok(ssh.checkCertificate(certificate, { role, principal: 'a', authorities: [authority] }), role);
      const request = { key: publicKey, role, keyId: '', principals: ['a'], validBefore: 'forever' };
      const file = join(dir, `${role}-cert.pub`);
      writeFileSync(file, `${ssh.issueCertificate({ ...request, ca: ssh.parsePrivateKey(readFileSync(ca.file)) })}`);
      t.match(await sshKeygen('-L', '-f', file), `Signing CA: MLDSA44-ED25519 ${authority.fingerprint}`);
    }
  });

  t.test('authorized_keys and known_hosts', async (t) => {
    t.ok(ssh.parseAuthorizedKey(`no-pty ${theirs.publicLine}`).key.equals(publicKey));
    const file = join(dir, 'known_hosts');
    writeFileSync(file, `web1 ${theirs.publicLine}\n@cert-authority a ${ca.publicLine}\n`);
    const verify = ssh.knownHosts(file);
    t.equal(await verify(publicKey, { host: 'web1', port: 22 }), true);
    t.same(verify.keyTypes({ host: 'web1', port: 22 }), [TYPE]);
    t.equal(await verify(await opensshCertificate(ca, theirs, '-h', '-n', 'a'), { host: 'a', port: 22 }), true);
    await t.rejects(async () => verify(authority, { host: 'web1', port: 22 }), { code: 'HOST_KEY_CHANGED' });
  });

  t.test('a KRL revokes a key, and a serial of an authority', async (t) => {
    const [spec, file] = [join(dir, 'spec'), join(dir, 'krl')];
    const certificates = [];
    for (const serial of ['7', '8']) certificates.push(await opensshCertificate(ca, theirs, '-n', 'a', '-z', serial));
    const revokedBy = async (line) => {
      writeFileSync(spec, `${line}\n`);
      await sshKeygen('-k', '-f', file, '-s', `${ca.file}.pub`, spec);
      const list = ssh.parseRevocationList(readFileSync(file));
      return [publicKey, ...certificates, authority].map((key) => list.isRevoked(key));
    };
    t.same(await revokedBy('serial: 7'), [false, true, false, false]);
    t.same(await revokedBy(`key: ${theirs.publicLine}`), [true, true, true, false]);
  });

  t.test("each implementation accepts the signatures of OpenSSH's agent", async (t) => {
    const socket = join(dir, 'agent');
    await start(t, 'ssh-agent', ['-D', '-a', socket]).until(() => existsSync(socket), 'the agent');
    await runOk('ssh-add', ['-k', theirs.file], { env: { SSH_AUTH_SOCK: socket } });
    using agent = await ssh.connectAgent(socket);
    const [signer] = await agent.signers();
    const data = Buffer.from('an exchange hash');
    const signature = await signer.sign(data, TYPE);
    const accepting = signatureAlgorithms.filter((record) => record.verify(signer.publicKey, data, signature));
    t.same(
      accepting.map(({ implementation }) => implementation),
      ['node', 'noble'],
    );
  });
}

// ML-DSA keys in each role that a key has at the gateway, and what is shown of a session's key exchanges.
import { readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { keygen, startSshd, useOpenSsh10 } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { runOk, tempDir } from '../support/processes.js';
import { startScene, startTcpServer } from '../support/scene.js';

const KEY = 'ssh-mldsa44-ed25519@openssh.com';
const CERTIFICATE = 'ssh-mldsa44-ed25519-cert-v01@openssh.com';
/** OpenSSH uses neither unless it is told to. */
const ENABLED = { HostKeyAlgorithms: `+${CERTIFICATE},${KEY}`, PubkeyAcceptedAlgorithms: `+${CERTIFICATE},${KEY}` };
const [HYBRID, CLASSICAL] = ['mlkem768x25519-sha256', 'curve25519-sha256'];

if (needs(t, ...useOpenSsh10())) {
  const dir = tempDir(t);
  const names = ['user', 'certified', 'ca', 'gateway', 'target', 'credential'];
  const [user, certified, ca, gatewayKey, targetKey, credential] = await Promise.all(
    names.map((name) => keygen(dir, name, 'mldsa44-ed25519')),
  );
  const [ordinary, ordinaryTarget] = await Promise.all(['ordinary', 'other'].map((name) => keygen(dir, name)));
  const certify = ({ file }, ...args) => runOk('ssh-keygen', ['-q', '-s', ca.file, '-I', 'id', ...args, `${file}.pub`]);
  await Promise.all([certify(certified, '-n', 'alice'), certify(targetKey, '-h', '-n', 'certified')]);
  const target = await startSshd(t, {
    hostKeyTypes: [],
    authorizedKeys: credential.publicLine,
    config: {
      ...ENABLED,
      HostKey: [ordinaryTarget.file, targetKey.file],
      HostCertificate: `${targetKey.file}-cert.pub`,
    },
  });
  const address = `127.0.0.1:${target.port}`;
  function edit(policy) {
    const mlDsa = { address, credential: { keyFile: credential.file } };
    const { web1 } = policy.targets;
    policy.users.alice.keys.push(user.publicLine);
    policy.userCas = [{ key: ca.publicLine }];
    Object.assign(policy.targets, {
      pinned: { ...mlDsa, hostKeys: [targetKey.publicLine] },
      certified: { ...mlDsa, hostCas: [ca.publicLine] },
      old: { ...web1, algorithms: { kex: [CLASSICAL] } },
      refusing: { ...web1, algorithms: { kex: [CLASSICAL] }, credential: 'clientKey' },
      behind: { ...web1, via: 'old' },
    });
  }
  const scene = await startScene(t, { edit, config: { ssh: { hostKeys: [gatewayKey.file, ordinary.file] } } });
  const { gateway } = scene;
  const sessionOf = async (id) => (await gateway.api('GET', `/v1/sessions/${id}`)).body;

  /** Runs ssh to its end, and gives the function that finds its events. */
  async function visit(t, args, options) {
    const next = await scene.fromNow();
    t.has(await scene.ssh(args, { config: scene.configFor(options), input: '' }), { code: 0 }, args.join(' '));
    return next;
  }

  await t.test('a user logs in with an ML-DSA key or certificate, to an ML-DSA host key', async (t) => {
    const options = { ...ENABLED, HostKeyAlgorithms: KEY };
    const byKey = await visit(t, ['proxied', 'true'], { identity: user.file, options });
    t.has(await byKey('auth.success'), { keyType: KEY, hostKeyAlgorithm: KEY });
    const byAuthority = await visit(t, ['proxied', 'true'], { identity: certified.file, options });
    t.has(await byAuthority('auth.success'), { keyType: CERTIFICATE, keyId: 'id' });
  });

  await t.test('the gateway certifies an ML-DSA key', async (t) => {
    const issued = await gateway.api('POST', '/v1/certificates', { user: 'alice', key: credential.publicLine });
    writeFileSync(`${credential.file}-cert.pub`, issued.body.certificate);
    const next = await visit(t, ['proxied', 'true'], { identity: credential.file, options: ENABLED });
    t.has(await next('auth.success'), { keyType: CERTIFICATE });
  });

  await t.test('a client learns the ML-DSA host key', async (t) => {
    const knownHosts = [`[127.0.0.1]:${gateway.sshPort} ${ordinary.publicLine}`];
    const config = scene.configFor({ knownHosts, options: { ...ENABLED, UpdateHostKeys: 'yes' } });
    t.has(await scene.ssh(['proxied', 'true'], { config }), { code: 0 });
    const [, file] = /UserKnownHostsFile (.*)/.exec(readFileSync(config, 'utf8'));
    t.match(readFileSync(file, 'utf8'), gatewayKey.publicLine.split(' ')[1]);
  });

  await t.test("a target's ML-DSA host key or certificate, with an ML-DSA key file", async (t) => {
    for (const [name, hostKeyAlgorithm] of Object.entries({ pinned: KEY, certified: CERTIFICATE })) {
      const next = await visit(t, [`alice+${name}@gw`, 'true']);
      t.has(await next('upstream.connect'), { hostKeyAlgorithm, credential: 'keyFile' });
    }
    const { items } = (await gateway.api('POST', '/v1/host-keys/scan', { address })).body;
    t.same(
      items.map(({ type }) => type),
      ['ssh-ed25519', KEY],
    );
  });

  await t.test('what each kind of session is shown as, once it has ended', async (t) => {
    const echo = await startTcpServer(t);
    const cases = [
      ['yes', ['proxied', 'true']],
      // The client takes no ML-DSA certificate, and the first file of `ssh.hostKeys` is such a key.
      ['yes', ['web1', 'true']],
      ['yes', ['-W', `127.0.0.1:${echo}`, 'proxied']],
      ['inbound-only', ['-W', `127.0.0.1:${echo}`, 'gw']],
      ['no', ['web1', 'true'], { options: { KexAlgorithms: CLASSICAL } }],
      ['no', ['alice+old@gw', 'true']],
      ['no', ['alice+behind@gw', 'true']],
    ];
    let id;
    for (const [postQuantum, args, options] of cases) {
      ({ session: id } = await (await visit(t, args, options))('session.end'));
      t.has(await sessionOf(id), { state: 'ended', postQuantum });
    }
    t.match((await gateway.cli(['sessions', 'show', id])).stdout, /^Post-quantum: +no \(to old: curve25519-sha256\)$/m);
  });

  await t.test('a login that failed counts too', async (t) => {
    const next = await scene.fromNow();
    await scene.ssh(['alice+refusing@gw', 'true']);
    t.has(await sessionOf((await next('session.end')).session), { postQuantum: 'no' });
  });

  await t.test('a live session, which a tunnel then joins', async (t) => {
    const next = await scene.fromNow();
    const control = ['-S', `${dir}/control`];
    const master = scene.startSsh(t, ['-M', '-N', ...control, 'gw']);
    const { session: id } = await next('session.start');
    await master.until(async () => (await scene.ssh([...control, '-O', 'check', 'gw'])).code === 0, 'the master');
    const through = ['-o', `ProxyCommand=ssh -F ${scene.sshConfig} ${control.join(' ')} -W %h:%p gw`];
    // The jump's own key exchange travels inside the outer connection, and does not count.
    t.has(await scene.ssh([...through, '-o', `KexAlgorithms=${CLASSICAL}`, 'web1', 'true']), { code: 0 });
    t.has(await sessionOf(id), {
      state: 'active',
      postQuantum: 'yes',
      keyExchanges: [null, 'web1'].map((name) => ({ target: name, kex: HYBRID, postQuantum: true })),
    });
    await scene.ssh([...control, '-W', `127.0.0.1:${await startTcpServer(t)}`, 'gw'], { input: '' });
    t.match((await gateway.cli(['sessions', 'list'])).stdout, new RegExp(`POST-QUANTUM .*\n${id} .* inbound-only `));
  });

  await t.test('a revoked ML-DSA key or authority is refused', async (t) => {
    await scene.setPolicy((policy) => {
      edit(policy);
      policy.revokedKeys = [user.publicLine, ca.publicLine];
    });
    for (const { file } of [user, certified]) {
      const config = scene.configFor({ identity: file, options: ENABLED });
      t.match(await scene.ssh(['proxied', 'true'], { config }), { code: 255, stderr: /Permission denied/ });
    }
  });
}

// How the gateway logs in to a target, how it knows the target, and what the user reads when that fails.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateKey, issueCertificate, parsePublicKey } from '@sallyport/ssh';
import t from 'tap';
import { keygen, startSshd } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { freePort } from '../support/processes.js';
import { startScene, startTcpServer } from '../support/scene.js';
import { ROUTES, call, loggedNoError, startAgent, startMockTarget, withPolicy } from './cast.js';

const PASSWORD = 'pässword of the switch';

if (needs(t, 'openssh-client', 'openssh-server')) {
  const scene = await startScene(t);
  const { ssh, sshd, dir } = scene;
  const setTarget = (t, entry) => withPolicy(t, scene, ({ targets }) => (targets.web1 = { ...targets.web1, ...entry }));
  const tryIt = (host = 'proxied') => ssh([host, 'true']);
  const failure = (stderr) => ({ code: 255, stderr });

  await t.test('the default certificate is for one login, lasts minutes, and names the user and session', async (t) => {
    let key;
    await setTarget(
      t,
      (await startMockTarget(t, { auth: { publickey: (proof) => ((key = proof.key), 'accept') } })).entry,
    );
    const next = await scene.fromNow();
    t.has(await tryIt(), { code: 0 });
    const { session, serial, credential } = await next('upstream.connect');
    const { certificate } = key;
    t.same([credential, `${certificate.serial}`, certificate.principals], ['certificate', serial, [sshd.login]]);
    t.match(certificate.keyId, `${session} user alice`);
    t.ok(certificate.authority.equals(parsePublicKey(scene.authority.userCa)));
    t.ok(Number(certificate.validBefore) * 1000 <= Date.now() + 300_000);
  });

  await t.test("the gateway's client key, or a key file", async (t) => {
    const file = await keygen(dir, 'for-web1', 'rsa');
    for (const [kind, credential, line] of [
      ['clientKey', 'clientKey', scene.authority.clientKey],
      ['keyFile', { keyFile: file.file }, file.publicLine],
    ]) {
      await setTarget(t, { credential });
      t.match(await tryIt(), failure(/web1 refused the credential/));
      writeFileSync(sshd.authorizedKeysFile, line);
      const next = await scene.fromNow();
      t.has(await tryIt(), { code: 0 });
      t.has(await next('upstream.connect'), { credential: kind });
    }
    await setTarget(t, { credential: { keyFile: join(dir, 'absent') } });
    t.match(await tryIt(), failure(/web1 has no usable credential: the gateway cannot read its key file\n/));
    await setTarget(t, { credential: { keyFile: `${file.file}.pub` } });
    t.match(await tryIt(), failure(/web1 has no usable credential/), "a file that is no key is not the target's fault");
  });

  await t.test('a stored password, by either method, and never for a second question', async (t) => {
    const heard = [];
    const check = (password) => (password === PASSWORD ? 'accept' : 'reject');
    const question = (text, echo = false) => ({ prompts: [{ text, echo }] });
    const servers = {
      password: { password: ({ password }) => check(password) },
      interactive: {
        keyboardInteractive: async (ask) => (await ask({ prompts: [] }), check(...(await ask(question('Password: '))))),
      },
      nosy: {
        async keyboardInteractive(ask) {
          for (const round of [question('Name: ', true), question('Password: '), question('New password: ')]) {
            heard.push(...(await ask(round)));
          }
          return 'reject';
        },
      },
    };
    const serveWith = async (auth) =>
      setTarget(t, { ...(await startMockTarget(t, { auth })).entry, credential: 'password' });
    await serveWith(servers.password);
    t.match(await tryIt(), failure(/no password is stored/));
    await call(scene, 'PUT', '/v1/targets/web1/password', { password: PASSWORD });
    t.has(await tryIt(), { code: 0, stdout: 'mock ran true' });
    await serveWith(servers.interactive);
    t.has(await tryIt('web1'), { code: 0, stdout: 'mock ran true' });
    await serveWith(servers.nosy);
    t.match(await tryIt(), failure(/stored password has expired/));
    t.same(heard, [sshd.login, PASSWORD]);
  });

  for (const [route, host] of ROUTES) {
    await t.test(`${route}: the user's agent logs in, audited, and the target gets it only by a rule`, async (t) => {
      const own = await keygen(dir, `own-${route}`);
      const { env, add } = await startAgent(t);
      const config = scene.configFor({ options: { IdentityAgent: 'SSH_AUTH_SOCK' } });
      const withAgent = (...flags) => ssh([...flags, '-A', host, 'echo "[$SSH_AUTH_SOCK]"'], { env, config });
      writeFileSync(sshd.authorizedKeysFile, own.publicLine);
      await withPolicy(t, scene, ({ targets, rules }) => {
        targets.web1.credential = 'agent';
        rules[0].allow = ['exec'];
      });
      t.match(await tryIt(host), failure(/forward your agent, with ssh -A/));
      t.match(await withAgent(), failure(/web1 refused the credential/), 'an empty agent');
      await add(own.file);
      const next = await scene.fromNow();
      t.has(await withAgent(), { code: 0, stdout: '[]\n' });
      t.has(await next('agent.sign'), {
        target: 'web1',
        fingerprint: parsePublicKey(own.publicLine).fingerprint,
        result: 'signed',
      });
      t.has(await withAgent('-tt'), { code: 0, stdout: '[]\r\n' }, 'the terminal is asked for before the login');

      const hosts = join(dir, 'hops');
      const lines = [`@cert-authority web1 ${scene.authority.hostCa}`, `gw ${scene.authority.trusted.hostKeys[0]}`];
      writeFileSync(hosts, [...lines, `web1 ${sshd.hostKeys[0]}`, `other ${own.publicLine}`, ''].join('\n'));
      const first = route === 'proxied' ? 'gw' : 'web1';
      await add('-H', hosts, '-h', first, '-h', `${first}>web1`, own.file);
      t.has(await withAgent(), { code: 0 }, 'a key that is limited to this target');
      await add('-H', hosts, '-h', first, '-h', `${first}>other`, own.file);
      t.match(await withAgent(), failure(/refused the credential/), 'and to another');
    });

    await t.test(`${route}: the user reads whether a target is down, refuses or shows another key`, async (t) => {
      const refusing = await startMockTarget(t, { auth: { publickey: () => 'reject' } });
      const hangsUp = await startTcpServer(t, (socket) => socket.destroy());
      for (const [reason, message, entry] of [
        ['unreachable', /web1 is unreachable: connection refused/, { address: `127.0.0.1:${await freePort()}` }],
        ['unreachable', /web1 is unreachable/, { address: `127.0.0.1:${hangsUp}` }],
        ['credential', /web1 refused the credential for /, refusing.entry],
        [
          'host-key',
          /web1 failed host key verification: it shows ssh-ed25519 SHA256:/,
          { hostKeys: refusing.entry.hostKeys },
        ],
        ['host-key', /the policy trusts no key for it/, { hostKeys: undefined }],
      ]) {
        await setTarget(t, entry);
        const next = await scene.fromNow();
        t.match(await tryIt(host), failure(message));
        t.has(await next('upstream.failure'), { target: 'web1', user: 'alice', reason });
      }
    });
  }

  await t.test('a host certificate must be from the authority, for this target, and current', async (t) => {
    const [ca, otherCa, key] = await Promise.all([1, 2, 3].map(() => generateKey('ed25519')));
    async function show(change) {
      const request = {
        key: key.publicKey,
        ca,
        role: 'host',
        keyId: 'h',
        principals: ['web1'],
        validBefore: 'forever',
      };
      const hostKeys = [key, key.withCertificate(issueCertificate({ ...request, ...change }))];
      const { address } = (await startMockTarget(t, { hostKeys })).entry;
      await setTarget(t, { address, hostKeys: undefined, hostCas: [`${ca.publicKey}`] });
      return tryIt();
    }
    t.has(await show(), { code: 0 });
    for (const change of [
      { ca: otherCa },
      { principals: ['web2'] },
      { validBefore: new Date(1e12) },
      { role: 'user' },
    ]) {
      t.match(await show(change), failure(/failed host key verification/), Object.keys(change)[0]);
    }
  });

  await t.test('a pinned key is asked for, though the target has a type that ranks higher', async (t) => {
    const hostKeys = [await generateKey('ed25519'), await generateKey('ecdsa')];
    const { entry } = await startMockTarget(t, { hostKeys });
    await setTarget(t, { ...entry, hostKeys: entry.hostKeys.slice(1) });
    t.has(await tryIt(), { code: 0 });
  });

  await t.test('trust on first use keeps the first key, until an operator forgets it', async (t) => {
    const meet = async () => {
      const { address } = (await startMockTarget(t)).entry;
      await setTarget(t, { address, hostKeys: undefined, trustOnFirstUse: true });
    };
    const next = await scene.fromNow();
    await meet();
    t.has([await tryIt(), await tryIt()], [{ code: 0 }, { code: 0 }]);
    t.has(await next('hostkey.trust'), { target: 'web1' });
    await meet();
    t.match(await tryIt(), failure(/failed host key verification: .* on first use/));
    await call(scene, 'DELETE', '/v1/host-keys/web1');
    t.has(await tryIt(), { code: 0 });
  });

  await t.test('legacy algorithms are spoken only to the target that asks for them', async (t) => {
    const [kex, signature, cipher, mac] = ['diffie-hellman-group1-sha1', 'ssh-rsa', '3des-cbc', 'hmac-sha1'];
    const old = await startSshd(t, {
      trustedUserCa: scene.authority.userCa,
      hostKeyTypes: ['rsa'],
      config: { KexAlgorithms: kex, HostKeyAlgorithms: signature, Ciphers: cipher, MACs: mac },
    });
    const entry = { address: `127.0.0.1:${old.port}`, hostKeys: old.hostKeys };
    const algorithms = { kex: [`+${kex}`], signature: [`+${signature}`], cipher: [`+${cipher}`], mac: [`+${mac}`] };
    await withPolicy(t, scene, (policy) => (policy.targets = { web1: entry, old: { ...entry, algorithms } }));
    const next = await scene.fromNow();
    t.has(await ssh(['-l', 'alice+old', 'gw', 'true']), { code: 0 });
    t.has(await next('upstream.connect'), { kex, hostKeyAlgorithm: signature, cipher, mac });
    t.match(await tryIt(), failure(new RegExp(`web1 could not be logged in to: .*${kex}`)));
    t.match(await ssh(['-c', cipher, 'gw']), failure(/no matching cipher/), 'nor to users');
  });

  loggedNoError(t, scene);
}

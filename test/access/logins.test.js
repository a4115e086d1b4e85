// Who a user is: certificates, security keys, passwords and one-time codes.
import { createHash, generateKeyPairSync, sign } from 'node:crypto';
import { globSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PublicKey, generateKey, issueCertificate, parsePrivateKey, parsePublicKey } from '@sallyport/ssh';
import { TOTP } from 'otpauth';
import t from 'tap';
import { keygen } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { runOk, waitFor } from '../support/processes.js';
import { startScene } from '../support/scene.js';
import { NO_PENALTY, call, loggedNoError, startCat, startMockTarget, withPolicy } from './cast.js';

const BANNER = 'Sessions are recorded.';
const PASSWORD = 'correct hörse battery';
const WRONG_PASSWORD = 'incorrect horse battery';
const TOUCHED = 1;
const VERIFIED = 4;
const REFUSED = { code: 'AUTH_FAILED' };

const sha256 = (data) => createHash('sha256').update(data).digest();
const strings = (...values) =>
  Buffer.concat(values.flatMap((value) => [Buffer.from([0, 0, 0, value.length]), Buffer.from(value)]));

/** Signs as a FIDO token does, with the flags that `signer` is given. */
function softwareSecurityKey() {
  const type = 'sk-ssh-ed25519@openssh.com';
  const pair = generateKeyPairSync('ed25519');
  const point = Buffer.from(pair.publicKey.export({ format: 'jwk' }).x, 'base64url');
  const publicKey = PublicKey.fromBlob(strings(type, point, 'ssh:'));
  const signer = (flags) => ({
    publicKey,
    sign(data) {
      const tail = Buffer.from([flags, 0, 0, 0, 1]);
      const signature = sign(null, Buffer.concat([sha256('ssh:'), tail, sha256(data)]), pair.privateKey);
      return Buffer.concat([strings(type, signature), tail]);
    },
  });
  return { line: publicKey.toString(), signer };
}

if (needs(t, 'openssh-client', 'openssh-server')) {
  const scene = await startScene(t, {
    config: { ssh: { banner: BANNER }, limits: NO_PENALTY, log: { level: 'trace' } },
  });
  const { ssh, gateway, dir } = scene;
  const logIn = (t, user, ...auth) => scene.client(t, user, { auth });
  const secrets = [PASSWORD, WRONG_PASSWORD, gateway.token];
  const askpass = join(dir, 'askpass');
  writeFileSync(askpass, '#!/bin/sh\ncase "$1" in *code*) echo "$CODE";; *) echo "$PASSWORD";; esac\n', {
    mode: 0o700,
  });
  const prompted = (identity) =>
    scene.configFor({ identity, options: { BatchMode: 'no', NumberOfPasswordPrompts: 1 } });
  const answering = (answers) => ({ SSH_ASKPASS: askpass, SSH_ASKPASS_REQUIRE: 'force', ...answers });

  /** Enrols anew, and gives the code of a time step counted from now. */
  async function enrol(user) {
    const { secret } = await call(scene, 'POST', `/v1/users/${user}/totp`, {});
    const now = Date.now();
    secrets.push(secret);
    return (step = 0) => {
      const code = new TOTP({ secret }).generate({ timestamp: now + step * 30_000 });
      secrets.push(`"${code}"`);
      return code;
    };
  }

  await t.test("an unknown user gets a wrong key's replies, banner included", async (t) => {
    await withPolicy(t, scene, (policy) => (policy.users.bob = { password: true }));
    await call(scene, 'PUT', '/v1/users/bob/password', { password: PASSWORD });
    const stranger = await keygen(dir, 'stranger');
    const next = await scene.fromNow();
    const transcript = async (user) => {
      const options = { config: prompted(stranger.file), env: answering({ PASSWORD: WRONG_PASSWORD }) };
      const { code, stderr } = await ssh(['-vvv', '-l', user, 'gw'], options);
      return [code, ...stderr.match(/receive packet: type \d+|can continue: \S+|Permission denied.*|Sessions are.*/g)];
    };
    const known = await transcript('alice');
    t.ok(known.includes(BANNER) && known.includes('can continue: publickey,password'));
    for (const user of ['bob', 'nobody', 'nobody+web1', 'alice+absent', 'alice++']) {
      t.same(await transcript(user), known, user);
    }
    t.has(await next('auth.failure', ({ user }) => user === 'nobody'), { method: 'password' });
  });

  await t.test('a target that does not exist reads like one that is not allowed', async (t) => {
    await withPolicy(
      t,
      scene,
      (policy) => ((policy.targets.web2 = policy.targets.web1), (policy.rules[0].targets = ['web1'])),
    );
    const [hidden, absent] = await Promise.all(
      ['web2', 'web3'].map((name) => ssh(['-l', `alice+${name}`, 'gw', 'true'])),
    );
    t.match(hidden, { code: 255, stderr: /access denied/ });
    t.equal(absent.stderr.replace('web3', 'web2'), hidden.stderr);
  });

  await t.test("the gateway's own certificate logs in its user, until it is revoked", async (t) => {
    await withPolicy(t, scene, (policy) => (policy.users.bob = {}));
    const key = await keygen(dir, 'certified');
    const next = await scene.fromNow();
    const issued = await call(scene, 'POST', '/v1/certificates', {
      user: 'alice',
      key: key.publicLine,
      expiresIn: '1h',
    });
    writeFileSync(`${key.file}-cert.pub`, issued.certificate);
    const config = scene.configFor({ identity: key.file });
    const cat = await startCat(t, scene, ['web1'], { config });
    t.has(await next('auth.success'), { user: 'alice', serial: issued.serial, keyId: issued.keyId });
    t.match(await ssh(['-l', 'bob', 'gw'], { config }), { code: 255, stderr: /Permission denied/ });
    const direct = scene.configFor({ identity: key.file, knownHosts: undefined });
    const around = await ssh(['-p', `${scene.sshd.port}`, '-l', scene.sshd.login, '127.0.0.1', 'true'], {
      config: direct,
    });
    t.match(around, { code: 255, stderr: /Permission denied/ }, 'it opens no target directly');
    const signer = parsePublicKey(issued.certificate).certificate.authority;
    t.notOk(signer.equals(parsePublicKey(scene.authority.userCa)), 'its authority is not the one that targets trust');
    await call(scene, 'DELETE', `/v1/certificates/${issued.serial}`);
    t.match(await cat.exited, { code: 255, stderr: /no longer accepted/ });
    t.match(await ssh(['proxied', 'true'], { config }), { code: 255, stderr: /Permission denied/ });
    await next('auth.failure', ({ reason }) => reason.includes('revoked'));
  });

  await t.test("ssh-keygen's certificate from a trusted authority, with its critical options", async (t) => {
    const [ca, key] = await Promise.all([keygen(dir, 'ca', 'ecdsa'), keygen(dir, 'employee', 'rsa')]);
    await withPolicy(t, scene, (policy) => (policy.userCas = [{ key: ca.publicLine }]));
    const config = scene.configFor({ identity: key.file });
    const runWith = async (...options) => {
      await runOk('ssh-keygen', [
        '-s',
        ca.file,
        '-I',
        'e7',
        '-n',
        'alice',
        ...options.flatMap((o) => ['-O', o]),
        key.file,
      ]);
      return ssh(['proxied', 'echo asked'], { config });
    };
    t.has(await runWith('source-address=127.0.0.0/8'), { code: 0, stdout: 'asked\n' });
    t.has(await runWith('force-command=echo forced'), { code: 0, stdout: 'forced\n' });
    for (const option of ['source-address=192.0.2.0/24', 'critical:unknown@example.com', 'verify-required']) {
      t.match(await runWith(option), { code: 255, stderr: /Permission denied/ }, option);
    }
    t.has(await runWith('clear'), { code: 0 });
    t.match(await ssh(['-tt', 'proxied', 'true'], { config }), { code: 255, stderr: /PTY allocation request failed/ });
    t.match(await ssh(['web1', 'true'], { config }), { code: 255, stderr: /does not permit port forwarding/ });
  });

  await t.test("a certificate's principals, period, role and authority are checked, and revocation", async (t) => {
    const [ca, otherCa, key] = await Promise.all([1, 2, 3].map(() => generateKey('ed25519')));
    const trust = (policy) => {
      policy.userCas = [{ key: `${ca.publicKey}`, who: ['group:ops'] }];
      policy.users.alice.principals = ['a.smith'];
      policy.users.bob = { principals: ['a.smith'] };
    };
    await withPolicy(t, scene, trust);
    const inHours = (hours) => new Date(Date.now() + hours * 3_600_000);
    const certified = (change) => {
      const request = {
        key: key.publicKey,
        ca,
        role: 'user',
        keyId: 'id',
        principals: ['x', 'a.smith'],
        validBefore: inHours(2),
      };
      return key.withCertificate(issueCertificate({ ...request, ...change }));
    };
    await t.resolves(logIn(t, 'alice', certified()));
    const faults = {
      'another principal': { principals: ['alice', 'a.smithson'] },
      expired: { validBefore: inHours(-1) },
      'not valid yet': { validAfter: inHours(1) },
      'for a host': { role: 'host' },
      'another authority': { ca: otherCa },
    };
    for (const [name, change] of Object.entries(faults))
      await t.rejects(logIn(t, 'alice', certified(change)), REFUSED, name);
    await t.rejects(logIn(t, 'bob', certified()), REFUSED, 'a user for whom it may not vouch');
    await t.rejects(logIn(t, 'alice', key, ca), REFUSED, 'the bare key, and the authority itself');
    for (const revoked of [`${key.publicKey}`, ca.publicKey.fingerprint]) {
      await scene.setPolicy((policy) => (trust(policy), (policy.revokedKeys = [revoked])));
      await t.rejects(logIn(t, 'alice', certified()), REFUSED, 'revoked');
    }
    await scene.setPolicy(({ users }) =>
      users.alice.keys.push(`cert-authority,principals="x",no-pty ${otherCa.publicKey}`),
    );
    const client = await logIn(t, 'alice+web1', certified({ ca: otherCa, extensions: { 'permit-pty': true } }));
    await t.rejects(client.shell(), /refused a terminal/, "a cert-authority line's options hold too");
    await t.rejects(logIn(t, 'alice', certified({ ca: otherCa, principals: ['alice'] })), REFUSED);
  });

  await t.test("a certificate's expiry ends no running command, and a lock on its key or authority does", async (t) => {
    const [ca, key] = await Promise.all([1, 2].map(() => generateKey('ed25519')));
    await withPolicy(t, scene, (policy) => (policy.userCas = [{ key: `${ca.publicKey}` }]));
    const request = { key: key.publicKey, ca, role: 'user', keyId: 'id', principals: ['alice'] };
    const goodFor = (ms) =>
      key.withCertificate(issueCertificate({ ...request, validBefore: new Date(Date.now() + ms) }));
    let certified;
    const startBriefly = () =>
      logIn(t, 'alice+web1', (certified = goodFor(3000)))
        .then((client) => client.spawn('cat'))
        .catch(() => undefined);
    const cat = await waitFor(startBriefly, 'a command before the certificate expires');
    await waitFor(() => Date.now() >= certified.publicKey.certificate.validBefore * 1000n, 'the expiry');
    await t.rejects(logIn(t, 'alice', certified), REFUSED);
    await scene.setPolicy((policy) => (policy.userCas = [{ key: `${ca.publicKey}`, description: 'a new revision' }]));
    cat.stdin.end('still');
    t.equal((await cat.stdout.toArray()).join(''), 'still');
    for (const { publicKey } of [key, ca]) {
      const { closed } = await logIn(t, 'alice', goodFor(3_600_000));
      const { id } = await call(scene, 'POST', '/v1/locks', { key: publicKey.fingerprint });
      t.match(await closed, { message: /this key is locked/ });
      await call(scene, 'DELETE', `/v1/locks/${id}`);
    }
  });

  await t.test('a security key must be touched, or verify its user, as its options say', async (t) => {
    const { line, signer } = softwareSecurityKey();
    const outcomes = {
      '': [false, true, true],
      'no-touch-required ': [true, true, true],
      'verify-required ': [false, false, true],
    };
    for (const [option, expected] of Object.entries(outcomes)) {
      await withPolicy(t, scene, ({ users }) => (users.alice.keys = [`${option}${line}`]));
      const attempts = [0, TOUCHED, TOUCHED | VERIFIED].map((flags) => logIn(t, 'alice', signer(flags)));
      const results = await Promise.allSettled(attempts);
      t.same(
        results.map(({ reason }) => reason?.code ?? 'in'),
        expected.map((ok) => (ok ? 'in' : REFUSED.code)),
        option,
      );
    }
  });

  await t.test('a password counts only while the policy allows one, and guesses are limited', async (t) => {
    const allow = (policy) => (policy.users.alice.password = true);
    await withPolicy(t, scene, allow);
    await call(scene, 'PUT', '/v1/users/alice/password', { password: PASSWORD });
    const next = await scene.fromNow();
    const options = { config: prompted(undefined), env: answering({ PASSWORD }) };
    const cat = await startCat(t, scene, ['web1'], options);
    t.has(await next('auth.success'), { user: 'alice', method: 'password' });
    const guesses = Array.from({ length: 6 }, () => ({ password: WRONG_PASSWORD }));
    await t.resolves(logIn(t, 'alice', guesses[0], { password: PASSWORD }));
    await t.rejects(logIn(t, 'alice', ...guesses, { password: PASSWORD }), /too many authentication failures/);
    await scene.setPolicy((policy) => (policy.users.bob = { password: true }));
    t.match(await cat.exited, { code: 255, stderr: /no longer allows this user a password/ });
    t.match(await ssh(['proxied', 'true'], options), { code: 255, stderr: /Permission denied/ });
  });

  await t.test('a one-time code is asked for after the key, and works once', async (t) => {
    await withPolicy(t, scene, (policy) => (policy.groups = { ops: { mfa: true } }));
    t.match(await ssh(['proxied', 'true']), { code: 255, stderr: /none is enrolled/ });
    const codeAt = await enrol('alice');
    const next = await scene.fromNow();
    const config = prompted(scene.key.file);
    const withCode = (host, CODE) => ssh([host, 'echo in'], { config, env: answering({ CODE }) });
    const denied = { code: 255, stderr: /Permission denied/ };
    t.match(await ssh(['proxied', 'true']), denied, 'the key alone');
    await t.rejects(logIn(t, 'alice', { keyboardInteractive: () => [codeAt()] }), REFUSED, 'the code alone');
    t.match(await withCode('proxied', codeAt(-5)), denied, 'an old code');
    t.has(await withCode('proxied', codeAt()), { code: 0, stdout: 'in\n' });
    t.has(await next('auth.success'), { mfa: true, method: 'publickey' });
    t.match(await withCode('proxied', codeAt()), denied, 'a replay');
    const racers = await Promise.all([1, 2, 3].map(() => withCode('web1', codeAt(1))));
    t.same(
      racers.map(({ code }) => code).sort((a, b) => a - b),
      [0, 255, 255],
      'one of three that race, asked once for a jump',
    );
  });

  await t.test('a rule that needs a code allows only the sessions that gave one', async (t) => {
    await withPolicy(t, scene, (policy) => {
      policy.users.carol = policy.users.alice;
      policy.rules[0].mfa = true;
    });
    t.match(await ssh(['-l', 'carol+web1', 'gw', 'true']), { code: 255, stderr: /access denied/ });
    const env = answering({ CODE: (await enrol('carol'))() });
    t.has(await ssh(['-l', 'carol+web1', 'gw', 'true'], { config: prompted(scene.key.file), env }), { code: 0 });
  });

  await t.test("guesses at one user's code are limited over all connections, and hold up no other user", async (t) => {
    await withPolicy(t, scene, ({ users }) => (users.dave = users.erin = { ...users.alice, mfa: true }));
    const codes = { dave: await enrol('dave'), erin: await enrol('erin') };
    const key = parsePrivateKey(readFileSync(scene.key.file));
    const withCode = (user, code) => logIn(t, user, key, { keyboardInteractive: () => [code] });
    const next = await scene.fromNow();
    const guesses = await Promise.allSettled(Array.from({ length: 15 }, () => withCode('dave', codes.dave(-9))));
    t.equal(guesses.filter(({ reason }) => reason.code === REFUSED.code).length, 10, 'so many are checked');
    await t.rejects(withCode('dave', codes.dave()), /too many wrong one-time codes/);
    t.match(await next('access.denied'), { user: 'dave', reason: 'too many wrong one-time codes' });
    await t.resolves(withCode('erin', codes.erin()));
  });

  await t.test('no password, code or token has reached an event, a log or the files of the store', async (t) => {
    const password = "the target's own password";
    const mock = await startMockTarget(t, { auth: { password: () => 'reject' } });
    await withPolicy(t, scene, (policy) => (policy.targets.mock = { ...mock.entry, credential: 'password' }));
    await call(scene, 'PUT', '/v1/targets/mock/password', { password });
    t.match(await ssh(['-l', 'alice+mock', 'gw', 'true']), { stderr: /refused the credential/ });
    const { token } = await call(scene, 'POST', '/v1/tokens', { name: 'reader', role: 'auditor' });
    t.has(await gateway.api('GET', '/v1/tokens', undefined, { token }), { status: 403 });
    const written = {
      events: JSON.stringify(await gateway.audit()),
      log: gateway.process.output(),
      store: globSync(`${gateway.dataDir}/*.{db,sqlite}*`)
        .map((file) => readFileSync(file, 'utf8'))
        .join(''),
    };
    for (const [where, text] of Object.entries(written)) {
      t.ok(text.includes('alice'), `${where}: it is not empty`);
      t.same(
        [...secrets, password, token].filter((secret) => text.includes(secret)),
        [],
        where,
      );
    }
  });

  loggedNoError(t, scene);
}

// However a user leaves, what was theirs stops working and passes to no namesake.
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect, generateKey, issueCertificate } from '@sallyport/ssh';
import { TOTP } from 'otpauth';
import t from 'tap';
import { startGateway } from '../support/gateway.js';
import { tempDir, waitFor } from '../support/processes.js';
import { NO_PENALTY, call } from './cast.js';

const PASSWORD = 'correct horse battery';
const EVERYTHING = ['password', 'totp', 'certificate', 'outside certificate', 'token'];
const outsideCa = await generateKey('ed25519');

const policyWith = (...names) => ({
  version: 1,
  users: Object.fromEntries(names.map((name) => [name, { password: true }])),
  userCas: [{ key: outsideCa.publicKey.toString() }],
  rules: [{ name: 'tunnels', who: ['*'], allow: ['connect'], destinations: ['192.0.2.1:1'] }],
});

function logIn(t, gateway, user, ...auth) {
  const connecting = connect({ host: '127.0.0.1', port: gateway.sshPort, user, auth, verifyHost: () => true });
  return connecting.then((client) => (t.teardown(() => client.close()), client));
}

function certifiedOutside(key, user, validAfter) {
  const period = { validAfter, validBefore: 'forever' };
  return key.withCertificate(
    issueCertificate({ key: key.publicKey, ca: outsideCa, role: 'user', keyId: user, principals: [user], ...period }),
  );
}

/** Gives the user one of everything, and a session by each way in. `works()` lists what can be used now. */
async function equip(t, gateway, user) {
  const api = (...args) => call({ gateway }, ...args);
  const key = await generateKey('ed25519');
  await api('PUT', `/v1/users/${user}/password`, { password: PASSWORD });
  await api('POST', `/v1/users/${user}/totp`, {});
  const { certificate } = await api('POST', '/v1/certificates', { user, key: key.publicKey.toString() });
  const { token } = await api('POST', '/v1/tokens', { name: user, role: 'admin' });
  const ways = [
    { password: PASSWORD },
    key.withCertificate(certificate),
    certifiedOutside(key, user, new Date(Date.now() - 5000)),
  ];
  const getsIn = (way) =>
    logIn(t, gateway, user, way).then(
      (client) => (client.close(), true),
      () => false,
    );
  return {
    sessions: await Promise.all(ways.map((way) => logIn(t, gateway, user, way))),
    async works() {
      const [password, own, outside] = await Promise.all(ways.map(getsIn));
      const { totp } = (await gateway.api('GET', `/v1/users/${user}/credentials`)).body;
      const { status } = await gateway.api('GET', '/v1/whoami', undefined, { token });
      return EVERYTHING.filter((_kind, index) => [password, totp, own, outside, status === 200][index]);
    },
  };
}

const config = { workers: 1, limits: NO_PENALTY };

await t.test('by the command, the API and a whole policy', async (t) => {
  const gateway = await startGateway(t, { config });
  const ways = {
    command: async (user) => {
      t.match(await gateway.cli(['user', 'remove', user]), {
        stdout:
          /command has left. Ended 3 sessions. Dormant until .*: password, TOTP secret, 1 certificate \(\d+\), 1 token \(command\)/,
      });
    },
    api: (user) => gateway.api('DELETE', `/v1/users/${user}`),
    policy: () => gateway.setPolicy(policyWith()),
  };
  for (const [user, remove] of Object.entries(ways)) {
    const { revision } = await gateway.setPolicy(policyWith(user));
    const { sessions, works } = await equip(t, gateway, user);
    await remove(user);
    await Promise.all(sessions.map(({ closed }) => closed));
    t.same(await works(), [], `${user}: gone`);
    t.match((await gateway.setPolicy(policyWith(user))).dormant, [{ user }]);
    t.same(await works(), [], `${user}: a namesake gets nothing`);
    await gateway.api('POST', `/v1/policy/revisions/${revision}/restore`);
    t.same(await works(), EVERYTHING, `${user}: policy restore brings it back`);
  }
  const types = (await gateway.audit({ user: 'api', type: 'user.*' })).map(({ type }) => type);
  t.same(types, ['user.leave', 'user.leave', 'user.reinstate', 'user.leave']);

  await t.test('a namesake can have a new certificate from another authority', async (t) => {
    await gateway.setPolicy(policyWith('api'));
    const fresh = new Date();
    await waitFor(() => Math.floor(Date.now() / 1000) * 1000 > fresh, 'the next second');
    await t.resolves(logIn(t, gateway, 'api', certifiedOutside(await generateKey('ed25519'), 'api', new Date())));
  });

  await t.test('users who return are told of, and reinstated together, even after an erasure', async (t) => {
    const key = certifiedOutside(await generateKey('ed25519'), 'ann', new Date(0));
    await gateway.setPolicy(policyWith('ann', 'ben', 'cid'));
    const { revision } = await gateway.setPolicy(policyWith());
    await gateway.cli(['user', 'erase', 'ann']);
    t.match((await gateway.setPolicy(policyWith('ann', 'cid'))).dormant, [{ user: 'ann' }, { user: 'cid' }]);
    t.type((await gateway.api('GET', '/v1/users/ann/status')).body.certificatesAfter, 'string');
    await t.rejects(logIn(t, gateway, 'ann', key), { code: 'AUTH_FAILED' });
    t.match(await gateway.cli(['user', 'reinstate', '--revision', `${revision}`]), {
      code: 0,
      stderr: /Left out.*: ben/,
    });
    await t.resolves(logIn(t, gateway, 'ann', key));
  });

  await t.test('a token goes with its owner, and one without an owner is pointed out', async (t) => {
    await gateway.setPolicy(policyWith('bob'));
    const create = async (...args) =>
      (await gateway.cli(['tokens', 'create', ...args, '--role', 'auditor'])).stdout.trim();
    const tokens = [await create('reports', '--owner', 'bob'), await create('bob', '--no-owner')];
    const statuses = () =>
      Promise.all(tokens.map(async (token) => (await gateway.api('GET', '/v1/whoami', undefined, { token })).status));
    const { id } = await call({ gateway }, 'POST', '/v1/locks', { user: 'bob' });
    t.same(await statuses(), [401, 200], 'locked');
    await call({ gateway }, 'DELETE', `/v1/locks/${id}`);
    t.same(await statuses(), [200, 200]);
    t.match(await gateway.cli(['user', 'remove', 'bob']), {
      stderr: /these tokens still work, and bob may know them: bob/,
    });
    t.same(await statuses(), [401, 200], 'removed');
    t.match(await gateway.api('POST', '/v1/tokens', { name: 'x', role: 'admin', owner: 'bob' }), { status: 400 });
    t.match(await gateway.cli(['user', 'reinstate', 'bob']), { stderr: /has no user bob: add them again first/ });
    t.match(await gateway.cli(['user', 'erase', 'bob']), { code: 0 });
    t.match(await gateway.cli(['user', 'departed', '--user', 'bob']), { stdout: /bob .* erased +1 token \(reports\)/ });
  });
});

await t.test('by a watched file, and by a file that changed while the gateway was down', async (t) => {
  const policyFile = join(tempDir(t), 'policy.yaml');
  function write(...names) {
    writeFileSync(`${policyFile}.new`, JSON.stringify(policyWith(...names)));
    renameSync(`${policyFile}.new`, policyFile);
  }
  const untilUsers = (gateway, count) =>
    waitFor(async () => (await gateway.api('GET', '/v1/policy/status')).body.users === count, 'the file to be read');
  write('bob');
  const gateway = await startGateway(t, { config: { ...config, policyFile } });
  const { sessions, works } = await equip(t, gateway, 'bob');
  write();
  await Promise.all(sessions.map(({ closed }) => closed));
  await gateway.process.waitForOutput(/"user":"bob".*The policy file shuts out users/);
  write('bob');
  await untilUsers(gateway, 1);
  await gateway.process.waitForOutput('user reinstate');
  t.same(await works(), []);
  t.match(await gateway.cli(['user', 'reinstate', 'bob']), {
    stdout: /bob has back: password, TOTP secret/,
    stderr: /no code is asked for/,
  });
  t.same(await works(), EVERYTHING);

  await gateway.stop();
  write();
  const again = await startGateway(t, { config: { ...config, policyFile }, dataDir: gateway.dataDir });
  write('bob');
  await untilUsers(again, 1);
  await t.rejects(logIn(t, again, 'bob', { password: PASSWORD }), { code: 'AUTH_FAILED' });
  t.match(await again.cli(['user', 'reinstate', '--revision', '4']), { code: 0 });
  await t.resolves(logIn(t, again, 'bob', { password: PASSWORD }));
});

await t.test('a new password or TOTP secret ends the sessions that used the old one, and no others', async (t) => {
  const key = await generateKey('ed25519');
  const policy = policyWith('bob');
  policy.users.bob.keys = [key.publicKey.toString()];
  const gateway = await startGateway(t, { config, policy });
  const api = (...args) => call({ gateway }, ...args);
  const live = async () => (await api('GET', '/v1/sessions?state=active')).items.map(({ details }) => details.method);
  const byKey = await logIn(t, gateway, 'bob', key);
  for (const change of [
    ['PUT', '/v1/users/bob/password', { password: 'another' }],
    ['DELETE', '/v1/users/bob/password'],
  ]) {
    await api('PUT', '/v1/users/bob/password', { password: PASSWORD });
    const client = await logIn(t, gateway, 'bob', { password: PASSWORD });
    await api(...change);
    t.match(await client.closed, { message: /the password was changed or removed/ });
  }
  await api('POST', '/v1/users/bob/totp', {});
  await waitFor(async () => (await live()).length === 1, 'the sessions to be closed out');
  t.same(await live(), ['publickey']);
  byKey.close();

  policy.users.bob.mfa = true;
  await gateway.setPolicy(policy);
  for (const method of ['POST', 'DELETE']) {
    const { secret } = await api('POST', '/v1/users/bob/totp', {});
    const client = await logIn(t, gateway, 'bob', key, {
      keyboardInteractive: () => [new TOTP({ secret }).generate()],
    });
    await api(method, '/v1/users/bob/totp');
    t.match(await client.closed, { message: /the TOTP secret was changed or removed/ });
  }
});

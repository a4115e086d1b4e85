// A step of a rotation first tries its key on real sshd servers.
import { writeFileSync } from 'node:fs';
import t from 'tap';
import { parsePublicKey } from '@sallyport/ssh';
import { startMockTarget } from '../access/cast.js';
import { startSshd } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { freePort } from '../support/processes.js';
import { startScene } from '../support/scene.js';

t.setTimeout(180_000);

if (needs(t, 'openssh-client', 'openssh-server')) {
  const [scene, hop] = await Promise.all([startScene(t, { config: { workers: 1 } }), startSshd(t)]);
  const { gateway, sshd } = scene;
  const entry = ({ port, hostKeys }, more) => ({ address: `127.0.0.1:${port}`, hostKeys, ...more });
  const post = (path, key, step, more) => gateway.api('POST', `/v1/authority/${path}`, { key, step, ...more });
  const begin = async (key) => (await post('rotate', key, 'begin')).body.trusted[key];
  const phaseOf = async (key) => (await gateway.api('GET', '/v1/authority')).body.rotation[key];
  const trust = (file, ...lines) => writeFileSync(file, `${lines.join('\n')}\n`);
  const logsIn = async () => (await scene.ssh(['proxied', 'true'])).code === 0;
  const lastAction = async () => (await gateway.audit({ type: 'admin.action' })).at(-1);
  const namesOf = (findings) => findings.map(({ target }) => target);

  t.test('userCa: a target that trusts only the old key stops the switch', async (t) => {
    const [old, fresh] = await begin('userCa');
    t.match(await gateway.cli(['keys', 'rotate', 'userCa', 'switch']), {
      code: 6,
      stderr: /Failed: web1 \(as \S+, the new key fails: .*--force/,
    });
    t.match(await lastAction(), { action: 'key.refuse', detail: 'userCa switch', result: /^Failed: web1/ });
    t.equal(await phaseOf('userCa'), 'begun');
    t.ok(await logsIn(), 'and the target still works');
    t.match(await gateway.cli(['doctor']), { code: 1, stdout: /ok +target web1[^]*fail +new userCa on web1/ });

    trust(sshd.trustedUserCaFile, old, fresh);
    t.match((await post('rotate', 'userCa', 'switch')).body, { userCa: fresh, trial: { passed: 1 } });
    t.match(await lastAction(), { action: 'key.rotate', detail: 'userCa switch', result: 'Passed: 1.' });

    trust(sshd.trustedUserCaFile, fresh);
    t.match(await post('rotate', 'userCa', 'cancel'), { status: 409, body: { detail: /web1 .*the old key fails/ } });
    t.equal((await post('rotate', 'userCa', 'finish')).status, 200);
    t.ok(await logsIn());
  });

  t.test('clientKey: the old key does not stand in for the new, and a step can be forced', async (t) => {
    await scene.setPolicy(({ targets, rules }) => {
      targets.web1.credential = 'clientKey';
      rules[0].sources = ['127.0.0.0/8'];
    });
    const [old, fresh] = await begin('clientKey');
    trust(sshd.authorizedKeysFile, old);
    t.match(await gateway.cli(['keys', 'rotate', 'clientKey', 'switch', '--dry-run']), {
      code: 6,
      stdout: /^Failed: web1/,
    });
    t.match(await gateway.cli(['keys', 'rotate', 'clientKey', 'switch', '--force']), { code: 0 });
    t.match(await lastAction(), { action: 'key.rotate', detail: 'clientKey switch', result: /^Forced/ });
    t.equal((await post('rotate', 'clientKey', 'finish')).status, 409, 'the only key that gets in is not deleted');
    t.ok(await logsIn());
    trust(sshd.authorizedKeysFile, fresh);
    t.equal((await post('rotate', 'clientKey', 'finish')).status, 200);
  });

  t.test('no other credential stands in for the key, and a question after it does no harm', async (t) => {
    let trusted = [];
    const isTrusted = ({ key }) => trusted.some((line) => parsePublicKey(line).equals(key));
    const withPassword = await startMockTarget(t, {
      auth: { publickey: (proof) => (isTrusted(proof) ? 'accept' : 'reject'), password: () => 'accept' },
    });
    const withCode = await startMockTarget(t, {
      auth: {
        methods: ({ passed }) => [passed.length === 0 ? 'publickey' : 'keyboard-interactive'],
        publickey: (proof) => (isTrusted(proof) ? 'partial' : 'reject'),
        keyboardInteractive: async (ask) => (await ask({ prompts: [{ text: 'Code: ', echo: false }] }), 'reject'),
      },
    });
    await scene.setPolicy((policy) => {
      policy.targets = {
        both: { ...withPassword.entry, credential: ['clientKey', 'password'] },
        code: { ...withCode.entry, credential: 'clientKey' },
      };
    });
    await gateway.api('PUT', '/v1/targets/both/password', { password: 'the stored password' });
    const [old, fresh] = await begin('clientKey');
    trusted = [old];
    t.strictSame(namesOf((await post('try', 'clientKey', 'switch')).body.failed), ['both', 'code']);
    trusted = [fresh];
    t.match((await post('rotate', 'clientKey', 'switch')).body, { trial: { passed: 2 } });
    await post('rotate', 'clientKey', 'finish');
    trust(sshd.authorizedKeysFile, fresh);
  });

  t.test('hops are tried, and what cannot be tried is named but does not block', async (t) => {
    const closed = await freePort();
    await scene.setPolicy((policy) => {
      policy.targets = {
        hop: entry(hop),
        inner1: entry(sshd, { via: 'hop', credential: 'clientKey' }),
        inner2: entry(sshd, { via: 'hop', credential: 'clientKey' }),
        unrelated: entry(sshd, { credential: 'clientKey' }),
        broken: entry(sshd),
        down: entry({ ...sshd, port: closed }),
        nat: { registeredBy: 'alice', hostKeys: sshd.hostKeys },
        '*.example': { networks: ['127.0.0.0/8'], hostKeys: sshd.hostKeys },
        unused: entry(sshd),
      };
      policy.rules[0].targets = ['*', '!unused', '!hop'];
    });
    const [old, fresh] = await begin('userCa');
    trust(sshd.trustedUserCaFile);
    trust(hop.trustedUserCaFile, old);
    const { body: trial } = await post('try', 'userCa', 'switch');
    t.strictSame(namesOf(trial.failed), ['inner1', 'inner2']);
    t.match(trial.failed[0].cause, /^its hop hop: .*the new key fails/);
    t.equal(hop.log().match(/Accepted publickey/g).length, 1, 'the hop is asked once for both');

    trust(hop.trustedUserCaFile, old, fresh);
    const { code, stdout } = await gateway.cli(['keys', 'rotate', 'userCa', 'switch']);
    t.equal(code, 0);
    t.match(stdout.split('\n'), [
      /^Could not be tried: hop: no rule names a login/,
      /^Could not be tried: broken: .*both keys fail/,
      /^Could not be tried: down: unreachable/,
      /^Could not be tried: nat: .*has not registered/,
      /^Could not be tried: \*\.example: it is a pattern/,
      /^Could not be tried: unused: no rule names a login/,
      /^2 targets took the key/,
    ]);
  });
}

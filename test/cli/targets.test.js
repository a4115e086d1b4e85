import { once } from 'node:events';
import { chmodSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { generateKey, serve } from '@sallyport/ssh';
import t from 'tap';
import { keygen, startSshd } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { freePort } from '../support/processes.js';
import { startScene } from './scene.js';

if (needs(t, 'openssh-client', 'openssh-server')) {
  const { gateway, sshd: web1, startSsh } = await startScene(t);
  const { cli, ok, json, dir } = gateway;
  const sshd = await startSshd(t, { hostKeyTypes: ['ed25519', 'ecdsa'] });
  const address = `127.0.0.1:${sshd.port}`;
  const test = (name) => cli(['target', 'test', name, '--login', sshd.login]);

  t.test('add pins what it scans, and test says what is wrong', async (t) => {
    const { items } = await json('target', 'scan', address);
    t.equal(items.length, 2);
    const wrong = await cli(['target', 'add', 'web2', address, '--fingerprint', 'SHA256:other']);
    t.equal(wrong.code, 1);
    t.ok(wrong.stderr.includes(items[0].fingerprint), 'a mismatch shows the real fingerprints');
    await ok('target', 'add', 'web2', address, '--fingerprint', items[0].fingerprint, '--label', 'env=prod');
    t.strictSame((await json('target', 'show', 'web2')).hostKeys, [items[0].key], 'only the confirmed key is pinned');

    t.match(await test('web2'), { code: 1, stderr: /\(credential\)[^]*target trust web2/ });
    writeFileSync(sshd.trustedUserCaFile, await ok('keys', 'show', 'userCa'));
    t.match(await test('web2'), { code: 0, stdout: /Logged in to web2/ });
    await ok('target', 'set', 'web2', '--host-key', web1.hostKeys[0]);
    t.match(await test('web2'), { code: 1, stderr: /\(host-key\)[^]*--rescan/ });
    t.match(await ok('target', 'set', 'web2', '--rescan'), /Pinned host keys/);
    t.has(await test('web2'), { code: 0 });
    t.match(await ok('target', 'list'), /^web2 +127\.0\.0\.1:\d+ +- +certificate +env=prod/m);

    const down = await cli(['target', 'add', 'web3', `127.0.0.1:${await freePort()}`]);
    t.match(down, { code: 1, stderr: /Check the address.*--host-key/ });
    t.has(await test('web3'), { code: 5 });
  });

  t.test('other credentials', async (t) => {
    await ok('target', 'set', 'web2', '--credential', 'clientKey');
    writeFileSync(sshd.authorizedKeysFile, /echo '(.*)' >>/.exec(await ok('target', 'trust', 'web2'))[1]);
    t.has(await test('web2'), { code: 0 });
    writeFileSync(sshd.authorizedKeysFile, (await keygen(dir, 'web2_key')).publicLine);
    await ok('target', 'set', 'web2', '--key-file', 'web2_key');
    t.has(await test('web2'), { code: 0 });
  });

  // sshd could check only the password of a real account.
  t.test('a stored password', async (t) => {
    const options = {
      hostKeys: [await generateKey()],
      auth: { password: ({ password }) => (password === 'open sesame' ? 'accept' : 'reject') },
    };
    const server = createServer((socket) => serve(socket, options)).listen(0, '127.0.0.1');
    t.teardown(() => void server.close());
    await once(server, 'listening');
    await ok('target', 'add', 'switch1', `127.0.0.1:${server.address().port}`, '--credential', 'password');
    t.has(await cli(['target', 'password', 'switch1'], { input: 'open sesame\n' }), { code: 0 });
    t.has(await test('switch1'), { code: 0 });
    await ok('target', 'password', 'switch1', '--remove');
    t.match(await test('switch1'), { code: 1, stderr: /credential/ });
    await ok('target', 'remove', 'switch1');
  });

  t.test('first use, through another target', async (t) => {
    await ok('target', 'remove', 'web2');
    t.match(await cli(['target', 'add', 'web2', address, '--via', 'web1']), { code: 2, stderr: /--host-key/ });
    await ok('target', 'add', 'web2', address, '--via', 'web1', '--trust-on-first-use');
    await ok('rule', 'set', 'all', '--targets', '*');
    t.has(await startSsh(['alice+web2@gw', 'true']).exited, { code: 0 });
    t.match(await ok('target', 'remembered'), /^web2 +SHA256:/m);
    await ok('target', 'forget', 'web2');
    t.same((await json('target', 'remembered')).items, []);
  });

  t.test('behind NAT', async (t) => {
    await ok('target', 'add', 'web9', '--registered-by', 'alice', '--host-key', sshd.hostKeys[0]);
    startSsh(['-N', '-R', `web9:22:${address}`, 'alice@gw']);
    await gateway.waitForEvent({ type: 'target.register' });
    t.match(await ok('target', 'registered'), /^web9 +alice /m);
    t.match(await ok('target', 'set', 'web9', '--rescan'), /^Pinned host keys:\n +ssh-ed25519 /m);
  });

  t.test('doctor', async (t) => {
    const doctor = (...more) => cli(['doctor', '--config', gateway.configFile, ...more]);
    t.match(await doctor(), { code: 0, stdout: /ok +config.*\nok +files[^]*ok +store[^]*ok +target web1/ });
    t.match(await doctor('--no-targets'), { stdout: `gateway runtime: Node ${process.versions.node} from ` });
    chmodSync(join(gateway.dataDir, 'secret.key'), 0o644);
    await sshd.stop();
    const { code, stdout } = await doctor('--json');
    t.equal(code, 1);
    const failed = JSON.parse(stdout).items.filter(({ result }) => result === 'fail');
    t.match(failed, [
      { check: 'files', hint: /chmod go= .*secret\.key/ },
      { check: 'target web2' },
      { check: 'target web9' },
    ]);
    t.match(await cli(['doctor', '--no-targets']), { code: 0, stdout: /^skip +config/ }, 'from elsewhere');
    await gateway.stop();
    t.match(await doctor(), { code: 1, stdout: /fail +gateway: cannot reach/ });
  });
}

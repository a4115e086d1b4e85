import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { needs } from '../support/peers.js';
import { run } from '../support/processes.js';
import { startScene } from '../support/scene.js';

if (needs(t, 'openssh-client', 'openssh-server', 'rsync')) {
  const scene = await startScene(t);
  const { ssh, startSsh, gateway, sshd, dir } = scene;

  for (const [route, host] of [
    ['proxied', 'proxied'],
    ['inspected', 'web1'],
  ]) {
    await t.test(`${route}: a command's input, output, errors and status pass, and are recorded`, async (t) => {
      const next = await scene.fromNow();
      const command = 'tr a-z A-Z; echo oops >&2; exit 7';
      t.has(await ssh([host, command], { input: 'early' }), { code: 7, stdout: 'EARLY', stderr: 'oops\n' });
      const start = await next('exec.start');
      t.has(start, { user: 'alice', target: 'web1', login: sshd.login, command, rule: 'web' });
      t.has(await next('exec.end'), { exitStatus: 7, bytesIn: 5, bytesOut: 10 });
      t.match((await gateway.api('GET', `/v1/recordings/${start.recording}`)).body, /"i","early".*EARLY/s);
      t.match(sshd.log(), new RegExp(`ID \\S* ?.*${start.session} user alice`), "the target's log names the person");
    });

    await t.test(`${route}: a shell has a terminal, and a command that a signal ends has no status`, async (t) => {
      const next = await scene.fromNow();
      const shell = startSsh(t, ['-tt', host]);
      shell.stdin.write('tty; exit 3\n');
      t.match(await shell.exited, { code: 3, stdout: /\/dev\/pts\/\d/ });
      t.has(await next('shell.end'), { exitStatus: 3 });
      t.has(await ssh([host, 'kill -TERM $$']), { code: 255 });
      t.has(await next('exec.end'), { signal: 'TERM' });
    });

    await t.test(`${route}: scp, sftp and rsync carry files, and each file is audited`, async (t) => {
      const content = randomBytes(3_000_000);
      const source = join(dir, `${route}.bin`);
      const back = join(dir, `${route}-back`);
      writeFileSync(source, content);
      mkdirSync(back);
      const config = ['-F', scene.sshConfig];
      const copiers = {
        scp: (from, to) => run('scp', [...config, from, to]),
        legacy: (from, to) => run('scp', [...config, '-O', from, to]),
        rsync: (from, to) => run('rsync', ['-e', `ssh ${config.join(' ')}`, from, to]),
      };
      for (const [name, copy] of Object.entries(copiers)) {
        const next = await scene.fromNow();
        const path = join(sshd.home, `${route}-${name}.bin`);
        t.has(await copy(source, `${host}:${path}`), { code: 0, stderr: '' }, `${name} up`);
        t.has(await copy(`${host}:${path}`, join(back, name)), { code: 0, stderr: '' }, `${name} down`);
        t.ok(readFileSync(join(back, name)).equals(content));
        if (name === 'rsync') continue;
        t.has(await next('file.write'), { path, bytes: content.length, result: 'ok' });
        t.has(await next('file.read'), { path, bytes: content.length, result: 'ok' });
      }
      const batch = `put ${source} a\nrename a b\nget b ${back}/sftp\nrm b\n`;
      t.has(await run('sftp', [...config, '-b', '-', host], { input: batch }), { code: 0 });
      t.ok(readFileSync(join(back, 'sftp')).equals(content));
    });

    await t.test(`${route}: 24 commands share one ControlMaster and one upstream`, async (t) => {
      const next = await scene.fromNow();
      const control = ['-S', join(dir, `${route}.sock`)];
      const master = startSsh(t, [...control, '-M', '-N', host]);
      await master.until(async () => (await ssh([...control, '-O', 'check', host])).code === 0, 'the master');
      const results = await Promise.all(
        Array.from({ length: 24 }, (_, n) => ssh([...control, host, `echo ${n}; exit ${n}`])),
      );
      t.same(
        results.map(({ code, stdout }) => [code, stdout]),
        results.map((_, n) => [n, `${n}\n`]),
      );
      const { session } = await next('exec.start');
      t.equal((await gateway.audit({ session, type: 'exec.start' })).length, 24);
      t.equal((await gateway.audit({ session, type: 'upstream.connect' })).length, 1);
      const late = await ssh([...control, host, 'exec >&- 2>&-; sleep 0.2; exit 9']);
      t.equal(late.code, 9, 'a status that comes long after EOF');
    });

    await t.test(`${route}: what policy does not allow is refused with a reason`, async (t) => {
      await scene.setPolicy(
        (policy) => (policy.rules[0] = { ...policy.rules[0], allow: ['shell', 'connect', 'listen'] }),
      );
      t.teardown(() => scene.setPolicy());
      const next = await scene.fromNow();
      t.match(await ssh([host, `touch ${dir}/never`]), { code: 255, stderr: /sallyport: access denied: no rule/ });
      t.has(await next('access.denied'), { action: 'exec', target: 'web1' });
      t.throws(() => readFileSync(`${dir}/never`), { code: 'ENOENT' });
    });

    await t.test(`${route}: a target that shows another host key gets no credential`, async (t) => {
      await scene.setPolicy((policy) => (policy.targets.web1.hostKeys = [scene.key.publicLine]));
      t.teardown(() => scene.setPolicy());
      const logins = () => sshd.log().split('Accepted').length;
      const before = logins();
      t.match(await ssh(['-q', host, 'true']), { code: 255, stderr: /web1 failed host key verification: .*SHA256:/ });
      t.equal(logins(), before);
    });
  }

  await t.test('the gateway itself lists targets, and runs nothing', async (t) => {
    t.has(await ssh(['-T', 'gw']), { code: 0, stdout: `web1\t${sshd.login}\tenv=prod\n` });
    t.match(await ssh(['gw', 'id']), { code: 255, stdout: /^$/, stderr: /log in as alice\+TARGET/ });
    const menu = startSsh(t, ['-tt', 'gw']);
    await menu.waitForOutput('@web1');
    menu.stdin.write('we\recho $((6 * 7)); exit 5\n');
    t.match(await menu.exited, { code: 5, stdout: /42/ });
  });

  t.notMatch(gateway.process.output(), /"level":(50|"error")/, 'the gateway logged no error');
}

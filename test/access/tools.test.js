// Programs that drive the OpenSSH client.
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { PYTHON, needs } from '../support/peers.js';
import { freePort, run, runOk } from '../support/processes.js';
import { exchange, startScene, startTcpServer, throughSocks } from '../support/scene.js';
import { ROUTES, loggedNoError } from './cast.js';

if (needs(t, 'openssh-client', 'openssh-server')) {
  const scene = await startScene(t);
  const { ssh, startSsh, gateway, sshd, dir } = scene;

  for (const [route, host] of ROUTES) {
    await t.test(`${route}: git pushes and clones`, async (t) => {
      if (!needs(t, 'git')) return;
      const next = await scene.fromNow();
      const env = { GIT_SSH_COMMAND: `ssh -F ${scene.sshConfig}`, GIT_CONFIG_GLOBAL: '/dev/null' };
      const git = (...args) => runOk('git', ['-c', 'user.name=a', '-c', 'user.email=a@example', ...args], { env });
      const [bare, work] = [join(sshd.home, `${route}.git`), join(dir, `${route}-work`)];
      const content = randomBytes(2_000_000);
      await git('init', '--bare', '-b', 'main', bare);
      await git('init', '-b', 'main', work);
      writeFileSync(join(work, 'file'), content);
      await git('-C', work, 'add', 'file');
      await git('-C', work, 'commit', '-m', 'One');
      await git('-C', work, 'push', `${host}:${bare}`, 'main');
      const clones = [1, 2, 3].map((n) => `${work}-${n}`);
      await Promise.all(clones.map((clone) => git('clone', `${host}:${bare}`, clone)));
      for (const clone of clones) t.ok(readFileSync(join(clone, 'file')).equals(content));
      for (const program of ['git-receive-pack', 'git-upload-pack']) {
        t.has(await next('exec.end', ({ command }) => command === `${program} '${bare}'`), { exitStatus: 0 });
      }
    });

    await t.test(`${route}: Ansible runs with pipelining, over one persistent connection`, async (t) => {
      if (!needs(t, 'ansible-core')) return;
      const next = await scene.fromNow();
      const [playbook, socket] = [join(dir, `${route}.yaml`), join(dir, `${route}.sock`)];
      const dest = join(sshd.home, `${route}.txt`);
      const tasks = [{ copy: { content: 'from a playbook', dest } }, { command: `cp ${dest} ${dest}.copy` }];
      writeFileSync(playbook, JSON.stringify([{ hosts: 'all', gather_facts: false, tasks }]));
      t.teardown(() => ssh(['-S', socket, '-O', 'exit', host]));
      const env = {
        HOME: dir,
        LC_ALL: 'C.UTF-8',
        ANSIBLE_PIPELINING: '1',
        ANSIBLE_PYTHON_INTERPRETER: PYTHON,
        ANSIBLE_REMOTE_TMP: join(sshd.home, 'ansible'),
        ANSIBLE_SSH_ARGS: `-F ${scene.sshConfig} -C -o ControlMaster=auto -o ControlPersist=120 -o ControlPath=${socket}`,
      };
      const result = await run('ansible-playbook', ['-i', `${host},`, playbook], { env, cwd: dir });
      t.match(result, { code: 0, stdout: /ok=2 +changed=2 +unreachable=0 +failed=0/ });
      t.equal(readFileSync(`${dest}.copy`, 'utf8'), 'from a playbook');
      const { session } = await next('exec.start');
      t.ok((await gateway.audit({ session, type: 'exec.start' })).length > 2, 'the commands shared a session');
      t.equal((await gateway.audit({ session, type: 'upstream.connect' })).length, 1);
    });

    await t.test(`${route}: ssh -T -D, as VS Code uses it, gets a shell without a terminal and a proxy`, async (t) => {
      const next = await scene.fromNow();
      const [socks, server] = [await freePort(), await startTcpServer(t)];
      const editor = startSsh(t, ['-T', '-D', `${socks}`, host]);
      editor.stdin.write('test -t 0 || echo "no terminal: $((6 * 7))"\n');
      await editor.waitForOutput('no terminal: 42\n');
      t.equal(await exchange(await throughSocks(socks, server), 'to the server'), 'to the server');
      t.has(await next('shell.start'), { terminal: false });
      t.has(await next('forward.close'), { target: 'web1', route, destination: `127.0.0.1:${server}` });
      editor.stdin.end();
      t.has(await editor.exited, { code: 0 });
    });
  }

  await t.test("what ssh-config prints is all that a user's client needs", async (t) => {
    const [config, knownHosts] = [join(dir, 'printed_config'), join(dir, 'printed_known_hosts')];
    writeFileSync(knownHosts, (await gateway.cli(['ssh-config', 'alice', '--known-hosts'])).stdout);
    const rest = readFileSync(scene.configFor({ hosts: {}, options: { UserKnownHostsFile: knownHosts } }), 'utf8');
    writeFileSync(config, `${(await gateway.cli(['ssh-config', 'alice'])).stdout}\n${rest}`);
    t.has(await ssh(['web1', 'echo there'], { config }), { code: 0, stdout: 'there\n', stderr: '' });
  });

  await t.test('ssh-audit fails nothing that the gateway offers but the NIST curves', async (t) => {
    if (!needs(t, 'ssh-audit')) return;
    const args = ['--batch', '--no-colors', '--timeout=60', '-p', `${gateway.sshPort}`, '127.0.0.1'];
    const lines = (await run('ssh-audit', args)).stdout.match(/^\((kex|key|enc|mac)\) .*$/gm);
    t.same([...new Set(lines.map((line) => line.slice(1, 4)))], ['kex', 'key', 'enc', 'mac']);
    t.same(
      lines.filter((line) => line.includes('[fail]') && !/^\S+ \S+-nistp/.test(line)),
      [],
    );
  });

  loggedNoError(t, scene);
}

// Single commands, under `each: command`.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { loggedNoError } from '../access/cast.js';
import { PYTHON, needs } from '../support/peers.js';
import { run, start } from '../support/processes.js';
import { LEADS, PEERS, startCast } from './cast.js';

const PARAMIKO = `
import sys, paramiko
client = paramiko.SSHClient()
client.set_missing_host_key_policy(paramiko.AutoAddPolicy())
client.connect("127.0.0.1", int(sys.argv[1]), "alice+web1", key_filename=sys.argv[2], allow_agent=False, look_for_keys=False)
_, out, _ = client.exec_command("echo ran; exit 3")
print(out.read().decode(), out.channel.recv_exit_status())
`;

if (needs(t, ...PEERS, 'python3-paramiko')) {
  const cast = await startCast(t, { sshd: { config: { AcceptEnv: '*' } } });
  const { alice, bob, gateway, rule } = cast;
  const each = rule('each', { allow: ['exec'], approval: { ...LEADS, each: 'command' } });
  const listed = rule('listed', { allow: ['exec'], commands: ['echo free'], approval: undefined });

  async function approved(t, args, options) {
    const ssh = alice.startSsh(t, args, options);
    const [, id] = await ssh.waitForOutput(/the request (\w+) waits/);
    await bob.json('approve', id);
    return Object.assign(ssh, { id });
  }

  for (const [host, rules] of [
    ['proxied', [each]],
    ['web1', [each, listed]],
  ]) {
    await t.test(`${host}: it waits, is shown byte for byte, and runs once`, async (t) => {
      await cast.use(rules);
      const log = cast.newPath();
      const command = `echo once >> ${log}; echo done # \x1b[2K\r\u0430`;
      const ssh = alice.startSsh(t, [host, command]);
      const { id } = await cast.pending();
      t.match(
        (await bob.ssh(['gw', 'requests'])).stdout,
        `  command: echo once >> ${log}; echo done # \\x1b[2K\\r\\xd0\\xb0\n`,
      );
      t.notOk(existsSync(log));
      await bob.json('approve', id);
      t.match(await ssh.exited, { code: 0, stdout: 'done\n' });
      t.match(await gateway.waitForEvent({ type: 'exec.start' }, (one) => one.grant === id), { command, rule: 'each' });
      t.match(await gateway.waitForEvent({ type: 'grant.end' }, (one) => one.grant === id), {
        reason: 'its command has run',
      });

      const second = alice.startSsh(t, [host, command]);
      await bob.json('deny', (await cast.pending()).id);
      t.match(await second.exited, { code: 255, stderr: 'was denied by bob' });
      t.equal(readFileSync(log, 'utf8'), 'once\n');
    });

    await t.test(`${host}: it gets no input, variable, terminal or agent`, async (t) => {
      await cast.use(rules);
      const mark = cast.newPath();
      const probe = 'sh; echo "[$LC_PAPER$BASH_ENV]"; tty';
      const options = ['-o', 'SetEnv=LC_PAPER=a4 BASH_ENV=/dev/null'];
      const piped = await approved(t, [...options, host, probe], { input: `touch ${mark}\n` });
      t.match(await piped.exited, { stdout: '[]\nnot a tty\n', stderr: 'gets no input' });
      const typed = await approved(t, ['-tt', ...options, host, probe], { input: `touch ${mark}\n` });
      t.equal((await typed.exited).stdout, '[]\r\nnot a tty\r\n');
      t.notOk(existsSync(mark));
    });
  }

  await t.test('a command that another rule allows does not wait, and a shell or transfer is refused', async (t) => {
    await cast.use([each, listed]);
    t.match(await alice.ssh(['proxied', 'echo free']), { code: 0, stdout: 'free\n' });
    t.match(await alice.ssh(['-tt', 'proxied']), { code: 255, stderr: 'no rule allows shell' });
    const source = cast.newPath();
    writeFileSync(source, 'text');
    t.match(
      (await run('scp', ['-O', '-F', alice.config, source, `proxied:${cast.newPath()}`])).stderr,
      'would not see the files',
    );
    for (const helper of ['rsync --server -e.LsfxCIvu . x', "git-receive-pack 'x'"])
      t.match((await alice.ssh(['proxied', helper])).stderr, 'would not see the files', helper);
    t.match((await alice.ssh(['gw', 'request web1 --reason x'])).stderr, 'each command is approved by itself');
    t.match((await alice.ssh(['proxied', `: ${'x'.repeat(8192)}`])).stderr, 'may have 8192 bytes');
    t.same(await cast.requests('pending'), []);
  });

  await t.test('on a shared connection, a running grant covers no second run', async (t) => {
    await cast.use([each]);
    const shared = ['-S', join(cast.dir, 'control')];
    const master = alice.startSsh(t, [...shared, '-M', '-N', 'proxied']);
    await master.until(() => existsSync(shared[1]), 'the master');
    const command = 'echo up; sleep 60';
    const first = await approved(t, [...shared, 'proxied', command]);
    await first.waitForOutput('up\n');
    const second = alice.startSsh(t, [...shared, 'proxied', command]);
    const { id } = await cast.pending();
    await bob.json('end', first.id);
    t.match((await first.exited).stderr, `the grant ${first.id} has ended`);
    await bob.json('approve', id);
    await second.until(() => second.stdout() === 'up\n', 'the second run');
  });

  await t.test('a request ends when its user leaves, and Ctrl-C ends what runs', async (t) => {
    await cast.use([each]);
    const ssh = alice.startSsh(t, ['proxied', 'true']);
    const { id } = await cast.pending();
    await ssh.stop();
    t.match(await gateway.waitForEvent({ type: 'request.end' }, (one) => one.request === id), {
      reason: 'the user left',
    });
    const running = await approved(t, ['-tt', 'proxied', 'echo $((6*7)); sleep 60']);
    await running.waitForOutput('42\r\n');
    running.stdin.write('\x03');
    t.match((await running.exited).stderr, 'interrupted by the user');
  });

  await t.test('paramiko waits too', async (t) => {
    await cast.use([each]);
    const job = start(t, PYTHON, ['-c', PARAMIKO, `${gateway.sshPort}`, alice.key.file]);
    await bob.json('approve', (await cast.pending()).id);
    t.match(await job.exited, { code: 0, stdout: 'ran\n 3\n' });
  });

  loggedNoError(t, cast);
}

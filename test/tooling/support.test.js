import { existsSync } from 'node:fs';
import t from 'tap';
import { keygen, knownHostLines, sshConfig, startSshd } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { run, start, tempDir, waitFor } from '../support/processes.js';

t.test('run reports how a command ended, and rejects a hang', async (t) => {
  const result = await run('sh', ['-c', 'cat; echo "$WORD" >&2; exit 3'], { input: 'in', env: { WORD: 'err' } });
  t.strictSame(result, { code: 3, signal: null, stdout: 'in', stderr: 'err\n' });
  await t.rejects(run('sleep', ['600'], { timeout: 50 }), /did not end in 50 ms/);
  await t.rejects(run('no-such-program'), { code: 'ENOENT' });
});

t.test("children run without tap's process tracker", async (t) => {
  t.notMatch((await run('env')).stdout, /^NODE_OPTIONS=.*tapjs/m);
});

t.test('waits give up with a reason', async (t) => {
  const never = () => false;
  await t.rejects(waitFor(never, 'the moon', { timeout: 1 }), /waiting for the moon/);
  await t.rejects(start(t, 'sh', ['-c', 'echo last words']).waitForOutput('ready'), /ended while.*\nlast words/);
});

t.test('teardown ends children and removes directories', async (t) => {
  let sleeper, dir;
  await t.test('in use', async (t) => {
    dir = tempDir(t);
    sleeper = start(t, 'sleep', ['600']);
    t.ok(existsSync(dir));
  });
  t.equal((await sleeper.exited).signal, 'SIGTERM');
  await waitFor(() => !existsSync(dir), 'the directory to go');
});

t.test('ssh reaches the test sshd', async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server')) return;
  const dir = tempDir(t);
  const key = await keygen(dir, 'user', 'ecdsa-384');
  const sshd = await startSshd(t, { authorizedKeys: [key.publicLine], config: { AcceptEnv: 'COLOUR' } });
  const address = { HostName: '127.0.0.1', Port: sshd.port, User: sshd.login };
  const hosts = { direct: address, jumped: { ...address, ProxyJump: 'direct' } };
  const config = sshConfig(dir, { identity: key.file, knownHosts: knownHostLines(sshd), hosts });

  const jumped = await run('ssh', ['-F', config, '-o', 'SetEnv=COLOUR=red', 'jumped', 'echo $HOME $COLOUR']);
  t.strictSame(jumped, { code: 0, signal: null, stdout: `${sshd.home} red\n`, stderr: '' });
  t.match(sshd.log(), /Accepted publickey .* ECDSA/);
  t.match((await run('sftp', ['-F', config, '-b', '-', 'direct'], { input: 'pwd\n' })).stdout, sshd.home);

  const unknownHost = sshConfig(dir, { identity: key.file, knownHosts: [], hosts });
  t.match((await run('ssh', ['-F', unknownHost, 'direct', 'true'])).stderr, 'Host key verification failed');
  t.match((await run('ssh', ['-F', sshConfig(dir, { hosts }), 'direct', 'true'])).stderr, 'Permission denied');

  const session = start(t, 'ssh', ['-F', config, 'direct', 'echo open; cat']);
  await session.waitForOutput('open');
  await sshd.stop();
  t.equal((await session.exited).code, 255, 'stopping sshd ends its connections');
});

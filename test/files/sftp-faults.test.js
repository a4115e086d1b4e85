// What must not switch the file audit off, on a real gateway and sshd.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import t from 'tap';
import { SFTP_SERVER } from '../../packages/ssh/test/sftp/servers.js';
import { ask } from '../../services/gateway/test/evidence/sftp-session.js';
import { ROUTES, clientOn, withPolicy } from '../access/cast.js';
import { startGateway } from '../support/gateway.js';
import { needs } from '../support/peers.js';
import { run, waitFor } from '../support/processes.js';
import { startScene } from '../support/scene.js';
import { audited } from './audited.js';
import { pipeline } from './raw-sftp.js';

if (!needs(t, 'openssh-client', 'openssh-server')) process.exit();
const scene = await startScene(t);
const inHome = (name, content) => {
  const path = join(scene.sshd.home, name);
  if (content !== undefined) writeFileSync(path, content);
  return path;
};

for (const [route] of ROUTES) {
  await t.test(`${route}: a path that is too long is refused, and the audit goes on`, async (t) => {
    await withPolicy(t, scene, (policy) => (policy.rules[0].allow = ['sftp']));
    const large = Buffer.alloc(17 * 2 ** 20);
    const [secret, victim] = [inHome('secret', 'secret'), inHome('victim', '')];
    const { ofType } = await audited(scene, async () => {
      const sftp = await (await clientOn(t, scene, route)).sftp();
      await t.rejects(sftp.stat('p'.repeat(17_000)), { status: 'bad-message' });
      await sftp.writeFile('large', large);
      await sftp.readFile('large');
      await sftp.readFile('secret');
      await sftp.remove('victim');
      await sftp.close();
    });
    t.match(ofType('access.denied'), [{ action: 'sftp', reason: /path has over/ }]);
    t.has(ofType('file.write'), [{ path: 'large', bytes: large.length, result: 'ok' }]);
    t.has(ofType('file.read'), [{ bytes: large.length }, { path: 'secret', realPath: secret, bytes: 6 }]);
    t.has(ofType('file.remove'), [{ path: 'victim', realPath: victim, result: 'ok' }]);
    t.same(ofType('recording.start'), []);
  });
}

await t.test('a flood of requests is slowed, and each gets its reply and its event', async (t) => {
  const client = await scene.client(t);
  const packets = Array.from({ length: 3000 }, (_, number) => ask(1, 'rmdir', { path: `${number}`.padEnd(200, 'x') }));
  const { ofType } = await audited(scene, async () => pipeline((await client.subsystem('sftp')).stdout, packets));
  t.equal(ofType('file.rmdir').filter(({ result }) => result === 'no-such-file').length, packets.length);
});

await t.test('requests that come with EOF, or just before the close, are carried out', async (t) => {
  const input = (name) => Buffer.concat([ask(3, 'init'), ask(1, 'remove', { path: inHome(name, '') })]);
  const client = await scene.client(t);
  const { ofType } = await audited(scene, async () => {
    await scene.ssh(['-s', 'proxied', 'sftp'], { input: input('first') });
    const { channel } = (await client.subsystem('sftp')).stdout.resume();
    channel.send(input('second'));
    channel.close();
  });
  t.has(ofType('file.remove'), [{ result: 'ok' }, { result: 'ok' }]);
  t.notOk(existsSync(inHome('first')) || existsSync(inHome('second')));
});

await t.test('what is not SFTP closes the channel, for the subsystem and for the command', async (t) => {
  for (const [args, end] of [
    [['-s', 'proxied', 'sftp'], 'subsystem.end'],
    [['proxied', SFTP_SERVER], 'exec.end'],
  ]) {
    const { result, ofType } = await audited(scene, () => scene.ssh(args, { input: 'cat /etc/passwd\n' }));
    t.match([result.stderr, ofType(end)], [/sallyport: SFTP cannot be audited/, [{ reason: /cannot be audited/ }]]);
  }
});

await t.test('a target that prints text before its greeting is named as the cause', async (t) => {
  const noisy = await startScene(t, { sshd: { config: { Subsystem: `sftp /bin/echo Welcome; ${SFTP_SERVER}` } } });
  const { stderr } = await run('sftp', ['-F', noisy.sshConfig, '-b', '-', 'proxied']);
  t.match(stderr, /the target printed "Welcome" before its greeting/);
});

await t.test('while the store is down no file changes, and a restart finds nothing missing', async (t) => {
  const { gateway } = scene;
  const [early, late] = [inHome('early', ''), inHome('late', '')];
  const client = await scene.client(t);
  const [first, second, third] = await Promise.all([client.sftp(), client.sftp(), client.sftp()]);
  const file = await third.open('open', 'w');
  const upload = scene.startSsh(t, ['proxied', `scp -t ${scene.sshd.home}/`]);
  await upload.waitForOutput('\0');
  await gateway.waitForEvent({ type: 'file.open' }, ({ path }) => path === 'open');

  const holder = new DatabaseSync(join(gateway.dataDir, 'sallyport.db'), { timeout: 60_000 });
  holder.exec('begin immediate');
  const attempts = [t.rejects(first.remove(early), 'before the gateway has noticed')];
  await waitFor(async () => (await fetch(`${gateway.url}/readyz`)).status === 503, 'readiness to fail');
  attempts.push(t.rejects(second.remove(late), 'after'), t.rejects(file.write(Buffer.from('data'), 0), 'a write'));
  upload.child.stdin.write('C0644 2 sent\nhi\0');
  t.match((await upload.exited).stderr, /the audit store is unavailable/);
  await Promise.all(attempts);
  await gateway.process.stop('SIGKILL');
  holder.close();

  t.same([early, late, inHome('sent')].map(existsSync), [true, true, false]);
  t.equal(readFileSync(inHome('open'), 'utf8'), '');
  const restarted = await startGateway(t, { dataDir: gateway.dataDir });
  const events = await restarted.audit({ type: 'file.*' });
  t.same(
    events.filter(({ path }) => path === early || path === late),
    [],
  );
});

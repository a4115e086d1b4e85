// exec, spawn, shell and sftp against a real sshd.
import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import t from 'tap';
import { needs } from '../../../../test/support/peers.js';
import { waitFor } from '../../../../test/support/processes.js';
import { readToEnd, realServer } from './real-server.js';

const ECHO = 53;

t.setTimeout(300_000);

t.test('sessions', { timeout: 300_000 }, async (suite) => {
  if (!needs(suite, 'openssh-client', 'openssh-server')) return;
  const sshd = await realServer(suite, { config: { AcceptEnv: 'GREETING' } });
  const client = await sshd.logIn(suite);

  suite.test('exec keeps stdout, stderr and the exit apart', async (t) => {
    t.strictSame(await client.exec('echo out; echo err >&2; exit 3'), {
      stdout: 'out\n',
      stderr: 'err\n',
      exitCode: 3,
      signal: null,
    });
    t.has(await client.exec('kill -KILL $$'), { exitCode: null, signal: 'KILL' });
    t.has(await client.exec('cat'), { stdout: '', exitCode: 0 }, 'without input, the input ends at once');
  });

  suite.test('exec carries many windows of bytes each way', async (t) => {
    const input = randomBytes(6_000_000);
    const { stdout } = await client.exec('cat', { input, encoding: 'buffer' });
    t.ok(stdout.equals(input));
    const { stderr } = await client.exec('cat >&2', { input: Readable.from([input]), encoding: 'buffer' });
    t.ok(stderr.equals(input));
    t.has(await client.exec('exit 4', { input }), { exitCode: 4 }, 'a program need not read its input');
  });

  suite.test('calls overlap', async (t) => {
    const numbers = Array.from({ length: 30 }, (_, index) => `${index}`);
    const results = await Promise.all(numbers.map((input) => client.exec('cat', { input })));
    t.strictSame(
      results.map(({ stdout }) => stdout),
      numbers,
    );
  });

  suite.test('variables and a terminal are set, or the program does not start', async (t) => {
    t.has(await client.exec('echo "$GREETING"', { env: { GREETING: 'héllo' } }), { stdout: 'héllo\n' });
    await t.rejects(client.exec('touch ran', { env: { OTHER: 'x' } }), { code: 'REQUEST_REFUSED', message: /OTHER/ });
    const pty = { term: 'vt100', columns: 100, rows: 30, modes: new Map([[ECHO, 0]]) };
    t.match((await client.exec('echo $TERM; stty size; stty -a', { pty })).stdout, /^vt100\r\n30 100\r\n[^]* -echo /);
    await t.rejects(client.subsystem('none-such'), { code: 'REQUEST_REFUSED' });
    await t.rejects(client.exec('a\0b'), { code: 'INVALID_ARGUMENT' });
    await t.rejects(client.exec('touch ran', { input: 7 }), { code: 'INVALID_ARGUMENT' });
    t.notOk(existsSync(join(sshd.home, 'ran')));
  });

  suite.test('exec fails on too much output or broken input, and the client goes on', async (t) => {
    await t.rejects(client.exec('yes', { maxOutput: 100_000 }), { code: 'OUTPUT_TOO_LARGE' });
    const input = new Readable({
      read() {
        this.destroy(new Error('Broken'));
      },
    });
    await t.rejects(client.exec('cat', { input }), { message: 'Broken' });
    t.has(await client.exec('true'), { exitCode: 0 });
  });

  suite.test('an abort rejects with its reason, before or after the start', async (t) => {
    await t.rejects(client.exec('true', { signal: AbortSignal.abort(new Error('Early')) }), { message: 'Early' });
    const controller = new AbortController();
    const input = new Readable({ read() {} });
    const running = client.exec('touch started; cat; touch ended', { input, signal: controller.signal });
    await waitFor(() => existsSync(join(sshd.home, 'started')));
    controller.abort(new Error('Late'));
    await t.rejects(running, { message: 'Late' });
    t.has(await client.exec('true'), { exitCode: 0 });
  });

  suite.test('a program that is not read holds up no other, and loses nothing', async (t) => {
    await using remote = await client.spawn('head -c 9000000 /dev/zero');
    await waitFor(() => remote.stdout.readableLength > 0);
    t.has(await client.exec('echo other'), { stdout: 'other\n' });
    t.ok(remote.stdout.readableLength < 5_000_000, 'the window holds the server back');
    t.equal((await readToEnd(remote.stdout)).length, 9_000_000);
    t.has(await remote.exited, { exitCode: 0 });
  });

  suite.test('dropping a full stderr frees the window', async (t) => {
    await using remote = await client.spawn('head -c 5000000 /dev/zero >&2; echo done');
    let before;
    do {
      before = remote.stderr.readableLength;
      await client.exec('true');
    } while (before === 0 || before !== remote.stderr.readableLength);
    remote.stderr.destroy();
    t.equal(`${await readToEnd(remote.stdout)}`, 'done\n');
  });

  suite.test('waitFor consumes through each match', async (t) => {
    await using shell = await client.shell({ pty: false });
    shell.write('echo one two three\n');
    t.match(await shell.waitFor('one'), /one$/);
    await t.rejects(shell.waitFor('one', { timeout: 50 }), { code: 'TIMEOUT' });
    await t.rejects(shell.waitFor('one', { signal: AbortSignal.timeout(10) }), { name: 'TimeoutError' });
    t.equal(await shell.waitFor(/t\w+/g), ' two', 'a failed wait consumed nothing');
    t.equal(await shell.waitFor('\n'), ' three\n');
    shell.write('exit 5\n');
    await t.rejects(shell.waitFor('never'), { code: 'CHANNEL_CLOSED' });
    t.has(await shell.exited, { exitCode: 5 });
  });

  suite.test('a shell has a terminal that can be resized and sent a break', async (t) => {
    await using shell = await client.shell();
    shell.resize({ columns: 132, rows: 43 });
    shell.write('stty size\n');
    await t.resolves(shell.waitFor('43 132'));
    t.equal(await shell.break(), true);
  });

  suite.test('sftp runs beside exec', async (t) => {
    await using sftp = await client.sftp();
    const content = randomBytes(1_000_000);
    await sftp.writeFile('file', content);
    t.ok(readFileSync(join(sshd.home, 'file')).equals(content));
    await client.exec('mv file moved');
    t.ok((await sftp.readFile('moved')).equals(content));
  });

  suite.test('downloads that share a channel arrive whole, though their packets are freed as they go', async (t) => {
    const content = Buffer.concat([randomBytes(5_000_000), Buffer.alloc(3_000_001, 'compressible')]);
    writeFileSync(join(sshd.home, 'large'), content);
    for (const algorithms of [{}, { cipher: 'aes128-ctr' }, { compression: 'zlib@openssh.com' }]) {
      await using sftp = await (await sshd.logIn(t, { algorithms })).sftp();
      const copies = ['first', 'second'].map((name) => join(sshd.home, name));
      const [kept] = await Promise.all([sftp.readFile('large'), ...copies.map((copy) => sftp.get('large', copy))]);
      for (const got of [kept, ...copies.map((copy) => readFileSync(copy))]) t.ok(got.equals(content));
    }
  });

  suite.test('disposal closes the channel, and frees its place', async (t) => {
    const narrow = await sshd.logIn(t, { maxChannels: 1 });
    let channel;
    {
      await using remote = await narrow.spawn('cat');
      ({ channel } = remote.stdout);
      await t.rejects(narrow.exec('true'), { code: 'TOO_MANY_CHANNELS' });
    }
    await waitFor(() => channel.state === 'closed');
    t.has(await narrow.exec('true'), { exitCode: 0 });
  });

  suite.test('a cut connection fails all that is in progress, and never looks like an exit', async (t) => {
    const [shell, sftp] = await Promise.all([client.shell(), client.sftp()]);
    const running = client.exec('touch waiting; cat', { input: new Readable({ read() {} }) });
    const failures = Promise.allSettled([running, shell.waitFor('never'), shell.exited]);
    await waitFor(() => existsSync(join(sshd.home, 'waiting')));
    await sshd.stop();
    t.has(await failures, Array(3).fill({ status: 'rejected', reason: { code: 'CONNECTION_LOST' } }));
    await t.rejects(sftp.stat('.'));
    await t.rejects(client.exec('true'), { code: 'CONNECTION_LOST' });
  });
});

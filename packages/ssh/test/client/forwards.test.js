// Forwards of every kind through a real sshd, to servers that the test starts.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createConnection } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { keygen } from '../../../../test/support/openssh.js';
import { PYTHON, findProgram, needs } from '../../../../test/support/peers.js';
import { freePort, runOk, start, tempDir } from '../../../../test/support/processes.js';
import { ChannelOpenError, connectAgent } from '../../src/index.ts';
import { HOST, localServer, readToEnd, realServer } from './real-server.js';

const ANY_PORT = { host: HOST, port: 0 };
const input = randomBytes(3_000_000);

/** Speaks first, and answers only once its input has ended, so both need half-close to work. */
async function answerAfterEnd(socket) {
  socket.write('hello');
  socket.end(await readToEnd(socket));
}

async function converse(t, stream, name) {
  stream.end(input);
  t.ok((await readToEnd(stream)).equals(Buffer.concat([Buffer.from('hello'), input])), name);
}

/** Prints what the display answers to the session's cookie, or to the one given. */
const X11_PROGRAM = `
import os, socket, subprocess, sys
display = os.environ['DISPLAY'].split(':')[1].split('.')[0]
cookie = sys.argv[1] if len(sys.argv) > 1 else subprocess.check_output(['xauth', 'list'], text=True).split()[-1]
connection = socket.create_connection(('127.0.0.1', 6000 + int(display)))
connection.sendall(b'l\\0\\x0b\\0\\0\\0\\x12\\0\\x10\\0\\0\\0MIT-MAGIC-COOKIE-1\\0\\0' + bytes.fromhex(cookie))
print(connection.makefile().read())
`;

t.setTimeout(300_000);

t.test('forwards', { timeout: 300_000 }, async (suite) => {
  if (!needs(suite, 'openssh-client', 'openssh-server')) return;
  const dir = tempDir(suite);
  const sshd = await realServer(suite);
  const client = await sshd.logIn(suite);
  const targets = {
    TCP: await localServer(suite, ANY_PORT, answerAfterEnd),
    Unix: await localServer(suite, { path: join(dir, 'target') }, answerAfterEnd),
  };
  const nowhere = { path: join(dir, 'nowhere') };

  for (const [kind, to] of Object.entries(targets)) {
    suite.test(`${kind}: dial, forwardLocal and forwardRemote`, async (t) => {
      await converse(t, await client.dial(to), 'dial');
      for (const verb of ['forwardLocal', 'forwardRemote']) {
        await using forward = await client[verb](to.path ? { path: join(dir, verb) } : ANY_PORT, to);
        await Promise.all(
          [1, 2].map(() => converse(t, createConnection({ ...forward.address, allowHalfOpen: true }), verb)),
        );
      }
    });
  }

  suite.test('listen hands over each connection with its origin, until it is closed', async (t) => {
    const forward = await client.listen(ANY_PORT, (stream, origin) => stream.resume().end(JSON.stringify(origin)));
    const socket = createConnection(forward.address);
    await once(socket, 'connect');
    const origin = { host: HOST, port: socket.localPort };
    t.strictSame(JSON.parse(await readToEnd(socket)), origin);
    await forward.close();
    await t.rejects(once(createConnection(forward.address), 'connect'), { code: 'ECONNREFUSED' });
  });

  suite.test('a destination that is not there is reported, and the forward goes on', async (t) => {
    const refusal = await client.dial(nowhere).catch((error) => error);
    t.type(refusal, ChannelOpenError);
    t.equal(refusal.reason, 'connect-failed');
    for (const [verb, code] of [
      ['forwardLocal', 'OPEN_REFUSED'],
      ['forwardRemote', 'CONNECTION_REFUSED'],
    ]) {
      const errors = [];
      await using forward = await client[verb](ANY_PORT, nowhere, { onError: (error) => errors.push(error.code) });
      for (const _ of [1, 2])
        await new Promise((resolve) =>
          createConnection(forward.address)
            .on('error', () => {})
            .on('close', resolve)
            .resume(),
        );
      t.strictSame(errors, [code, code]);
    }
  });

  suite.test('an address that is taken is reported', async (t) => {
    await t.rejects(client.forwardLocal(targets.TCP, nowhere), { code: 'LISTEN_FAILED' });
    await t.rejects(client.forwardRemote(targets.TCP, nowhere), { code: 'REQUEST_REFUSED' });
  });

  suite.test('a client takes its listeners and their connections with it', async (t) => {
    const other = await sshd.logIn(t);
    const { address } = await other.forwardLocal({ host: HOST, port: await freePort() }, targets.TCP);
    const socket = createConnection(address);
    await once(socket, 'data');
    const cut = t.rejects(once(socket, 'end'), { code: 'ECONNRESET' }, 'a cut does not look like an end');
    await other[Symbol.asyncDispose]();
    await cut;
    await t.rejects(once(createConnection(address), 'connect'), { code: 'ECONNREFUSED' });
  });

  suite.test('an agent logs in, and is forwarded only to the session that asks', async (t) => {
    const env = { SSH_AUTH_SOCK: join(dir, 'agent') };
    await start(t, 'ssh-agent', ['-D', '-a', env.SSH_AUTH_SOCK]).waitForOutput('Agent pid');
    const keys = [await keygen(dir, 'stranger'), await keygen(dir, 'known', 'rsa')];
    await runOk(
      'ssh-add',
      keys.map(({ file }) => file),
      { env },
    );
    const server = await realServer(t, { authorizedKeys: keys[1].publicLine });
    using agent = await connectAgent(env.SSH_AUTH_SOCK);
    await server.logIn(t, { auth: [agent] });
    const second = await server.logIn(t, { auth: [agent] });
    const listed = await second.exec('ssh-add -L', { forwardAgent: env.SSH_AUTH_SOCK });
    t.strictSame(
      listed.stdout.trim().split('\n'),
      keys.map(({ publicLine }) => publicLine),
    );
    const unasked = await second.exec('ssh-add -L');
    t.equal(unasked.stdout, '');
    t.not(unasked.exitCode, 0);
  });

  suite.test('X11 programs reach the display with the real cookie, which the server never sees', async (t) => {
    if (!needs(t, 'xauth', 'python3-paramiko')) return;
    let visits = 0;
    const display = await localServer(t, { path: join(dir, 'X0') }, (socket) => {
      visits++;
      socket.once('data', (opening) => socket.end(opening.subarray(-16).toString('hex')));
    });
    const x11 = { display, cookie: randomBytes(16).toString('hex') };
    const config = { X11Forwarding: 'yes', XAuthLocation: findProgram('xauth'), AddressFamily: 'inet' };
    const session = await (await realServer(t, { config })).logIn(t);
    t.has(await session.exec(`${PYTHON} -`, { x11, input: X11_PROGRAM }), { stdout: `${x11.cookie}\n` });
    t.notMatch((await session.exec('xauth list', { x11 })).stdout, x11.cookie);
    t.has(await session.exec(`${PYTHON} - ${'0'.repeat(32)}`, { x11, input: X11_PROGRAM }), { stdout: '\n' });
    t.equal(visits, 1);
  });
});

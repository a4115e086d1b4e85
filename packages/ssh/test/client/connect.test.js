// Connecting, jump chains and the transport's features against a real sshd.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { knownHostLines, sshConfig } from '../../../../test/support/openssh.js';
import { needs } from '../../../../test/support/peers.js';
import { freePort, start, tempDir, waitFor } from '../../../../test/support/processes.js';
import { acceptSession, connect, generateKey, knownHosts, parseKnownHosts, serve } from '../../src/index.ts';
import { ManualClock } from '../support/clock.js';
import { hostKey, serverOptions, userKey } from '../support/pair.js';
import { HOST, localServer, realServer } from './real-server.js';

t.setTimeout(300_000);

t.test('connect', { timeout: 300_000 }, async (suite) => {
  if (!needs(suite, 'openssh-client', 'openssh-server')) return;
  const dir = tempDir(suite);
  const banner = join(dir, 'banner');
  writeFileSync(banner, 'Keep out\n');
  const sshd = await realServer(suite, { hostKeyTypes: ['ed25519', 'ecdsa', 'rsa'], config: { Banner: banner } });

  suite.test('it asks for the type of key that known_hosts has, and learns the others', async (t) => {
    const file = join(dir, 'known_hosts');
    for (const line of knownHostLines(sshd)) {
      writeFileSync(file, line);
      const learnt = Promise.withResolvers();
      const banners = [];
      const client = await sshd.logIn(t, {
        verifyHost: knownHosts(file),
        onHostKeys: learnt.resolve,
        onBanner: (text) => banners.push(text),
      });
      t.equal(client.kex.hostKey.type, line.split(' ')[1]);
      t.strictSame(
        (await learnt.promise).map(String),
        sshd.hostKeys.map((key) => key.split(' ', 2).join(' ')),
      );
      t.strictSame(banners, ['Keep out\n']);
    }
  });

  suite.test('each way to fail has its code', async (t) => {
    const fails = (options, code) => t.rejects(connect({ ...sshd.options, ...options }), { code }, code);
    await fails({ port: await freePort() }, 'CONNECTION_REFUSED');
    await fails({ port: 70_000 }, 'INVALID_ARGUMENT');
    await fails({ verifyHost: knownHosts(join(dir, 'absent')) }, 'HOST_KEY_UNKNOWN');
    await fails({ auth: [await generateKey()] }, 'AUTH_FAILED');
    await fails({ algorithms: { kex: 'rsa2048-sha256' } }, 'NO_COMMON_ALGORITHM');
    await fails(
      await localServer(t, { host: HOST, port: 0 }, (socket) => socket.resume().end('220 mail\r\n')),
      'CONNECTION_LOST',
    );
  });

  suite.test('a server that stays silent is left at the deadline, or on abort', async (t) => {
    const sockets = [];
    const silent = await localServer(t, { host: HOST, port: 0 }, (socket) => sockets.push(socket.resume()));
    await t.rejects(connect({ ...sshd.options, ...silent, deadlines: { greeting: 50 } }), { code: 'TIMEOUT' });
    const controller = new AbortController();
    const connecting = connect({ ...sshd.options, ...silent, signal: controller.signal });
    await waitFor(() => sockets[1]?.bytesRead > 0);
    controller.abort(new Error('Enough'));
    await t.rejects(connecting, { message: 'Enough' });
    await waitFor(() => sockets.every((socket) => socket.readableEnded));
    for (const socket of sockets) socket.destroy();
  });

  suite.test('a chain of jumps outlives its last hop, and ends with its first', async (t) => {
    const first = await sshd.logIn(t);
    const second = await sshd.logIn(t, { via: first });
    {
      await using third = await connect({ ...sshd.options, via: second });
      t.equal((await third.exec('head -c 3000000 /dev/zero')).stdout.length, 3_000_000);
    }
    t.has(await second.exec('echo alive'), { stdout: 'alive\n' });
    await t.rejects(connect({ ...sshd.options, via: first, port: await freePort() }), { code: 'OPEN_REFUSED' });
    first.close();
    t.has(await second.closed, { code: 'CONNECTION_LOST' });
  });

  suite.test('disposal says goodbye', async (t) => {
    let closed;
    {
      await using client = await connect(sshd.options);
      ({ closed } = client);
    }
    t.equal(await closed, undefined);
    await t.resolves(waitFor(() => /Received disconnect .*:11: Closed/.test(sshd.log())));
  });

  suite.test('keepalives and pings are answered, either way', async (t) => {
    const probing = await realServer(t, {
      config: { ClientAliveInterval: 1, ClientAliveCountMax: 30, LogLevel: 'DEBUG1' },
    });
    const clock = new ManualClock();
    const client = await probing.logIn(t, { clock, keepalive: { interval: 1000, maxMissed: 1 } });
    // The first interval sees the ping's answer, and the second is silent.
    await waitFor(async () => {
      await client.ping();
      await clock.advance(2000);
      return probing.log().includes('rtype keepalive@openssh.com');
    }, 'a keepalive of ours');
    t.type(await client.ping(), 'number');
    await t.resolves(waitFor(() => probing.log().includes('for keepalive')));
  });

  suite.test("OpenSSH's client learns our server's next host keys", async (t) => {
    const hostKeys = [hostKey, await generateKey(), await generateKey('rsa', { bits: 2048 })];
    const onChannel = (open) =>
      acceptSession(open, { exec: (_command, { stdin }) => once(stdin.resume(), 'end').then(() => 0) });
    const { port } = await localServer(t, { host: HOST, port: 0 }, (socket) =>
      serve(socket, serverOptions({ hostKeys, onChannel })),
    );
    const [identity, file] = [join(dir, 'id'), join(dir, 'learnt')];
    writeFileSync(identity, userKey.export(), { mode: 0o600 });
    writeFileSync(file, `[${HOST}]:${port} ${hostKey.publicKey}\n`);
    const config = sshConfig(dir, {
      identity,
      knownHosts: [],
      options: { UpdateHostKeys: 'yes', UserKnownHostsFile: file },
    });
    const ssh = start(t, 'ssh', ['-F', config, '-p', port, HOST, 'wait']);
    const stored = () => parseKnownHosts(readFileSync(file)).entries.map(({ key }) => key.fingerprint);
    await ssh.until(() => stored().length === hostKeys.length, 'the keys to be stored');
    t.strictSame(
      stored(),
      hostKeys.map(({ publicKey }) => publicKey.fingerprint),
    );
    ssh.stdin.end();
    t.has(await ssh.exited, { code: 0 });
  });
});

// Ports, Unix sockets, the agent and X11, carried between the user and a target.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parsePublicKey } from '@sallyport/ssh';
import t from 'tap';
import { keygen, knownHostLines, startSshd } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { freePort, runOk } from '../support/processes.js';
import { dialWhenOpen, exchange, startScene, startTcpServer, throughSocks } from '../support/scene.js';
import { ROUTES, call, clientOn, loggedNoError, startAgent } from './cast.js';

const X11_BASE_PORT = 6000;

if (needs(t, 'openssh-client', 'openssh-server')) {
  const scene = await startScene(t, {
    sshd: { config: { X11Forwarding: 'yes', AddressFamily: 'inet', X11DisplayOffset: 300 } },
    edit({ rules: [web] }, { dir }) {
      web.destinations.push(`${dir}/*.sock`);
      web.binds.push(`${dir}/*.sock`);
    },
  });
  const { ssh, startSsh, sshd, dir } = scene;
  const echo = await startTcpServer(t);
  const echoSocket = join(dir, 'echo.sock');
  await startTcpServer(t, undefined, echoSocket);

  const carried = await keygen(dir, 'carried');
  const { fingerprint } = parsePublicKey(carried.publicLine);
  const [near, far] = await Promise.all([1, 2].map(() => startSshd(t, { authorizedKeys: carried.publicLine })));
  const onwardConfig = scene.configFor({
    identity: `${carried.file}.only.pub`,
    knownHosts: [near, far].flatMap(knownHostLines),
    options: { IdentityAgent: 'SSH_AUTH_SOCK' },
  });
  writeFileSync(`${carried.file}.only.pub`, carried.publicLine);
  const onward = ({ port }) => `ssh -F ${onwardConfig} -p ${port} 127.0.0.1 echo onward`;
  const agentConfig = scene.configFor({ options: { IdentityAgent: 'SSH_AUTH_SOCK' } });

  for (const [route, host] of ROUTES) {
    const place = { target: 'web1', login: sshd.login };

    await t.test(`${route}: -L and -D leave from the target, to ports and Unix sockets`, async (t) => {
      const next = await scene.fromNow();
      const [local, socks, toSocket] = [await freePort(), await freePort(), await freePort()];
      startSsh(t, [
        '-N',
        '-L',
        `${local}:localhost:${echo}`,
        '-D',
        `${socks}`,
        '-L',
        `${toSocket}:${echoSocket}`,
        host,
      ]);
      t.equal(await exchange(await dialWhenOpen(local), 'one'), 'one');
      t.equal(await exchange(await throughSocks(socks, echo), 'two'), 'two');
      t.equal(await exchange(await dialWhenOpen(toSocket), 'six'), 'six');
      for (const destination of [`localhost:${echo}`, `127.0.0.1:${echo}`, echoSocket]) {
        const closed = await next('forward.close', (event) => event.destination === destination);
        t.has(closed, { ...place, route, bytesIn: 3, bytesOut: 3 });
      }
      const refused = await ssh(['-W', `127.0.0.1:${await freePort()}`, host]);
      t.match(refused, { code: 255, stderr: /connect failed: Connection refused/ }, "the target's own words");
    });

    await t.test(`${route}: -R listens on the target, at a port, any port or a Unix socket`, async (t) => {
      const next = await scene.fromNow();
      const [fixed, path] = [await freePort(), join(dir, `${route}.sock`)];
      const forwards = [fixed, 0, path].flatMap((at) => ['-R', `${at}:127.0.0.1:${echo}`]);
      const client = startSsh(t, ['-N', ...forwards, host]);
      const chosen = Number((await client.waitForOutput(/Allocated port (\d+)/))[1]);
      for (const at of [fixed, chosen, path]) {
        t.equal(await exchange(await dialWhenOpen(at), 'back'), 'back');
        const closed = await next('forward.close', ({ destination }) => destination.endsWith(at));
        t.has(closed, { ...place, route: 'listener', bytesIn: 4, bytesOut: 4 });
      }
      await client.stop();
      t.has(await next('listen.close', ({ bind }) => bind === path), { ...place, connections: 1 });
    });

    await t.test(`${route}: a cancelled listener frees the target's port, and a taken port is refused`, async (t) => {
      const next = await scene.fromNow();
      const client = await clientOn(t, scene, route);
      const at = { host: '127.0.0.1', port: await freePort() };
      await (await client.listen(at, (stream) => stream.end('first'))).close();
      t.has(await next('listen.close'), { reason: 'cancelled by the user' });
      await client.listen(at, (stream) => stream.end('second').resume());
      t.equal(await exchange(await dialWhenOpen(at.port), ''), 'second');
      await t.rejects(client.listen({ ...at, port: echo }, () => {}));
    });

    await t.test(`${route}: the target uses the forwarded agent, and each signature is audited`, async (t) => {
      const next = await scene.fromNow();
      const { env, add } = await startAgent(t);
      const withAgent = (command) => ssh(['-A', host, command], { env, config: agentConfig });
      await add(carried.file);
      t.has(await withAgent(onward(near)), { code: 0, stdout: 'onward\n' });
      t.has(await next('agent.sign'), { ...place, user: 'alice', fingerprint, result: 'signed' });
      t.has(await next('agent.close'), { ...place, reason: 'closed by the other end' });
      t.has(await withAgent('ssh-add -D && ssh-add -l'), { code: 1, stdout: 'The agent has no identities.\n' });
      t.has(
        await ssh([host, 'echo "[$SSH_AUTH_SOCK]"'], { env, config: agentConfig }),
        { stdout: '[]\n' },
        'without -A',
      );
    });

    await t.test(`${route}: an open agent channel that an operator cuts is audited with their reason`, async (t) => {
      const next = await scene.fromNow();
      const { env } = await startAgent(t);
      // Asks for the list of keys, and stays connected.
      const hold = `require('net').connect(process.env.SSH_AUTH_SOCK)
        .on('data', () => console.log('held')).write(Buffer.of(0, 0, 0, 1, 11))`;
      const client = startSsh(t, ['-A', host, `${process.execPath} -e "${hold}"`], { env, config: agentConfig });
      await client.waitForOutput(/held/);
      const { session } = await next('agent.open');
      await call(scene, 'DELETE', `/v1/sessions/${session}?reason=maintenance`);
      t.match(await next('agent.close'), { reason: /maintenance/ });
    });

    await t.test(`${route}: a key added with ssh-add -h signs only along its path`, async (t) => {
      const { env, add } = await startAgent(t);
      const hosts = join(dir, 'hops');
      const keys = { gateway: scene.authority.trusted.hostKeys, web1: sshd.hostKeys, near: near.hostKeys };
      const lines = Object.entries(keys).flatMap(([name, list]) => list.map((line) => `${name} ${line}`));
      writeFileSync(hosts, [...lines, `@cert-authority web1 ${scene.authority.hostCa}`, ''].join('\n'));
      const limit = (...hops) => add('-H', hosts, ...hops.flatMap((hop) => ['-h', hop]), carried.file);
      const visit = (server) => ssh(['-A', host, onward(server)], { env, config: agentConfig });
      // In a jump, the gateway's certificate names the target.
      const first = route === 'proxied' ? 'gateway' : 'web1';
      await limit(first, `${first}>web1`, 'web1>near');
      t.has(await visit(near), { code: 0, stdout: 'onward\n' });
      t.match(await visit(far), { code: 255, stderr: /Permission denied/ }, 'another host');
      await limit(first, `${first}>near`);
      t.match(await visit(near), { code: 255, stderr: /Permission denied/ }, 'the agent sees the hop to the target');
    });

    await t.test(`${route}: an X client on the target reaches the user's display`, async (t) => {
      if (!needs(t, 'xauth')) return;
      const next = await scene.fromNow();
      const cookie = 'c0ffee'.padEnd(32, '0');
      const display = await startTcpServer(t, (socket) =>
        socket.once('data', (hello) => socket.end(hello.toString('hex'))),
      );
      const env = { DISPLAY: `127.0.0.1:${display - X11_BASE_PORT}`, XAUTHORITY: join(dir, `${route}.xauth`) };
      await runOk('xauth', ['add', env.DISPLAY, '.', cookie], { env });
      const client = startSsh(t, ['-Y', host, 'echo "$DISPLAY $(xauth list "$DISPLAY")"; cat'], { env });
      const [, number, standIn] = await client.waitForOutput(/localhost:(\d+).* ([\da-f]{32})\n/);
      const hello = Buffer.concat([
        Buffer.from([0x42, 0, 0, 11, 0, 0, 0, 18, 0, 16, 0, 0]),
        Buffer.from('MIT-MAGIC-COOKIE-1\0\0'),
        Buffer.from(standIn, 'hex'),
      ]);
      const xClient = await dialWhenOpen(X11_BASE_PORT + Number(number));
      xClient.write(hello);
      const seen = (await xClient.toArray()).join('');
      t.equal(seen.slice(-32), cookie);
      t.has(await next('x11.close'), { ...place, bytesOut: hello.length, bytesIn: seen.length });
    });
  }

  await t.test('the gateway has no Unix sockets to offer', async (t) => {
    const client = await scene.client(t, 'alice');
    await t.rejects(client.dial({ path: echoSocket }), { description: /on a target only/ });
    await t.rejects(client.listen({ path: join(dir, 'here.sock') }, () => {}));
    t.notOk(existsSync(join(dir, 'here.sock')));
  });

  loggedNoError(t, scene);
}

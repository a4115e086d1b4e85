import { once } from 'node:events';
import t from 'tap';
import { knownHostLines, startSshd } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { freePort, waitFor } from '../support/processes.js';
import { dialWhenOpen, exchange, startScene, startTcpServer, throughSocks } from '../support/scene.js';

if (needs(t, 'openssh-client', 'openssh-server')) {
  const scene = await startScene(t);
  const { ssh, startSsh, gateway } = scene;
  const echo = await startTcpServer(t);
  const via = (port, options) => ssh(['-W', `127.0.0.1:${port}`, 'gw'], options);

  await t.test('-W carries bytes both ways, and is audited with their counts', async (t) => {
    const next = await scene.fromNow();
    const port = await startTcpServer(t, (socket) => void (socket.write('got ') && socket.pipe(socket)));
    t.has(await via(port, { input: 'GET / HTTP/1.1\r\n' }), { code: 0, stdout: 'got GET / HTTP/1.1\r\n' });
    const destination = `127.0.0.1:${port}`;
    t.has(await next('forward.open'), { user: 'alice', destination, rule: 'tunnels', route: 'tunnel' });
    t.has(await next('forward.close'), {
      destination,
      address: destination,
      bytesIn: 16,
      bytesOut: 20,
      protocol: 'http',
    });
    t.has(await next('session.end'), { user: 'alice', bytesIn: 16, bytesOut: 20 });
    t.match(await next('auth.success'), { method: 'publickey', fingerprint: /^SHA256:/, kex: /./, cipher: /./ });
  });

  await t.test('-J reaches an sshd that is no target, end to end', async (t) => {
    const other = await startSshd(t, { authorizedKeys: scene.key.publicLine });
    const next = await scene.fromNow();
    const config = scene.configFor({ knownHosts: [...scene.knownHosts, ...knownHostLines(other)] });
    const result = await ssh(['-J', 'gw', '-p', `${other.port}`, `${other.login}@127.0.0.1`, 'echo far'], { config });
    t.match(result, { code: 0, stdout: 'far\n' });
    t.has(await next('forward.close'), { protocol: 'ssh', route: 'tunnel' });
  });

  await t.test('-L and -D share one session, and a server that speaks first is heard', async (t) => {
    const [local, socks] = [await freePort(), await freePort()];
    const greeter = await startTcpServer(t, (socket) => socket.end('220 ready'));
    startSsh(t, ['-N', '-L', `${local}:localhost:${echo}`, '-D', `${socks}`, 'gw']);
    t.equal(await exchange(await dialWhenOpen(local), 'one'), 'one');
    t.equal((await (await throughSocks(socks, greeter)).toArray()).join(''), '220 ready');
    const many = Array.from({ length: 40 }, async (_, n) => exchange(await throughSocks(socks, echo), `n${n}`));
    t.same(
      await Promise.all(many),
      Array.from(many, (_, n) => `n${n}`),
    );
  });

  await t.test('what policy does not allow is refused with a reason, and never dialled', async (t) => {
    let dialled = 0;
    const secret = await startTcpServer(t, () => dialled++);
    await scene.setPolicy((policy) => (policy.rules[1].destinations = [`127.0.0.1:${echo}`]));
    t.teardown(() => scene.setPolicy());
    const next = await scene.fromNow();
    t.match(await via(secret), { code: 255, stderr: /administratively prohibited: access denied: no rule/ });
    t.has(await next('access.denied'), { action: 'connect', destination: `127.0.0.1:${secret}` });
    await scene.setPolicy((policy) => (policy.rules[1].destinations = ['*:*', '0.0.0.0/0:*']));
    for (const host of ['127.0.0.1', 'localhost', '2130706433', '0x7f.1', '[::ffff:127.0.0.1]']) {
      t.match(
        await ssh(['-W', `${host}:${secret}`, 'gw']),
        { code: 255, stderr: /access denied/ },
        `wildcard, ${host}`,
      );
    }
    t.equal(dialled, 0);
  });

  await t.test('a closed port is told apart from a denial', async (t) => {
    const next = await scene.fromNow();
    t.match(await via(await freePort()), { code: 255, stderr: /connect failed: cannot reach .*connection refused/ });
    t.match(await next('forward.close'), { reason: /connection refused/, bytesIn: 0 });
  });

  await t.test('a stalled channel holds up no other, and its sender is slowed', async (t) => {
    let written = 0;
    let blocked;
    const flood = await startTcpServer(t, async (socket) => {
      const chunk = Buffer.alloc(1 << 20);
      for (blocked = socket; !socket.destroyed; written += chunk.length) {
        if (!socket.write(chunk)) await once(socket, 'drain').catch(() => {});
      }
    });
    const client = await scene.client(t, 'alice');
    await client.dial({ host: '127.0.0.1', port: flood });
    await waitFor(() => blocked?.writableNeedDrain, 'the sender to block');
    for (let n = 0; n < 50; n++)
      await exchange(await client.dial({ host: '127.0.0.1', port: echo }), 'x'.repeat(1 << 18));
    t.ok(written < 32 << 20, `the gateway and the kernel took ${written} bytes`);
  });

  await t.test('listeners on the gateway: port 0, each connection audited, and cancel', async (t) => {
    const next = await scene.fromNow();
    const control = ['-S', `${scene.dir}/listen.sock`];
    const master = startSsh(t, [...control, '-M', '-N', 'gw']);
    await master.until(async () => (await ssh([...control, '-O', 'check', 'gw'])).code === 0, 'the master');
    const forward = ['-R', `0:127.0.0.1:${echo}`, 'gw'];
    const port = Number((await ssh([...control, '-O', 'forward', ...forward])).stdout);
    t.has(await next('listen.open'), { address: `127.0.0.1:${port}`, rule: 'tunnels' });
    t.equal(await exchange(await dialWhenOpen(port), 'back'), 'back');
    t.has(await next('forward.close', ({ route }) => route === 'listener'), { bytesIn: 4, bytesOut: 4 });

    const fixed = ['-R', `${await freePort()}:127.0.0.1:${echo}`, 'gw'];
    t.equal((await ssh([...control, '-O', 'forward', ...fixed])).code, 0);
    t.not((await ssh([...control, '-O', 'forward', '-R', `${port}:127.0.0.1:1`, 'gw'])).code, 0, 'a taken port');
    await ssh([...control, '-O', 'cancel', ...fixed]);
    t.has(await next('listen.close'), { reason: 'cancelled by the user' });
    t.equal((await ssh([...control, '-O', 'forward', ...fixed])).code, 0, 'the port is free again');
    await master.stop();
    t.has(await next('listen.close', ({ address }) => address.endsWith(`:${port}`)), { connections: 1 });
  });

  await t.test('a listener that no rule allows is refused', async (t) => {
    const next = await scene.fromNow();
    const args = ['-N', '-v', '-o', 'ExitOnForwardFailure=yes', '-R', `*:${await freePort()}:127.0.0.1:${echo}`, 'gw'];
    t.match(await ssh(args), { code: 255, stderr: /cannot listen on .*access denied/ });
    t.has(await next('access.denied'), { action: 'listen' });
  });

  await t.test('a forward that stays open reports its totals within a minute', async (t) => {
    const next = await scene.fromNow();
    startSsh(t, ['-W', `127.0.0.1:${echo}`, 'gw']).stdin.write('hello');
    t.has(await next('forward.progress'), { destination: `127.0.0.1:${echo}`, bytesIn: 5, bytesOut: 5 });
  });

  await t.test('the API shows a live session, DELETE ends it with a reason, and the metrics move', async (t) => {
    const tunnel = startSsh(t, ['-W', `127.0.0.1:${echo}`, 'gw']);
    tunnel.stdin.write('ping');
    await tunnel.waitForOutput('ping');
    const live = async () => (await gateway.api('GET', '/v1/sessions?state=active')).body.items;
    const [session] = await waitFor(async () => ((await live()).length === 1 ? live() : undefined), 'one session');
    t.match(session, { user: 'alice', source: /^127.0.0.1:/, bytesIn: 4, bytesOut: 4, channels: { length: 1 } });
    t.ok((await gateway.api('DELETE', `/v1/sessions/${session.id}?reason=maintenance`)).status < 300);
    t.match(await tunnel.exited, { code: 255, stderr: /maintenance/ });
    t.same(await live(), []);
    const { body } = await gateway.api('GET', '/metrics');
    t.match(body, /^sallyport_bytes_total\{.*route="tunnel".*\} [1-9]/m);
    t.equal((await gateway.api('POST', '/v1/audit/verify')).body.ok, true);
  });

  t.notMatch(gateway.process.output(), /"level":(50|"error")/, 'the gateway logged no error');
}

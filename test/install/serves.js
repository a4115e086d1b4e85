// What every kind of installation must do. Only the public interface is used: config file, HTTP and stock ssh.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { keygen, sshConfig, startSshd } from '../support/openssh.js';
import { freePort, run, start, tempDir } from '../support/processes.js';
import { hostEnv } from './user-host.js';

async function startEchoServer(t) {
  const server = createServer((socket) => socket.on('error', () => {}).pipe(socket)).listen(0, '127.0.0.1');
  t.teardown(() => void server.close());
  await once(server, 'listening');
  return `127.0.0.1:${server.address().port}`;
}

async function checkConsole(t, url) {
  const page = await fetch(url);
  t.equal(page.status, 200, 'the console is served');
  const [, script] = /<script[^>]* src="([^"]+)"/.exec(await page.text()) ?? [];
  if (!t.ok(script, 'its page names a script')) return;
  const response = await fetch(new URL(script, page.url));
  t.equal(response.status, 200, 'the script is served');
  t.match(response.headers.get('content-type'), /javascript/);
  await response.arrayBuffer();
}

/** Starts `command ...args --config FILE`, sends ssh through it, and stops it with SIGTERM. */
export async function checkServes(t, command, args, { cwd } = {}) {
  const dir = tempDir(t);
  const [sshPort, adminPort] = [await freePort(), await freePort()];
  const url = `http://127.0.0.1:${adminPort}`;
  const token = randomBytes(32).toString('hex');
  const configFile = join(dir, 'sallyport.yaml');
  const config = {
    dataDir: join(dir, 'data'),
    ssh: { listen: `127.0.0.1:${sshPort}` },
    admin: { listen: `127.0.0.1:${adminPort}` },
    workers: 2,
  };
  writeFileSync(configFile, JSON.stringify(config));

  const env = { ...hostEnv, SALLYPORT_ADMIN_TOKEN: token };
  const gateway = start(t, command, [...args, '--config', configFile], { cwd: cwd ?? dir, env });
  const isReady = async () => (await fetch(`${url}/readyz`).catch(() => undefined))?.ok;
  await gateway.until(isReady, 'the gateway to be ready');

  const key = await keygen(dir, 'alice');
  const sshd = await startSshd(t, { authorizedKeys: [key.publicLine] });
  const echo = await startEchoServer(t);
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
  const policy = {
    version: 1,
    users: { alice: { keys: [key.publicLine] } },
    rules: [{ name: 'tunnels', who: ['alice'], allow: ['connect'], destinations: [`127.0.0.1:${sshd.port}`] }],
  };
  const applied = await fetch(`${url}/v1/policy`, { method: 'PUT', headers, body: JSON.stringify(policy) });
  t.ok(applied.ok, 'the policy is accepted', { reply: await applied.text() });

  const hosts = {
    gw: { HostName: '127.0.0.1', Port: sshPort, User: 'alice' },
    web1: { HostName: '127.0.0.1', Port: sshd.port, User: sshd.login, ProxyJump: 'gw' },
  };
  const ssh = (...rest) => run('ssh', ['-F', sshConfig(dir, { identity: key.file, hosts }), ...rest]);
  t.has(await ssh('web1', 'echo through'), { code: 0, stdout: 'through\n' }, 'ssh passes through a tunnel');
  t.has(await ssh('-W', echo, 'gw'), { code: 255 }, 'a destination outside the policy is refused');
  const audit = await (await fetch(`${url}/v1/audit?type=forward.open`, { headers })).json();
  t.has(audit.items, [{ user: 'alice', destination: `127.0.0.1:${sshd.port}` }], 'the tunnel is audited');
  await checkConsole(t, url);

  const { code, stderr } = await gateway.stop();
  t.equal(code, 0, 'SIGTERM ends it cleanly', { stderr });
  t.notMatch(stderr, /\(node:\d+\)/, 'Node gave no warning');
  t.notOk(await isReady(), 'nothing is left running');
}

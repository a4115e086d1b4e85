// Commands that need no gateway, and what the others say when there is none.
import { once } from 'node:events';
import { readdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import t from 'tap';
import { runCli } from '../support/gateway.js';
import { keygen } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { freePort, tempDir } from '../support/processes.js';

const cwd = tempDir(t);
const cli = (args, options) => runCli(args, { cwd, ...options });

const POLICY = `users: { alice: {} }
targets: { web1: { address: 192.0.2.10, trustOnFirstUse: true } }
rules:
  - { name: web, who: [alice], targets: [web1], logins: [deploy], allow: [shell] }
tests:
  - { user: alice, action: exec, target: web1, expect: deny }
version: 1
`;

t.test('policy check, explain and schema', async (t) => {
  writeFileSync(join(cwd, 'good.yaml'), `\ufeff${POLICY.replaceAll('\n', '\r\n')}`, 'utf16le');
  t.has(await cli(['policy', 'check', 'good.yaml']), {
    code: 0,
    stdout: 'good.yaml is valid: 1 user, 1 target, 1 rule, 1 passing test.\n',
  });
  writeFileSync(join(cwd, 'bad.yaml'), POLICY.replace('[shell]', '[shel]'));
  t.match(await cli(['policy', 'check', 'bad.yaml']), { code: 1, stderr: /bad\.yaml:4:\d+: rules\[0\]\.allow\[0\]/ });
  const failing = await cli(['policy', 'check', '-', '--json'], { input: POLICY.replace('deny', 'allow') });
  t.match(JSON.parse(failing.stderr), { status: 1, details: [/^standard input:6:/] }, 'a test that fails');
  t.match(await cli(['policy', 'check', 'none.yaml']), { code: 1, stderr: /cannot read none\.yaml: no such file/ });

  const explain = (...args) => cli(['policy', 'explain', 'alice', ...args, '--file', 'good.yaml']);
  t.match(await explain('shell', 'web1'), { code: 0, stdout: /Decision: +allow\nRule: +web\n[^]*Login: +deploy/ });
  t.match(await explain('shell', 'web1', '--login', 'root', '--expect', 'allow'), {
    code: 1,
    stdout: /Decision: +deny[^]*Nearest rule: +web/,
  });
  t.match(await explain('fly', 'web1'), { code: 1, stderr: /action.*shell/ });
  t.equal(JSON.parse((await cli(['policy', 'schema'])).stdout).title, 'Sallyport policy');
});

t.test('algorithms follows the configuration', async (t) => {
  const rows = async (env) => JSON.parse((await cli(['algorithms', '--json'], { env })).stdout).items;
  const usual = await rows();
  t.has(usual[0], { name: 'mlkem768x25519-sha256', offered: true });
  t.has(
    usual.find(({ name }) => name === '3des-cbc'),
    { offered: false },
  );
  t.ok((await rows({ SALLYPORT_SSH_ALGORITHMS_MIN_SAFETY: '0' })).every(({ offered }) => offered));
  t.notMatch((await cli(['algorithms', '--offered'])).stdout, /3des/);
});

t.test('import openssh prints a valid policy, and what it left', async (t) => {
  if (!needs(t, 'openssh-client')) return;
  const [alice, host] = [await keygen(cwd, 'alice'), await keygen(cwd, 'host')];
  writeFileSync(join(cwd, 'keys'), `${alice.publicLine}\ntunnel="0" ${host.publicLine}\n`);
  writeFileSync(join(cwd, 'config'), 'Host web1\n  HostName 192.0.2.10\n');
  writeFileSync(join(cwd, 'known'), `192.0.2.10 ${host.publicLine}\n`);
  const result = await cli(
    'import openssh --authorized-keys alice=keys --ssh-config config --known-hosts known'.split(' '),
  );
  t.match(result, { code: 0, stderr: /keys:2: .*tunnel/ });
  t.match(await cli(['policy', 'check', '-'], { input: result.stdout }), { code: 0, stdout: /1 user, 1 target/ });
  t.has(await cli(['import', 'openssh']), { code: 2 });
});

t.test('without a gateway', async (t) => {
  const url = `http://127.0.0.1:${await freePort()}`;
  t.match(await cli(['sessions', 'list'], { env: { SALLYPORT_URL: url, SALLYPORT_TOKEN: 'x' } }), {
    code: 3,
    stderr: /connection refused\nIs "sallyport serve" running\?.*SALLYPORT_URL/,
  });
  t.match(await cli(['sessions', 'list', '--url', url]), { code: 4, stderr: /admin\.token[^]*--data-dir/ });
  t.match(await cli(['sessions', 'list', '--url', 'gateway:8022']), { code: 2, stderr: /--url must be an address/ });
});

t.test('another kind of server, and one that breaks off', async (t) => {
  const server = createServer(({ url }, response) => {
    if (url.startsWith('/v1/audit/export')) response.write('{"seq":1}\n', () => response.destroy());
    else response.writeHead(url.startsWith('/v1/locks') ? 404 : 200).end('<html>');
  }).listen(0, '127.0.0.1');
  t.teardown(() => void server.close());
  await once(server, 'listening');
  const env = { SALLYPORT_URL: `http://127.0.0.1:${server.address().port}`, SALLYPORT_TOKEN: 'x' };
  for (const noun of ['locks', 'sessions']) {
    t.match(await cli([noun, 'list'], { env }), { code: 1, stderr: /did not answer as a Sallyport gateway/ });
  }
  const dir = tempDir(t);
  t.match(await cli(['audit', 'export', '-o', join(dir, 'cut.jsonl')], { env }), { code: 3, stderr: /broke off/ });
  t.same(readdirSync(dir), [], 'no part of a file is left');
});

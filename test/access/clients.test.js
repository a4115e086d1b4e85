// Clients that are not OpenSSH, each with its own way to jump.
import { createHash, randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parsePublicKey } from '@sallyport/ssh';
import t from 'tap';
import { PYTHON, findProgram, needs } from '../support/peers.js';
import { freePort, run, runOk } from '../support/processes.js';
import { startScene, startTcpServer } from '../support/scene.js';
import { ROUTES, loggedNoError, withPolicy } from './cast.js';

const COMMAND = 'tr a-z A-Z; echo oops >&2; exit 7';

if (needs(t, 'openssh-client', 'openssh-server')) {
  const scene = await startScene(t);
  const { gateway, sshd, dir, key } = scene;
  const { hostKeys } = scene.authority.trusted;
  // dbclient reads a comment in known_hosts as part of the key.
  const bareKeys = hostKeys.map((line) => line.split(' ', 2).join(' '));
  const env = { HOME: dir, PUTTYDIR: dir, SSH_AUTH_SOCK: undefined };
  const content = randomBytes(6_000_000);
  const source = join(dir, 'source');
  // PuTTY uploads slowly to any server. This is still more than a channel's first window.
  const [small, smallSource] = [content.subarray(0, 600_000), join(dir, 'small')];
  const knownHosts = join(dir, '.ssh/known_hosts');
  const names = ['web1', '127.0.0.1', `[127.0.0.1]:${gateway.sshPort}`];
  writeFileSync(source, content);
  writeFileSync(smallSource, small);
  mkdirSync(join(dir, '.ssh'));
  writeFileSync(knownHosts, names.flatMap((name) => bareKeys.map((line) => `${name} ${line}\n`)).join(''));

  async function puttyArgs(route) {
    await runOk('puttygen', [key.file, '-O', 'private', '-o', `${key.file}.ppk`], { env });
    const trust = hostKeys.flatMap((line) => ['-hostkey', parsePublicKey(line).fingerprint]);
    const common = ['-batch', '-noagent', '-i', `${key.file}.ppk`, ...trust];
    if (route === 'proxied') return [[...common, '-P', `${gateway.sshPort}`], 'alice+web1@127.0.0.1'];
    const jump = `plink ${common.join(' ')} -P ${gateway.sshPort} -nc %host:%port alice@127.0.0.1`;
    return [[...common, '-proxycmd', jump], `${sshd.login}@web1`];
  }

  /** For a jump, dbclient starts itself again without a search of PATH, so it must be run by its full path. */
  async function dbclientArgs(route) {
    await runOk(findProgram('dropbearconvert'), ['openssh', 'dropbear', key.file, `${key.file}.dropbear`]);
    const at = `127.0.0.1^${gateway.sshPort}`;
    return ['-i', `${key.file}.dropbear`, route === 'proxied' ? `alice+web1@${at}` : `alice@${at},${sshd.login}@web1`];
  }

  for (const [route] of ROUTES) {
    await t.test(`${route}: plink, pscp and psftp`, async (t) => {
      if (!needs(t, 'putty-tools')) return;
      const next = await scene.fromNow();
      const [args, host] = await puttyArgs(route);
      const plink = (more, input) => run('plink', [...args, ...more], { env, input });
      t.match(await plink([host, COMMAND], 'input'), { code: 7, stdout: /^INPUT$/, stderr: /oops\n/ });
      t.match(await plink(['-t', host, 'tty']), { code: 0, stdout: /\/dev\/pts/ });
      for (const protocol of ['-sftp', '-scp']) {
        const [path, back] = [join(sshd.home, `${route}${protocol}.bin`), join(dir, `${route}${protocol}.back`)];
        await runOk('pscp', [...args, '-q', protocol, smallSource, `${host}:${path}`], { env });
        await runOk('pscp', [...args, '-q', protocol, `${host}:${path}`, back], { env });
        t.ok(readFileSync(back).equals(small), `pscp ${protocol}`);
        t.has(await next('file.write', (event) => event.path === path), { bytes: small.length, result: 'ok' });
        t.has(await next('file.read', (event) => event.path === path), { bytes: small.length, result: 'ok' });
      }
      const [batch, back] = [join(dir, 'batch'), join(dir, `${route}.psftp`)];
      writeFileSync(batch, `put ${smallSource} a\nmv a b\nget b ${back}\nrm b\n`);
      await runOk('psftp', [...args, '-b', batch, host], { env });
      t.ok(readFileSync(back).equals(small), 'psftp');
    });

    await t.test(`${route}: dbclient`, async (t) => {
      if (!needs(t, 'dropbear-bin')) return;
      const args = await dbclientArgs(route);
      const result = await run(findProgram('dbclient'), [...args, COMMAND], { env, input: 'input' });
      t.match(result, { code: 7, stdout: /^INPUT$/, stderr: /oops\n/ });
      const bulk = await run(findProgram('dbclient'), [...args, 'cat'], { env, input: content, encoding: 'buffer' });
      t.ok(bulk.code === 0 && bulk.stdout.equals(content), 'bulk data, both ways at once');
    });

    await t.test(`${route}: paramiko, which knows no host certificates, and prefetches over SFTP`, async (t) => {
      if (!needs(t, 'python3-paramiko')) return;
      const next = await scene.fromNow();
      const path = join(sshd.home, `${route}-paramiko`);
      const args = [route, gateway.sshPort, key.file, knownHosts, sshd.login, source, path, await startTcpServer(t)];
      const seen = JSON.parse(await runOk(PYTHON, [join(import.meta.dirname, 'paramiko_user.py'), ...args], { env }));
      const sha256 = createHash('sha256').update(content).digest('hex');
      t.has(seen, { stdout: 'INPUT', stderr: 'oops\n', code: 7, sha256, forward: 'forwarded' });
      t.match(seen.terminal, '31 101');
      t.has(await next('file.read'), { path, bytes: content.length, result: 'ok' });
    });

    await t.test(`${route}: plink and dbclient show why a target or a command failed`, async (t) => {
      if (!needs(t, 'putty-tools', 'dropbear-bin')) return;
      const clients = { plink: (await puttyArgs(route)).flat(), dbclient: await dbclientArgs(route) };
      const faults = [
        [/access denied/, (policy) => (policy.rules[0].commands = ['uptime'])],
        [/web1 is unreachable/, async (policy) => (policy.targets.web1.address = `127.0.0.1:${await freePort()}`)],
      ];
      for (const [stderr, change] of faults) {
        await withPolicy(t, scene, change);
        for (const [client, args] of Object.entries(clients)) {
          const result = await run(findProgram(client), [...args, 'true'], { env, timeout: 30_000 });
          t.match(result, { code: /^[1-9]/, stderr }, `${client}: ${stderr}`);
        }
      }
    });
  }

  loggedNoError(t, scene);
}

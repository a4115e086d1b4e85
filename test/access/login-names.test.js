// Logins that are no Unix names, from the client to the target and into the audit.
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { keygen, knownHostLines } from '../support/openssh.js';
import { PYTHON, needs } from '../support/peers.js';
import { freePort, run, start } from '../support/processes.js';
import { startScene } from '../support/scene.js';
import { call, loggedNoError, withPolicy } from './cast.js';

const LOGINS = ['admin+ct', 'admin:port05', 'Jo Doe', 'jo#db1', 'CORP\\jane', 'jane@corp', 'Zoë 山田', '=1,+a*+'];
const ANY = { name: 'any', who: ['alice'], targets: ['*'], logins: ['*'], allow: ['shell', 'exec'] };

if (needs(t, 'openssh-client', 'openssh-server', 'python3-paramiko')) {
  const scene = await startScene(t);
  const { gateway, sshd, dir, ssh } = scene;
  const [port, hostKey] = [await freePort(), await keygen(dir, 'device')];
  await start(t, PYTHON, [join(import.meta.dirname, 'paramiko_target.py'), `${port}`, hostKey.file]).waitForOutput(
    'listening',
  );
  const device = { address: `127.0.0.1:${port}`, hostKeys: [hostKey.publicLine], credential: 'clientKey' };
  const withRules = (owner, ...rules) =>
    withPolicy(owner, scene, (policy) => {
      Object.assign(policy.targets, { device });
      policy.rules = rules;
    });
  const onBothRoutes = (login, target) =>
    Promise.all([
      ssh(['-l', `alice+${login}+${target}`, 'gw', 'id -un']),
      ssh(['-J', 'gw', '-l', login, target, 'id -un']),
    ]);

  await t.test('the target and the audit get the name as it was typed', async (t) => {
    await withRules(t, ANY);
    await Promise.all(
      LOGINS.map(async (login) => {
        for (const result of await onBothRoutes(login, 'device'))
          t.has(result, { code: 0, stdout: `<${login}>` }, login);
      }),
    );
    const audited = (await gateway.audit({ type: 'exec.start' })).map(({ login }) => login);
    t.strictSame(audited.sort(), [...LOGINS, ...LOGINS].sort());
    t.match((await gateway.api('GET', '/v1/audit/export?format=csv')).body, `,"'=1,+a*+",`, 'no formula, and one cell');
    for (const result of await onBothRoutes('a\u202eb', 'device')) {
      t.match(result, { code: 255, stderr: /it has a control character/ });
    }
    t.notMatch((await gateway.cli(['audit', 'list'])).stdout + gateway.process.output(), '\u202e');
    for (const result of await onBothRoutes(`x,${sshd.login}`, 'web1')) {
      t.match(result, { code: 255, stderr: /a certificate cannot name a login that has a comma/ });
    }
  });

  await t.test('a spelling that sshd takes for an account is denied with it', async (t) => {
    appendFileSync(sshd.authorizedKeysFile, `${(await call(scene, 'GET', '/v1/authority')).clientKey}\n`);
    const sshdAs = (...rules) =>
      withPolicy(t, scene, (policy) => {
        policy.targets.web1.credential = 'clientKey';
        policy.rules = rules;
      });
    const asStyled = () => onBothRoutes(`${sshd.login}:x-ro`, 'web1');
    await sshdAs(ANY);
    for (const result of await asStyled()) t.has(result, { code: 0, stdout: `${sshd.login}\n` }, 'sshd cuts the name');
    const deny = { name: 'no', who: ['*'], logins: [sshd.login], deny: ['shell', 'exec'] };
    for (const rules of [[ANY, deny], [{ ...ANY, logins: ['*', `!${sshd.login}`] }], [{ ...ANY, logins: ['*-ro'] }]]) {
      await sshdAs(...rules);
      for (const result of await asStyled()) t.match(result, { code: 255, stderr: /(rule no denies|no rule allows) / });
    }
  });

  await t.test('a glob that proposes no login lets a jump in', async (t) => {
    await withRules(t, { ...ANY, logins: ['admin+*'] });
    for (const result of await onBothRoutes('admin+ct', 'device')) t.has(result, { code: 0, stdout: '<admin+ct>' });
  });

  await t.test('the menu lists them, and takes one that is typed', async (t) => {
    await withRules(t, { ...ANY, targets: ['device'] });
    await gateway.cli(['rule', 'set', 'any', '--logins', 'Jo Doe', '--logins', '=a,b', '--logins', '*']);
    t.equal((await ssh(['-T', 'gw'])).stdout, 'device\tJo Doe,"a,b",alice\n');
    const typed = { 'Zoë 山田𝐫\x7f@device': 'Zoë 山田', 'doe jo doe@device': 'Jo Doe', 'admin:1@device': 'admin:1' };
    await Promise.all(
      Object.entries(typed).map(async ([keys, login]) => {
        const menu = scene.startSsh(t, ['-tt', 'gw']);
        await menu.waitForOutput('@device');
        menu.stdin.write(`${keys}\r.`);
        t.match((await menu.exited).stdout, `<${login}>`);
      }),
    );
  });

  /** The user's own lines, and what the gateway hands out after them. */
  async function appended(name, own, knownHosts) {
    const setup = await call(scene, 'GET', '/v1/users/alice/ssh-config');
    const rest = readFileSync(scene.configFor({ hosts: {}, knownHosts: [...knownHosts, setup.knownHosts] }), 'utf8');
    const config = join(dir, name);
    writeFileSync(config, `${own}\n${setup.sshConfig}\n${rest}`);
    return { config, setup };
  }

  await t.test('the ssh_config and the command that are handed out carry them', async (t) => {
    const logins = [...LOGINS.slice(0, -1), 'a"\'$(id)%u'];
    await withPolicy(t, scene, (policy) => {
      policy.targets = Object.fromEntries(
        logins.map((_, at) => [`d${at}`, { ...device, jump: at === 2 ? 'opaque' : 'inspect' }]),
      );
      policy.rules = logins.map((login, at) => ({ ...ANY, name: `r${at}`, targets: [`d${at}`], logins: [login] }));
    });
    const { config, setup } = await appended('handed_out', '', []);
    await Promise.all(
      setup.targets.map(async ({ name, command }, at) => {
        const stdout = `<${logins[at]}>`;
        if (command.includes("'") || at === logins.length - 1)
          t.has(await run('sh', ['-c', `${command.replace('ssh', `ssh -F ${config}`)} id`]), { stdout }, command);
        if (at < logins.length - 1) t.has(await ssh([name, 'id'], { config }), { stdout });
      }),
    );
    t.notMatch(setup.sshConfig, '$(id)');
  });

  await t.test("it connects after the user's own entry for the host, whose real key they know", async (t) => {
    const own = `Host web1\n  HostName 127.0.0.1\n  Port ${sshd.port}`;
    const real = [...knownHostLines(sshd), ...knownHostLines({ ...sshd, host: 'web1', port: 22 })];
    const { config } = await appended('after_own', own, real);
    const next = await scene.fromNow();
    t.has(await ssh(['web1', 'echo there'], { config }), { code: 0, stdout: 'there\n', stderr: '' });
    t.has(await next('exec.start'), { target: 'web1' });
    const earlier = (await appended('earlier', '', [])).config;
    writeFileSync(earlier, readFileSync(earlier, 'utf8').replace(/^ *HostKeyAlias .*$/m, ''));
    t.has(await ssh(['web1', 'true'], { config: earlier }), { code: 0 }, 'as does one without the alias');
  });

  loggedNoError(t, scene);
}

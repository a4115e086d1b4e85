// What rules and key options withhold is refused.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { payloads } from '@sallyport/ssh';
import t from 'tap';
import { needs } from '../support/peers.js';
import { freePort, run } from '../support/processes.js';
import { startScene, startTcpServer } from '../support/scene.js';
import { NO_PENALTY, ROUTES, clientOn, loggedNoError, startMockTarget, withPolicy } from './cast.js';

const ACTIONS = ['shell', 'exec', 'sftp', 'subsystem', 'connect', 'listen', 'agent', 'x11'];
const SIZE = { columns: 80, rows: 24, width: 0, height: 0 };
const REQUESTS = {
  shell: ['shell'],
  exec: ['exec', payloads.exec.encode({ command: Buffer.from('uptime') })],
  sftp: ['subsystem', payloads.subsystem.encode({ name: 'sftp' })],
  subsystem: ['subsystem', payloads.subsystem.encode({ name: 'netconf' })],
  agent: ['auth-agent-req@openssh.com'],
  x11: ['x11-req', payloads['x11-req'].encode({ singleConnection: false, protocol: 'p', cookie: '00', screen: 0 })],
  pty: ['pty-req', payloads['pty-req'].encode({ term: 'xterm', ...SIZE, modes: new Map() })],
};

const succeeds = (promise) =>
  promise.then(
    () => true,
    () => false,
  );

async function isGranted(client, action, port = 5432) {
  if (action === 'connect')
    return succeeds(client.dial({ host: '127.0.0.1', port }).then((stream) => stream.destroy()));
  if (action === 'listen') return succeeds(client.listen({ host: '127.0.0.1', port }, () => {}));
  const channel = await client.openChannel('session');
  channel.stream();
  return channel.request(...REQUESTS[action]).finally(() => channel.close());
}

async function refusedOf(client, actions) {
  const granted = await Promise.all(actions.map((action) => isGranted(client, action)));
  return actions.filter((_, n) => !granted[n]);
}

if (needs(t, 'openssh-client', 'openssh-server')) {
  const scene = await startScene(t, {
    config: { limits: NO_PENALTY },
    sshd: { config: { AcceptEnv: 'SSH_ORIGINAL_COMMAND' } },
  });
  const { ssh, sshd, dir } = scene;

  // It says yes to all and does nothing, so each refusal is the gateway's.
  let granted = 0;
  let certificate;
  const grant = ({ reply }) => (granted++, reply(true));
  const yes = await startMockTarget(t, {
    auth: { publickey: ({ key }) => (({ certificate } = key), 'accept') },
    onRequest: ({ type, reply }) => (type.startsWith('cancel') ? reply(true) : grant({ reply })),
    onChannel(open) {
      if (open.type !== 'session') granted++;
      open.accept().stream({ onRequest: grant }).resume();
    },
  });
  const onYes = (t, change) =>
    withPolicy(t, scene, (policy) => (Object.assign(policy.targets.web1, yes.entry), change(policy)));
  const keyOptions = (options) => (policy) => (policy.users.alice.keys = [`${options} ${scene.key.publicLine}`]);

  for (const [route, host] of ROUTES) {
    await t.test(`${route}: each action is refused when no rule allows it, and never reaches the target`, async (t) => {
      for (const action of ACTIONS) {
        await onYes(t, ({ rules }) => (rules[0].allow = ACTIONS.filter((other) => other !== action)));
        const next = await scene.fromNow();
        const client = await clientOn(t, scene, route);
        granted = 0;
        t.same([await refusedOf(client, ACTIONS), granted], [[action], ACTIONS.length - 1], action);
        t.has(await next('access.denied'), { action, user: 'alice', target: 'web1', login: sshd.login });
        client.close();
      }
    });

    await t.test(`${route}: a deny beats an allow, and a login must be in the rule`, async (t) => {
      await onYes(t, ({ rules }) =>
        rules.push({ name: 'no', who: ['*'], targets: ['env=prod'], deny: ['exec', 'x11'] }),
      );
      const next = await scene.fromNow();
      t.same(await refusedOf(await clientOn(t, scene, route), ACTIONS), ['exec', 'x11']);
      t.has(await next('access.denied'), { rule: 'no' });
      const as = (login) => ssh(['-l', route === 'proxied' ? `alice+${login}+web1` : login, host, 'true']);
      await scene.setPolicy();
      t.has(await as(sshd.login), { code: 0 });
      t.match(await as('nobody'), { code: 255, stderr: /access denied: no rule allows access to web1 as nobody/ });
    });

    await t.test(`${route}: a listed command is matched whole`, async (t) => {
      const command = 'echo listed';
      await withPolicy(t, scene, ({ rules }) => Object.assign(rules[0], { allow: ['exec'], commands: [command] }));
      const client = await clientOn(t, scene, route);
      t.has(await client.exec(command), { exitCode: 0, stdout: 'listed\n' });
      for (const other of ['echo', `${command} `, `${command}; true`, `${command}\ntrue`, ` ${command}`, '']) {
        await t.rejects(client.exec(other), { code: 'REQUEST_REFUSED' }, JSON.stringify(other));
      }
    });

    await t.test(`${route}: read-only SFTP reads, and changes nothing`, async (t) => {
      await withPolicy(t, scene, ({ rules }) => Object.assign(rules[0], { allow: ['sftp'], readOnly: true }));
      const next = await scene.fromNow();
      const [kept, copy] = [join(sshd.home, 'kept'), join(dir, `${route}-copy`)];
      writeFileSync(kept, 'as it was', { mode: 0o600 });
      const changes = [
        `put ${scene.sshConfig} kept`,
        'rm kept',
        'rename kept new',
        'chmod 777 kept',
        'mkdir new',
        'ln -s kept new',
        'cp kept new',
      ];
      const input = [...changes.map((line) => `-${line}`), `get -p kept ${copy}`].join('\n');
      const { code, stderr } = await run('sftp', ['-F', scene.sshConfig, '-b', '-', host], { input });
      t.same([code, stderr.match(/Permission denied/g).length], [0, changes.length]);
      t.same([readFileSync(copy, 'utf8'), existsSync(join(sshd.home, 'new'))], ['as it was', false]);
      t.has(await next('file.write'), { path: kept, result: 'denied', rule: 'web' });
      t.has(
        await run('scp', ['-F', scene.sshConfig, '-O', copy, `${host}:new`]),
        { code: 1 },
        'legacy scp is a command',
      );
      t.match(await ssh(['-tt', '-s', host, 'sftp']), { code: 255, stderr: /cannot have a terminal/ });
    });
  }

  await t.test('a rule holds only from its sources, between its dates and in its hours', async (t) => {
    const day = (offset) => new Date(Date.now() + offset * 86_400_000);
    const weekday = (offset) => day(offset).toUTCString().slice(0, 3);
    const hours = (...offsets) => ({ hours: { timeZone: 'UTC', times: offsets.map(weekday) } });
    const client = await scene.client(t);
    for (const [holds, condition] of [
      [true, { sources: ['127.0.0.0/8'] }],
      [false, { sources: ['192.0.2.0/24'] }],
      [false, { sources: ['*', '!127.0.0.1'] }],
      [true, { validFrom: day(-1), validUntil: day(1) }],
      [false, { validFrom: day(1) }],
      [false, { validUntil: day(-1) }],
      [true, hours(0, 1)],
      [false, hours(3)],
    ]) {
      await withPolicy(t, scene, ({ rules }) => Object.assign(rules[0], condition));
      t.equal(await succeeds(client.exec('true')), holds, JSON.stringify(condition));
    }
  });

  await t.test("a rule's forwards on a target are none on the gateway, nor the other way round", async (t) => {
    const port = await startTcpServer(t);
    for (const [removed, expected] of [
      [0, [true, true, false, false]],
      [1, [false, false, true, true]],
    ]) {
      await onYes(t, ({ rules }) => rules.splice(removed, 1));
      const outcomes = [];
      for (const user of ['alice', 'alice+web1']) {
        const client = await scene.client(t, user);
        outcomes.push(await isGranted(client, 'connect', port), await isGranted(client, 'listen', await freePort()));
      }
      t.same(outcomes, expected);
    }
  });

  await t.test('restrict and the no- options take away what they name', async (t) => {
    const forwards = ['connect', 'listen'];
    for (const [options, refused] of Object.entries({
      'no-pty': ['pty'],
      'no-port-forwarding': forwards,
      'no-agent-forwarding': ['agent'],
      'no-X11-forwarding': ['x11'],
      'no-user-rc': [],
      restrict: [...forwards, 'agent', 'x11', 'pty'],
      'restrict,pty,port-forwarding': ['agent', 'x11'],
      'restrict,agent-forwarding,X11-forwarding,user-rc': [...forwards, 'pty'],
    })) {
      await onYes(t, keyOptions(options));
      t.same(await refusedOf(await scene.client(t), [...ACTIONS, 'pty']), refused, options);
      const allowsRc = /,user-rc|^no-(?!user-rc)/.test(options);
      t.equal(certificate.extensions.has('permit-user-rc'), allowsRc, "~/.ssh/rc is left to the target's sshd");
    }
  });

  await t.test('permitopen and permitlisten hold on the gateway, on a target and for a jump', async (t) => {
    const [open, other, listen] = [await startTcpServer(t), await startTcpServer(t), await freePort()];
    await onYes(t, keyOptions(`permitopen="127.0.0.1:${open}",permitlisten="127.0.0.1:${listen}"`));
    for (const user of ['alice', 'alice+web1']) {
      const client = await scene.client(t, user);
      const tries = [
        ['connect', open],
        ['connect', other],
        ['listen', listen],
        ['listen', await freePort()],
      ];
      t.same(await Promise.all(tries.map((one) => isGranted(client, ...one))), [true, false, true, false], user);
    }
    t.match(await ssh(['web1', 'true']), { code: 255, stderr: /permitopen/ });
    await scene.setPolicy(keyOptions('permitopen="web1:22"'));
    t.has(await ssh(['web1', 'true']), { code: 0 });
  });

  await t.test('from and expiry-time decide whether a key logs in', async (t) => {
    for (const [options, works] of Object.entries({
      'from="127.0.0.*"': true,
      'from="192.0.2.0/24"': false,
      'from="127.0.0.0/8,!127.0.0.1"': false,
      'expiry-time="22000101"': true,
      'expiry-time="20200101Z"': false,
    })) {
      await withPolicy(t, scene, keyOptions(options));
      t.equal(await succeeds(scene.client(t)), works, options);
    }
  });

  await t.test('a forced command replaces every program, on every route', async (t) => {
    const command = 'echo forced for $SSH_ORIGINAL_COMMAND.';
    await withPolicy(t, scene, keyOptions(`command="${command}"`));
    const next = await scene.fromNow();
    for (const [, host] of ROUTES) {
      t.has(await ssh([host, 'asked']), { code: 0, stdout: 'forced for asked.\n' });
      t.has(await ssh(['-s', host, 'sftp']), { code: 0, stdout: 'forced for sftp.\n' });
      t.has(await ssh(['-T', host]), { code: 0, stdout: 'forced for .\n' });
    }
    t.has(await next('exec.start'), { command, requested: 'asked' });
    const menu = await (await scene.client(t, 'alice')).shell();
    menu.write('web1\r');
    await t.resolves(menu.waitFor('forced for .'));
  });

  await t.test('a key with an option that cannot be enforced is refused by its name', async (t) => {
    for (const option of ['environment="A=b"', 'tunnel="0"', 'from="*.example"']) {
      await t.rejects(scene.setPolicy(keyOptions(option)), new RegExp(`gave 4.*${option.split('=')[0]}`));
    }
  });

  loggedNoError(t, scene);
}

// Asking for time and using it, with the stock ssh on each route.
import { existsSync, writeFileSync } from 'node:fs';
import { parsePublicKey } from '@sallyport/ssh';
import t from 'tap';
import { findProgram, needs } from '../support/peers.js';
import { freePort, run, runOk, start } from '../support/processes.js';
import { dialWhenOpen, exchange, startTcpServer } from '../support/scene.js';
import { loggedNoError } from '../access/cast.js';
import { LEADS, PEERS, startCast } from './cast.js';

const ROUTES = ['proxied', 'web1'];

if (needs(t, ...PEERS)) {
  const cast = await startCast(t, { sshd: { config: { AcceptEnv: '*' } } });
  const { alice, bob, gateway, sshd, rule } = cast;
  const echoPort = await startTcpServer(t);
  const database = `127.0.0.1:${echoPort}`;

  for (const host of ROUTES) {
    await t.test(`${host}: a script is refused at once, and the command that it is told works`, async (t) => {
      await cast.use([rule('prod')]);
      const next = await cast.fromNow();
      const mark = cast.newPath();
      const refused = await alice.ssh([host, `touch ${mark}`]);
      t.equal(refused.code, 255);
      const [, words] = /needs approval, under rule prod\. To ask: ssh -p \d+ alice@127\.0\.0\.1 (.*) TEXT/.exec(
        refused.stderr,
      );
      const denied = await next('access.denied');
      t.same(
        (await gateway.audit({ session: denied.session, type: 'access.denied,upstream.*' })).length,
        1,
        'one event, no login',
      );

      const asked = await alice.json(...words.split(' '), "it's", 'down');
      t.match(asked, { state: 'pending', target: 'web1', login: sshd.login, reason: "it's down", startedAt: null });
      t.match((await alice.ssh([host, `touch ${mark}`])).stderr, `Your request ${asked.id} is still pending`);
      t.notOk(existsSync(mark));

      const granted = await bob.json('approve', asked.id, '--for', '30m');
      t.equal(
        Date.parse(granted.expiresAt) - Date.parse(granted.approvals[0].at),
        30 * 60_000,
        'it starts at approval',
      );
      t.match(await alice.ssh([host, 'echo in']), { code: 0, stdout: 'in\n' });
      for (const type of ['exec.start', 'recording.start', 'exec.end'])
        t.equal((await next(type)).grant, asked.id, type);
      const [recording] = (await gateway.api('GET', '/v1/recordings?limit=1')).body.items;
      const { body } = await gateway.api('GET', `/v1/requests/${recording.grant}`);
      t.match(body, { reason: "it's down", approvals: [{ name: 'bob' }] });
      t.equal((await cast.dan.ssh([host, 'true'])).code, 255, 'it is hers alone');
    });

    await t.test(`${host}: a terminal is asked for a reason, waits, and goes on`, async (t) => {
      await cast.use([rule('prod')]);
      const ssh = alice.startSsh(t, ['-tt', '-o', 'SetEnv=LANG=C.UTF-8', host]);
      await ssh.waitForOutput('Reason: ');
      ssh.stdin.write('disk full\r');
      const [, id] = await ssh.waitForOutput(/the request (\w+) waits for approval by group:leads/);
      t.match(await bob.json('approve', id), { reason: 'disk full' });
      await ssh.waitForOutput('approved by bob');
      ssh.stdin.write('tty; echo $((6*7))\r');
      await ssh.waitForOutput(/\/dev\/pts[^]*42/);
      t.equal((await gateway.api('DELETE', `/v1/requests/${id}`)).status, 204);
      t.match((await ssh.exited).stderr, `the grant ${id} has ended`);
      t.match(await gateway.audit({ type: 'grant.end', order: 'desc' }), [{ grant: id, user: 'alice' }]);
    });

    await t.test(`${host}: a forward from the target ends when its grant runs out`, async (t) => {
      await cast.use([rule('prod', { allow: ['connect'], destinations: [database] })]);
      t.match((await alice.ssh(['-W', database, host])).stderr, /To ask: .* request web1/);
      const { id } = await cast.grant('web1');
      const ssh = alice.startSsh(t, ['-W', database, host]);
      ssh.stdin.write('ping');
      await ssh.waitForOutput('ping');
      await bob.json('end', id, '--in', '1s');
      await ssh.exited;
      const closed = await gateway.waitForEvent(
        { type: 'forward.close' },
        (one) => one.grant === id && one.bytesIn === 4,
      );
      t.equal(closed.reason, `the grant ${id} has ended`);
      t.match(await gateway.waitForEvent({ type: 'grant.end' }, (one) => one.grant === id), {
        reason: 'it ran out, after bob shortened it',
      });
      const { durationMs, startedAt, expiresAt } = await alice.json('requests', id);
      t.equal(durationMs, Date.parse(expiresAt) - Date.parse(startedAt));
    });
  }

  await t.test('a denial, Ctrl-C, and input that ends', async (t) => {
    await cast.use([rule('prod')]);
    t.match(await alice.ssh(['-tt', 'proxied'], { input: 'rm -rf x\n' }), {
      code: 255,
      stdout: /needs approval, under rule prod/,
      stderr: /no reason was given\. To ask/,
    });
    t.same(await cast.requests('pending'), [], "a script's input is no reason");
    const first = alice.startSsh(t, ['-tt', 'proxied']);
    await first.waitForOutput('Reason: ');
    first.stdin.write('\r');
    await first.waitForOutput(/Reason: [^]*Reason: /);
    first.stdin.write('why\r');
    const [, id] = await first.waitForOutput(/the request (\w+) waits/);
    first.stdin.write('\x03');
    t.equal((await first.exited).code, 130);
    const second = alice.startSsh(t, ['-tt', 'proxied']);
    await second.waitForOutput(`the request ${id} waits`);
    await bob.json('deny', id, '--reason', 'not \x1b[2Jtoday');
    t.match(await second.exited, { code: 255, stderr: `${id} was denied by bob: not \\x1b[2Jtoday` });
  });

  await t.test('slips in asking are understood, or told', async (t) => {
    const glass = rule('glass', { approval: { reasonOnly: true } });
    await cast.use([
      rule('prod'),
      glass,
      { name: 'db', who: ['*'], allow: ['connect'], destinations: [database], approval: LEADS },
    ]);
    t.match(await alice.ssh(['gw', 'request --help']), { code: 0, stdout: 'Usage: request TARGET' });
    const asked = await alice.json('request', `${sshd.login}@web1`, '--reason', 'first');
    t.match(asked, { target: 'web1', login: sshd.login });
    t.match((await alice.ssh(['gw', 'request web1 --reason second'])).stderr, `first run "end ${asked.id}"`);
    t.match((await alice.ssh(['gw', 'request a@web1 --login b --reason x'])).stderr, 'given twice');
    t.match((await alice.ssh(['gw', 'request 127.0.0.1 --reason x'])).stderr, 'write HOST:PORT');
    const ids = [];
    for (const reason of ['fire', 'fire', 'flood'])
      ids.push((await alice.json('request web1 --rule glass --reason', reason)).id);
    t.same([ids[0] === ids[1], ids[1] === ids[2]], [true, false], 'another emergency is another grant');
    const { body } = await gateway.api('POST', '/v1/targets/web1/test', {});
    t.match(body, { ok: true }, 'a target that is only to be had on request can be tested');
  });

  await t.test('the menu and `targets` show what may be asked', async (t) => {
    await cast.use([rule('prod', { approval: { ...LEADS, for: '4h' } })]);
    t.match((await alice.ssh(['gw', 'targets'])).stdout, /ON REQUEST.*\nweb1 .* 4h +prod +group:leads/);
    t.match(await alice.json('targets'), { items: { length: 0 }, onRequest: [{ target: 'web1', rule: 'prod' }] });
    t.match((await alice.json('config')).sshConfig, 'Host web1\n');
    const ssh = alice.startSsh(t, ['-tt', 'gw']);
    await ssh.waitForOutput('(on request)');
    ssh.stdin.write('\r');
    await ssh.waitForOutput('Reason: ');
    ssh.stdin.write('from the menu\r');
    await bob.json('approve', (await cast.pending()).id);
    await ssh.waitForOutput('approved by bob');
    ssh.stdin.write('exit 7\r');
    t.equal((await ssh.exited).code, 7);
    t.match((await alice.json('targets')).items, [{ name: 'web1', logins: [sshd.login] }]);
  });

  await t.test('a standing right to read files stays, and writing and a shell need the grant', async (t) => {
    await cast.use([rule('read', { allow: ['sftp'], readOnly: true, approval: undefined }), rule('prod')]);
    const [source, copy] = [cast.newPath(), cast.newPath()];
    writeFileSync(source, 'text');
    const upload = () => run('scp', ['-F', alice.config, source, `proxied:${copy}`]);
    t.not((await upload()).code, 0);
    const ssh = alice.startSsh(t, ['-tt', 'proxied', 'tty']);
    await ssh.waitForOutput('Reason: ');
    ssh.stdin.write('edit\r');
    const { id } = await bob.json('approve', (await cast.pending()).id);
    t.match(await ssh.exited, { code: 0, stdout: '/dev/pts/' }, 'the new channel has its terminal');
    t.equal((await upload()).code, 0);
    t.ok(await gateway.waitForEvent({ type: 'file.*' }, (one) => one.path === copy && one.grant === id));
  });

  await t.test('a grant covers only what was asked for, and never beats a deny', async (t) => {
    const prod = rule('prod', { targets: ['*'], logins: [sshd.login, 'other'] });
    const twin = (policy) => void (policy.targets.web2 = policy.targets.web1);
    await cast.use([prod], twin);
    const { id } = await cast.grant('web1', '--action', 'exec');
    const as = (user, ...args) => alice.ssh(['-l', user, 'gw', ...args]);
    t.equal((await as('alice+web1', 'true')).code, 0);
    t.match((await as('alice+web2', 'true')).stderr, 'needs approval');
    t.match((await as('alice+other+web1', 'true')).stderr, 'needs approval');
    t.match((await as('alice+web1')).stderr, /shell on web1 .* needs approval/);
    const ssh = alice.startSsh(t, ['proxied', 'echo up; cat']);
    await ssh.waitForOutput('up');
    await cast.change([prod, { name: 'freeze', who: ['*'], deny: ['shell', 'exec', 'sftp'] }]);
    t.match((await ssh.exited).stderr, 'rule freeze denies');
    t.match((await alice.ssh(['gw', 'request web1 --reason x'])).stderr, /freeze denies .* no grant lifts that/);
    await cast.change([]);
    await gateway.waitForEvent({ type: 'grant.end' }, (one) => one.grant === id);
    await cast.change([prod]);
    t.equal((await as('alice+web1', 'true')).code, 255, 'it does not come back with its rule');
  });

  await t.test('a listed command whose variables need a grant ends with that grant', async (t) => {
    const command = 'echo "up $BASH_ENV"; cat';
    await cast.use([rule('listed', { allow: ['exec'], commands: [command], approval: undefined }), rule('prod')]);
    const { id } = await cast.grant('web1');
    const [plain, ssh] = [[], ['-o', 'SetEnv=BASH_ENV=/dev/null']].map((more) =>
      alice.startSsh(t, [...more, 'proxied', command]),
    );
    await Promise.all([plain.waitForOutput('up'), ssh.waitForOutput('up /dev/null')]);
    t.ok(await gateway.waitForEvent({ type: 'exec.start' }, ({ grant, rule }) => grant === id && rule === 'listed'));
    await bob.json('end', id);
    t.match((await ssh.exited).stderr, `the grant ${id} has ended`);
    plain.stdin.write('it goes on');
    await plain.waitForOutput('it goes on');
  });

  await t.test('a tunnel and a listener on the gateway', async (t) => {
    const [otherPort, bound] = [await startTcpServer(t), await freePort()];
    const where = { destinations: ['127.0.0.1:*', 'localhost:*'], binds: [`127.0.0.1:${bound}`] };
    await cast.use([{ name: 'db', who: ['group:dev'], allow: ['connect', 'listen'], ...where, approval: LEADS }]);
    for (const host of ['127.0.0.1', 'localhost']) {
      t.match((await alice.ssh(['-W', `${host}:${echoPort}`, 'gw'])).stderr, `request ${host}:${echoPort} --reason`);
    }
    const { id, connect } = await cast.grant(database);
    t.match(connect, `-L ${echoPort}:${database}`);
    t.not((await alice.ssh(['-W', `127.0.0.1:${otherPort}`, 'gw'])).code, 0, 'no other port');
    const tunnel = alice.startSsh(t, ['-W', database, 'gw']);
    tunnel.stdin.write('select 1');
    await tunnel.waitForOutput('select 1');
    await alice.json('end', id);
    await tunnel.exited;

    const listening = await cast.grant(`127.0.0.1:${bound}`, '--action', 'listen');
    alice.startSsh(t, ['-N', '-R', `127.0.0.1:${bound}:${database}`, 'gw']);
    t.equal(await exchange(await dialWhenOpen(bound), 'back'), 'back');
    await bob.json('end', listening.id);
    t.match(await gateway.waitForEvent({ type: 'listen.close' }), { grant: listening.id, reason: /has ended/ });
  });

  await t.test('`request --wait`, and `explain`', async (t) => {
    await cast.use([rule('prod')]);
    const explain = async (more) =>
      (await gateway.api('POST', '/v1/policy/explain', { user: 'alice', action: 'shell', target: 'web1', ...more }))
        .body;
    t.match(await explain(), { decision: 'deny', approval: { rule: 'prod', by: LEADS.by, count: 1 } });
    t.match(await explain({ approved: true }), { decision: 'allow', rule: 'prod' });
    const waiting = alice.startSsh(t, ['gw', 'request web1 --wait --reason deploy --json']);
    const { id } = await bob.json('approve', (await cast.pending()).id);
    t.match(JSON.parse((await waiting.exited).stdout), { id, state: 'active' });
    t.match(await explain(), { decision: 'allow', grantId: id });
  });

  await t.test("PuTTY's and Dropbear's clients are told how to ask, and wait at a terminal", async (t) => {
    if (!needs(t, 'putty-tools', 'dropbear-bin')) return;
    const env = { HOME: cast.dir, PUTTYDIR: cast.dir, SSH_AUTH_SOCK: undefined };
    const { file } = alice.key;
    await runOk('puttygen', [file, '-O', 'private', '-o', `${file}.ppk`], { env });
    await runOk(findProgram('dropbearconvert'), ['openssh', 'dropbear', file, `${file}.db`]);
    const trust = cast.authority.trusted.hostKeys.flatMap((line) => ['-hostkey', parsePublicKey(line).fingerprint]);
    const plink = [
      '-batch',
      '-noagent',
      '-i',
      `${file}.ppk`,
      ...trust,
      '-P',
      `${gateway.sshPort}`,
      'alice+web1@127.0.0.1',
    ];
    const dbclient = ['-y', '-y', '-i', `${file}.db`, '-p', `${gateway.sshPort}`, 'alice+web1@127.0.0.1'];
    await cast.use([rule('prod')]);
    for (const [program, args] of Object.entries({ plink, dbclient })) {
      const { code, stderr } = await run(program, [...args, 'true'], { env });
      t.match({ failed: code !== 0, stderr }, { failed: true, stderr: 'To ask: ssh' }, program);
    }
    const terminal = start(t, 'plink', ['-t', ...plink], { env });
    await terminal.waitForOutput('Reason: ');
    terminal.stdin.write('putty\r');
    await bob.json('approve', (await cast.pending()).id);
    await terminal.waitForOutput('approved by bob');
    terminal.stdin.write('exit 5\r');
    t.equal((await terminal.exited).code, 5);
    t.match(await run('dbclient', [...dbclient, 'echo in'], { env }), { stdout: 'in\n' });
  });

  await t.test("a pattern's host is granted alone, and an opaque target by its address", async (t) => {
    const { hostKeys } = sshd;
    const tunnel = { name: 'jump', who: ['group:dev'], allow: ['connect'], destinations: [database], approval: LEADS };
    await cast.use([rule('prod', { targets: ['local*'] }), tunnel], {
      targets: {
        'local*': { port: sshd.port, networks: ['127.0.0.0/8'], hostKeys },
        db: { address: database, jump: 'opaque' },
      },
    });
    t.match((await alice.ssh(['gw', 'request local* --reason x'])).stderr, 'No rule lets you ask');
    await cast.grant('localhost');
    t.match(await alice.ssh(['-l', 'alice+localhost', 'gw', 'echo in']), { stdout: 'in\n' });
    t.match((await alice.ssh(['-l', 'alice+localother', 'gw', 'true'])).stderr, 'needs approval');
    t.match(await cast.grant('db'), { endpoint: database, target: null });
    t.match(await alice.ssh(['-W', 'db:22', 'gw'], { input: 'ping' }), { stdout: 'ping' });
  });

  loggedNoError(t, cast);
}

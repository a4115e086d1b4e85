// No rule, route or channel gets round moderation. Another rule allows alice and dan everything, and only alice is
// moderated. Each way makes a file, the mark: dan's shows that the way works, and alice's must never appear.
import { existsSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { NO_PENALTY, loggedNoError } from '../access/cast.js';
import { LEADS, PEERS, startCast } from '../approvals/cast.js';
import { knownHostLines, startSshd } from '../support/openssh.js';
import { needs, PYTHON } from '../support/peers.js';
import { start, waitFor } from '../support/processes.js';
import { dialWhenOpen, startTcpServer } from '../support/scene.js';

const PARAMIKO = fileURLToPath(new URL('paramiko_ways.py', import.meta.url));
const REFUSED = /rule four-eyes requires a moderator/;
const SSHD = {
  AcceptEnv: 'BASH_ENV',
  X11Forwarding: 'yes',
  XAuthLocation: '/bin/true',
  Subsystem: ['sftp internal-sftp', 'mark head -n 1 | xargs touch'],
};

if (needs(t, ...PEERS, 'python3-paramiko')) {
  const cast = await startCast(t, { config: { limits: NO_PENALTY }, sshd: { config: SSHD } });
  const { alice, dan, gateway, sshd } = cast;
  const { login } = sshd;
  const [other, opaque] = await Promise.all([
    startSshd(t, { trustedUserCa: cast.authority.userCa }),
    startSshd(t, { authorizedKeys: [alice.key.publicLine, dan.key.publicLine] }),
  ]);
  const opaqueHosts = cast.newPath();
  writeFileSync(
    opaqueHosts,
    opaque.hostKeys.map((key) => `opaque ${key}\n`).join('') + knownHostLines(opaque).join('\n'),
  );
  const source = cast.newPath();
  writeFileSync(source, 'data');
  const agentSocket = cast.newPath();
  const agent = start(t, 'ssh-agent', ['-D', '-a', agentSocket]);
  await waitFor(() => existsSync(agentSocket), `the agent ${agent.pid}`);

  const places = { destinations: ['127.0.0.0/8:*', 'localhost:*', `${cast.newPath().replace(/\d+$/, '')}*`] };
  places.binds = places.destinations;
  const allow = ['shell', 'exec', 'sftp', 'subsystem', 'connect', 'listen', 'agent', 'x11'];
  const ALL = [
    { name: 'all', who: ['group:dev'], targets: ['*'], logins: [login, '*'], allow, ...places },
    { name: 'tunnels', who: ['group:dev'], allow: ['connect'], ...places },
  ];
  // She gives no code and comes from elsewhere, so this rule allows her nothing.
  const eyes = (more) => ({
    name: 'four-eyes',
    who: ['alice'],
    targets: ['web1', 'opaque'],
    allow: ['shell'],
    mfa: true,
    sources: ['192.0.2.0/24'],
    moderated: LEADS,
    ...more,
  });
  const entry = ({ port, hostKeys }, host = '127.0.0.1') => ({ address: `${host}:${port}`, hostKeys });
  const parts = (change) => (policy) => {
    policy.agents = { who: ['*'] };
    Object.assign(policy.targets, {
      other: entry(other),
      opaque: { ...entry(opaque), jump: 'opaque' },
      alias: entry(sshd),
      named: entry(sshd, 'localhost'),
      inside: { ...entry(sshd), via: 'web1' },
    });
    change?.(policy);
  };

  /** What a user runs to try a way. Each gives the process. */
  function toolsOf(t, name, { config, key } = cast[name]) {
    const env = { DISPLAY: ':99' };
    const tool = (program) => (args, input) => {
      const child = start(t, program, ['-F', config, ...args], { env });
      child.stdin.end(input);
      return child;
    };
    const paramiko = (way, mark) => start(t, PYTHON, [PARAMIKO, way, `${gateway.sshPort}`, name, key.file, mark]);
    return { t, name, config, ssh: tool('ssh'), scp: tool('scp'), sftp: tool('sftp'), paramiko };
  }

  /** Tries a way as both users. `denial` is what the audit must say of alice. */
  async function isClosed(t, what, way, denial = { rule: 'four-eyes', reason: REFUSED }, type = 'access.denied') {
    await t.test(what, async (t) => {
      const [hers, his] = [cast.newPath(), cast.newPath()];
      const next = await cast.fromNow();
      const [tried, control] = await Promise.all([way(toolsOf(t, 'alice'), hers), way(toolsOf(t, 'dan'), his)]);
      await waitFor(() => existsSync(his), 'the mark of the user who is not moderated');
      await control.stop();
      t.match(await next(type, ({ user }) => user === 'alice'), denial);
      await tried.stop();
      t.notOk(existsSync(hers));
    });
  }

  const marking = (t, mark) => startTcpServer(t, (socket) => socket.end(writeFileSync(mark, '')));
  const waysTo = (host) => ({
    'a command': ({ ssh }, mark) => ssh([host, `touch ${mark}`]),
    'a shell without a terminal': ({ ssh }, mark) => ssh(['-T', host], `touch ${mark}\n`),
    scp: ({ scp }, mark) => scp([source, `${host}:${mark}`]),
    'scp -O': ({ scp }, mark) => scp(['-O', source, `${host}:${mark}`]),
    sftp: ({ sftp }, mark) => sftp(['-b', '-', host], `put ${source} ${mark}\n`),
    'a subsystem': ({ ssh }, mark) => ssh(['-s', host, 'mark'], `${mark}\n`),
    '-W': async ({ t, ssh }, mark) => ssh(['-W', `127.0.0.1:${await marking(t, mark)}`, host]),
    async '-L'({ t, ssh }, mark) {
      const local = cast.newPath();
      const child = ssh(['-N', '-L', `${local}:127.0.0.1:${await marking(t, mark)}`, host]);
      (await dialWhenOpen(local)).end();
      return child;
    },
    '-R': ({ ssh }, mark) => ssh(['-N', '-R', `${mark}:127.0.0.1:1`, host]),
    '-A': ({ ssh }, mark) =>
      ssh(['-tt', '-A', '-o', `IdentityAgent=${agentSocket}`, host, `test -S "$SSH_AUTH_SOCK" && touch ${mark}`]),
    '-Y': ({ ssh }, mark) => ssh(['-tt', '-Y', host, `test "$DISPLAY" && touch ${mark}`]),
    async 'a command through ControlMaster'({ ssh }, mark) {
      const socket = cast.newPath();
      ssh(['-N', '-M', '-S', socket, host]);
      await waitFor(() => existsSync(socket), 'the master');
      return ssh(['-S', socket, '-o', 'ProxyCommand=false', host, `touch ${mark}`]);
    },
  });

  await t.test('nothing but a terminal starts', async (t) => {
    await cast.use([...ALL, eyes()], parts());
    for (const [what, way] of Object.entries(waysTo('proxied'))) await isClosed(t, what, way);
    for (const what of ['a command', 'sftp', '-R']) await isClosed(t, `${what}, with -J`, waysTo('web1')[what]);
    for (const way of ['exec', 'subsystem']) {
      await isClosed(t, `paramiko's ${way}`, ({ paramiko }, mark) => paramiko(way, mark));
    }
    const withVariable = ({ ssh }, mark) =>
      ssh(['-tt', '-o', `SetEnv=BASH_ENV=${mark}`, 'proxied', 'touch "$BASH_ENV"']);
    await isClosed(t, 'a variable', withVariable, { action: 'env', reason: REFUSED });
    t.match(await alice.ssh(['proxied', 'true']), { stderr: /four-eyes.*needs a terminal: use ssh -t/ });
    t.match(await alice.ssh(['-l', `alice+${login}+other`, 'gw', 'echo free']), { stdout: 'free\n' });
  });

  const loggingIn =
    (target) =>
    ({ ssh, name }, mark) =>
      ssh(['-l', `${name}+${target}`, 'gw', `touch ${mark}`]);
  /** A jump to `destination`, or a forward to it from the target in `user`, where the gateway is expected to answer. */
  const jumping =
    (destination, user = '') =>
    ({ ssh, name, config }, mark) => {
      const proxy = `ProxyCommand=ssh -F ${config} -l ${name}${user} -W ${destination} gw`;
      return ssh(['-o', proxy, '-o', 'HostKeyAlias=any.sallyport', `${login}@far`, `touch ${mark}`]);
    };

  await t.test('a written entry is moderated by itself, but its address leads to the moderated one', async (t) => {
    await cast.use([...ALL, eyes()], parts());
    const ways = [...['alias', 'inside', 'named'].map(loggingIn), jumping('alias:22'), jumping('alias:22', '+other')];
    for (const way of ways) {
      const mark = cast.newPath();
      t.match(await way(toolsOf(t, 'alice'), mark).exited, { code: 0 });
      t.ok(existsSync(mark));
    }
    for (const name of ['alias', 'named']) {
      await cast.use([...ALL, eyes({ targets: [name] })], parts());
      await isClosed(t, `a jump to the address of ${name}`, jumping(`127.0.0.1:${sshd.port}`));
    }
    await cast.change(
      [...ALL, eyes({ targets: ['alias'] })],
      parts(({ targets }) => (targets.alias.jump = 'opaque')),
    );
    await isClosed(t, 'and of an opaque one', jumping(`127.0.0.1:${sshd.port}`), { reason: /leads to alias/ });
  });

  await t.test("an inventory's source cannot list a moderated server once more", async (t) => {
    const file = cast.newPath();
    const vars = (host, port) => ({ ansible_host: host, ansible_port: port });
    const hostvars = { db: vars('localhost', other.port), copy: vars('127.0.0.1', other.port) };
    writeFileSync(file, JSON.stringify({ all: { hosts: Object.keys(hostvars) }, _meta: { hostvars } }));
    const listing = (policy) => {
      const networks = ['127.0.0.0/8', '::1/128'];
      policy.inventories = { cloud: { file, format: 'ansible', networks, hostKeys: other.hostKeys, jump: 'opaque' } };
    };
    const pairing = { name: 'pairing', who: ['alice'], targets: ['*'], logins: [login], allow: ['join'] };
    await cast.use([...ALL, pairing], listing);
    await waitFor(async () => (await dan.ssh(['-l', 'dan+copy', 'gw', 'true'])).code === 0, 'the list');
    const running = alice.startSsh(t, ['-l', 'alice+copy', 'gw', 'echo ready; cat']);
    await waitFor(() => running.stdout().includes('ready'), 'her command');
    const next = await cast.fromNow();
    dan.startSsh(t, ['-tt', '-l', 'dan+copy', 'gw', 'cat']);
    const joining = ['-tt', 'gw', `join ${(await next('recording.start')).session}`];
    const guest = alice.startSsh(t, joining);
    await guest.waitForOutput('you have joined');
    await cast.change([...ALL, pairing, eyes({ targets: ['db'] })], listing);
    t.match(await running.exited, { stderr: /same server as db/ }, 'what runs under the other name ends');
    t.match(await guest.exited, { stderr: /same server as db/ }, "and so does her place in a colleague's terminal");
    t.match(await alice.ssh(joining), { code: 255, stderr: /denied: it may be the same server as db/ });
    await isClosed(t, 'a login', loggingIn('copy'), { detail: /same server as db.*four-eyes/ }, 'upstream.failure');
    const tunnel = (client) => client.ssh(['-W', `127.0.0.1:${other.port}`, 'gw'], { input: 'no\n' });
    t.match(await tunnel(dan), { stdout: /^SSH-2/ });
    t.match(await tunnel(alice), { stdout: /^$/, stderr: REFUSED });
  });

  await t.test('no tunnel leads to the server', async (t) => {
    const through =
      (user, destination) =>
      ({ ssh, name, config }, mark) => {
        const proxy = `ProxyCommand=ssh -F ${config} -l ${name}${user} -W ${destination} gw`;
        const trust = ['-o', `UserKnownHostsFile=${opaqueHosts}`, '-o', 'HostKeyAlias=opaque'];
        return ssh(['-o', proxy, ...trust, `${login}@opaque`, `touch ${mark}`]);
      };
    // She is moderated only as another login, and the gateway could not see which one she takes.
    await cast.use([...ALL, eyes({ logins: ['postgres'] })], parts());
    await isClosed(t, 'an opaque jump', through('', 'opaque:22'));
    await isClosed(t, 'a tunnel to its address', through('', `127.0.0.1:${opaque.port}`));
    await isClosed(t, 'a tunnel to a name for it', through('', `localhost:${opaque.port}`));
    await isClosed(t, 'a forward from another target', through('+other', `127.0.0.1:${opaque.port}`));
  });

  await t.test('nor does a forced command, a grant, emergency access or an AI agent', async (t) => {
    const mark = cast.newPath();
    const isRefused = async (client, what, args = ['proxied', `touch ${mark}`]) =>
      t.match(await client.ssh(args), { stderr: REFUSED }, what);
    const force = ({ users }) => (users.alice.keys = [`command="touch ${mark}" ${alice.key.publicLine}`]);
    await cast.use([...ALL, eyes()], parts(force));
    await isRefused(alice, 'a forced command', ['proxied']);

    const terminals = eyes({ mfa: undefined, sources: undefined, logins: [login] });
    for (const approval of [LEADS, { reasonOnly: true }]) {
      const rule = cast.rule('ask', { approval });
      await cast.use([rule]);
      await (approval === LEADS ? cast.grant('web1') : alice.json('request', 'web1', '--reason', 'fire'));
      t.match(await alice.ssh(['proxied', 'echo granted']), { stdout: 'granted\n' });
      await cast.change([rule, terminals]);
      await isRefused(alice, JSON.stringify(approval));
    }
    await cast.use([cast.rule('each', { allow: ['exec'], approval: { ...LEADS, each: 'command' } }), terminals]);
    await isRefused(alice, 'a single command', ['-tt', 'proxied', `touch ${mark}`]);

    await cast.use([...ALL, eyes()], parts());
    const key = await cast.newKey();
    await alice.ssh(['gw', 'add-agent bot --target web1 --ask'], { input: key.publicLine });
    await isRefused(cast.clientOf('alice', key), 'an agent');
    t.match(await cast.clientOf('alice', key).ssh(['-tt', 'proxied', `touch ${mark}`]), { stderr: /PTY allocation/ });
    t.same(await cast.requests('pending'), [], 'nobody is asked to approve what cannot run');
    t.notOk(existsSync(mark));
  });

  await t.test('an approval does not replace the moderator, and a guest may need one too', async (t) => {
    const guests = cast.rule('guests', { who: ['dan'], allow: ['watch', 'join'] });
    const own = cast.rule('own', { who: ['dan'], approval: undefined });
    await cast.use([cast.rule('four-eyes', { who: ['alice'], allow: ['exec'], moderated: LEADS }), guests, own]);
    const mark = cast.newPath();
    const next = await cast.fromNow();
    const owner = alice.startSsh(t, ['-tt', 'proxied', `touch ${mark}; echo begun-$((1+1)); cat`]);
    const shows = (one, text) => waitFor(() => one.output().includes(text), text);
    await shows(owner, 'Reason: ');
    owner.stdin.write('a test\r');
    await cast.bob.json('approve', (await cast.pending()).id);
    const { session } = await next('exec.start');
    await shows(owner, 'waiting for 1 moderator');

    for (const action of ['watch', 'join']) {
      t.not((await dan.ssh(['-tt', 'gw', action, session])).code, 0);
      const { id } = await dan.json('request', 'web1', '--login', login, '--action', action, '--reason', 'a test');
      await cast.bob.json('approve', id);
      const guest = dan.startSsh(t, ['-tt', 'gw', action, session]);
      t.match(await next('terminal.join', ({ mode }) => mode === action), { user: 'dan', grant: id });
      await gateway.api('DELETE', `/v1/requests/${id}`);
      await waitFor(() => guest.child.exitCode !== null, 'the guest to be put out');
    }
    t.notOk(existsSync(mark), 'neither the approver nor a guest is a moderator');
    cast.carol.startSsh(t, ['-tt', 'gw', 'watch', session]);
    await shows(owner, 'begun-2');
  });

  await t.test('what runs ends when it becomes moderated', async (t) => {
    await cast.use(
      ALL,
      parts(({ targets }) => delete targets.opaque),
    );
    const echo = await startTcpServer(t);
    async function holdings(client) {
      const held = {
        command: client.startSsh(t, ['proxied', 'cat']),
        terminal: client.startSsh(t, ['-tt', 'proxied', 'cat']),
        forward: client.startSsh(t, ['-W', `127.0.0.1:${echo}`, 'proxied']),
      };
      for (const one of Object.values(held)) one.stdin.write('ready\n');
      held.tunnel = client.startSsh(t, ['-W', `127.0.0.1:${opaque.port}`, 'gw']);
      for (const one of Object.values(held)) await waitFor(() => /ready|SSH-2/.test(one.stdout()), 'an answer');
      return held;
    }
    const [hers, his] = await Promise.all([holdings(alice), holdings(dan)]);
    // Only DNS tells that the tunnel leads to this new target.
    await cast.change(
      [...ALL, eyes()],
      parts(({ targets }) => (targets.opaque.address = `localhost:${opaque.port}`)),
    );
    for (const [what, one] of Object.entries(hers)) {
      await waitFor(() => one.child.exitCode !== null, `her ${what} to end`);
      t.equal(his[what].child.exitCode, null, `his ${what} goes on`);
    }
    t.match(hers.terminal.output(), 'stricter terms');

    const next = await cast.fromNow();
    const waiting = alice.startSsh(t, ['-tt', 'proxied', 'cat']);
    await next('exec.start');
    await cast.change([...ALL, eyes({ moderated: { ...LEADS, count: 2 } })], parts());
    await waitFor(() => waiting.output().includes('stricter terms'), 'a higher count to end the terminal');
    loggedNoError(t, cast);
  });
}

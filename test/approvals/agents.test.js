// Keys that users give to agents.
import { existsSync } from 'node:fs';
import t from 'tap';
import { NO_PENALTY, call, loggedNoError } from '../access/cast.js';
import { startSignOn } from '../sign-on/rig.js';
import { needs } from '../support/peers.js';
import { run } from '../support/processes.js';
import { LEADS, PEERS, startCast } from './cast.js';

if (needs(t, ...PEERS)) {
  const cast = await startCast(t, { config: { limits: NO_PENALTY } }, startSignOn);
  const { alice, bob, gateway, sshd, rule } = cast;
  const forwards = { destinations: ['127.0.0.1:*'], binds: ['127.0.0.1:*'] };
  const allow = ['shell', 'exec', 'sftp', 'connect', 'listen', 'agent'];
  const standing = [
    rule('all', { who: ['group:dev', 'group:ops'], targets: ['*'], allow, ...forwards, approval: undefined }),
    { name: 'tunnels', who: ['group:dev'], allow: ['connect', 'listen'], ...forwards },
  ];
  const parts = (change) => (policy) => {
    Object.assign(policy, { agents: { who: ['*'], for: '2h' } }).targets.web2 = policy.targets.web1;
    change?.(policy);
  };
  let made = 0;
  async function newAgent(options = '', owner = alice, user = 'alice') {
    const [key, name] = [await cast.newKey(), `bot${++made}`];
    const { code, stderr } = await owner.ssh(['gw', `add-agent ${name} --target web1 ${options}`], {
      input: key.publicLine,
    });
    if (code !== 0) throw new Error(stderr);
    return { name, stderr, ...cast.clientOf(user, key) };
  }

  await t.test('it runs commands on its targets and does nothing else, and the audit names both', async (t) => {
    await cast.use(standing, parts());
    const bot = await newAgent();
    for (const host of ['proxied', 'web1'])
      t.match(await bot.ssh([host, 'cat'], { input: 'in' }), { code: 0, stdout: 'in' });
    const events = await gateway.audit({ type: 'auth.success,exec.*,recording.start,upstream.connect' });
    t.same([...new Set(events.slice(1).map(({ user, agent }) => `${user} ${agent}`))], [`alice ${bot.name}`]);
    t.match((await bot.ssh(['-l', 'alice+web2', 'gw', 'true'])).stderr, 'may only reach web1');
    t.match((await bot.ssh(['proxied'])).stderr, 'may only run commands');
    t.notMatch((await bot.ssh(['-tt', 'proxied', 'tty'])).stdout, '/dev/pts');
    t.not((await run('sftp', ['-F', bot.config, '-b', '-', 'proxied'], { input: 'ls\n' })).code, 0);
    for (const host of ['gw', 'proxied']) {
      t.not((await bot.ssh(['-W', `127.0.0.1:${gateway.sshPort + 1}`, host])).code, 0);
      t.not((await bot.ssh(['-o', 'ExitOnForwardFailure=yes', '-N', '-R', '0:127.0.0.1:1', host])).code, 0);
    }
    for (const line of ['web', 'totp', 'approve x', 'request web1 --reason x', 'add-agent b --target web2', 'agents']) {
      t.match((await bot.ssh(['gw', line])).stderr, 'no agent may run it', line);
    }
    t.match((await bot.json('targets')).items, { length: 1, 0: { name: 'web1' } });
  });

  await t.test('with a list it runs only those, and with --ask the others wait for its owner', async (t) => {
    await cast.use(standing, parts());
    const strict = await newAgent('--command echo "a  b" --command id');
    t.match(await strict.ssh(['proxied', 'echo "a  b"']), { code: 0, stdout: 'a  b\n' });
    t.match((await strict.ssh(['proxied', 'id; id'])).stderr, 'may only run the commands that it was given');

    const [bot, mark] = [await newAgent('--ask --command id'), cast.newPath()];
    t.equal((await bot.ssh(['proxied', 'id'])).code, 0);
    const ssh = bot.startSsh(t, ['web1', `touch ${mark}`]);
    const { id, ...request } = await cast.pending();
    t.match(request, { user: 'alice', agent: bot.name, needsOwner: true, count: 0, reasonOnly: false });
    t.match((await bob.ssh(['gw', 'approve', id])).stderr, 'Only alice decides this');
    t.notOk(existsSync(mark));
    await alice.json('approve', id);
    t.equal((await ssh.exited).code, 0);
    t.ok(existsSync(mark));
    t.match(await gateway.waitForEvent({ type: 'exec.start' }, ({ grant }) => grant === id), { agent: bot.name });
  });

  await t.test("its owner's yes never stands in for a rule's approver", async (t) => {
    await cast.use([rule('each', { allow: ['exec'], approval: { by: ['*'], each: 'command' } })], parts());
    const free = await newAgent();
    const first = free.startSsh(t, ['proxied', 'true']);
    const { id } = await cast.pending();
    t.match((await alice.ssh(['gw', 'approve', id])).stderr, "Nobody decides their own request, or their agent's");
    await bob.json('approve', id);
    t.equal((await first.exited).code, 0);

    for (const order of [
      [alice, bob],
      [bob, alice],
    ]) {
      const ssh = (await newAgent('--ask')).startSsh(t, ['proxied', 'true']);
      const both = await cast.pending();
      t.equal((await order[0].json('approve', both.id)).state, 'pending');
      await order[1].json('approve', both.id);
      t.equal((await ssh.exited).code, 0);
    }
  });

  await t.test("it has its owner's grant for as long as she has", async (t) => {
    await cast.use([rule('prod', { approval: LEADS })], parts());
    const bot = await newAgent();
    t.match((await bot.ssh(['proxied', 'true'])).stderr, 'cannot ask for time, so alice must');
    for (const { stderr } of [bot, await bot.ssh(['gw', 'targets'])]) t.match(stderr, "uses its owner's grant");
    const { id } = await cast.grant('web1');
    const ssh = bot.startSsh(t, ['proxied', 'echo up; cat']);
    await ssh.waitForOutput('up');
    await alice.json('end', id);
    t.match((await ssh.exited).stderr, `the grant ${id} has ended`);
  });

  await t.test("under its owner's grant, an approved command names both", async (t) => {
    await cast.use([rule('prod')], parts());
    const [bot, time] = [await newAgent('--ask'), await cast.grant('web1')];
    const ssh = bot.startSsh(t, ['proxied', 'true']);
    const { id } = await alice.json('approve', (await cast.pending()).id);
    await ssh.exited;
    t.same((await gateway.waitForEvent({ type: 'exec.start' }, ({ grant }) => grant === time.id)).otherGrants, [id]);
  });

  await t.test('it leaves its owner a session in which to decide', async (t) => {
    await cast.use(
      standing,
      parts(({ users }) => (users.dan.maxSessions = 2)),
    );
    const bot = await newAgent('--ask', cast.dan, 'dan');
    await gateway.waitForEvent({ type: 'session.end', user: 'dan' });
    const ssh = bot.startSsh(t, ['proxied', 'true']);
    const { id } = await cast.pending();
    t.match((await bot.ssh(['proxied', 'true'], { timeout: 20_000 })).stderr, 'the last is kept for them');
    await cast.dan.json('approve', id);
    t.equal((await ssh.exited).code, 0);
  });

  const endings = {
    'its owner': ({ name }) => alice.json('end-agent', name),
    "the loss of its owner's key": () =>
      cast.change(
        standing,
        parts(({ users }) => (users.alice.keys = [])),
      ),
    "its owner's departure": () =>
      cast.change(
        standing,
        parts(({ users }) => delete users.alice),
      ),
    'a policy without agents': () => cast.change(standing),
    'a lock on its owner': async (_bot, ended) => {
      const { id } = await call(cast, 'POST', '/v1/locks', { user: 'alice' });
      await ended();
      await call(cast, 'DELETE', `/v1/locks/${id}`);
    },
  };
  for (const [what, end] of Object.entries(endings)) {
    await t.test(`${what} ends it and what it runs, for good`, async (t) => {
      await cast.use(standing, parts());
      const bot = await newAgent();
      const ssh = bot.startSsh(t, ['proxied', 'echo up; cat']);
      const ended = () => gateway.waitForEvent({ type: 'agentkey.end' }, ({ agent }) => agent === bot.name);
      await ssh.waitForOutput('up');
      await end(bot, ended);
      t.equal((await ssh.exited).code, 255);
      await ended();
      await cast.use(standing, parts());
      t.match((await bot.ssh(['proxied', 'true'])).stderr, 'Permission denied');
    });
  }

  await t.test('it ends at its time, and when the provider lets go of its owner', async (t) => {
    await cast.use(standing, parts());
    const brief = await newAgent('--for 2s');
    t.equal((await brief.ssh(['proxied', 'sleep 60'])).code, 255);
    const dave = await cast.enrol('dave');
    const bot = await newAgent('', dave, 'dave');
    const ssh = bot.startSsh(t, ['proxied', 'echo up; cat']);
    await ssh.waitForOutput('up');
    await call(cast, 'POST', '/v1/identities/dave/sign-out');
    t.equal((await ssh.exited).code, 255);
    t.ok(await gateway.waitForEvent({ type: 'agentkey.end' }, ({ agent }) => agent === bot.name));
  });

  await t.test("the options of its owner's key hold for it", async (t) => {
    await cast.use(
      standing,
      parts(({ users }) => (users.alice.keys = [`from="127.0.0.1" ${alice.key.publicLine}`])),
    );
    const bot = await newAgent();
    t.equal((await bot.ssh(['proxied', 'true'])).code, 0);
    t.equal((await bot.ssh(['-b', '127.0.0.2', 'proxied', 'true'])).code, 255);
  });

  await t.test('bad orders name their cause', async (t) => {
    await cast.use(standing, parts());
    const [bot, { publicLine }] = [await newAgent(), await cast.newKey()];
    const cases = [
      ['b', publicLine, 'name the targets'],
      ['b --target web9', publicLine, 'No rule gives you a target "web9"'],
      [`b --target web1 --login not-${sshd.login}`, publicLine, 'with that login'],
      ['b --target web1 --for 3h', publicLine, 'at most 2h'],
      ['b --target web1', alice.key.publicLine, 'logs in as a person'],
      ['b --target web1', bot.key.publicLine, `Your agent ${bot.name} has this key`],
      [`${bot.name} --target web1`, publicLine, 'You have an agent named'],
      ['b --target web1 --command deploy --target web2', publicLine, 'is --target a part of the --command?'],
      ['b --target web1', '', "send the agent's public key"],
    ];
    for (const [words, input, cause] of cases)
      t.match((await alice.ssh(['gw', `add-agent ${words}`], { input })).stderr, cause);
    await cast.use(standing);
    await t.rejects(newAgent(), /does not let alice give keys to agents/);
  });

  loggedNoError(t, cast);
}

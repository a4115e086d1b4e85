import t from 'tap';
import { PEERS, startCast } from '../approvals/cast.js';
import { startIssuer } from '../support/issuer.js';
import { needs } from '../support/peers.js';
import { withShortcuts } from './scene.js';

t.test('requests, machine keys and rules that need approval', async (t) => {
  if (!needs(t, ...PEERS)) return;
  const [cast, issuer] = await Promise.all([startCast(t), startIssuer(t)]);
  const { alice, sshd } = cast;
  const { cli, ok, json, api } = withShortcuts(cast.gateway);
  await cast.use([], { agents: { who: ['alice'] }, workloads: { deploy: issuer.workload() } });
  const approval = async () => (await api('GET', '/v1/rules/prod')).body.approval;
  const set = (...flags) => ok('rule', 'set', 'prod', ...flags);

  await t.test('a rule gets an approval, shows it, and keeps it when it is changed', async (t) => {
    const add = `rules add prod --who group:dev --targets web1 --logins ${sshd.login} --allow exec`.split(' ');
    t.match(await cli([...add, '--approval-for', '2h']), { code: 2, stderr: /needs --approval-by or --reason-only/ });
    t.match(await cli([...add, '--reason-only', '--each-command']), { code: 2, stderr: /does not go with/ });
    await ok(...add, '--approval-by', 'bob,carol', '--approval-count', '2', '--each-command');
    t.match(await ok('rules', 'list'), /^prod .* on request .*approval\.by=bob\|carol,approval\.count=2/m);
    await set('--idle-timeout', '5m');
    await set('--approval-for', '2h');
    t.strictSame(await approval(), { by: ['bob', 'carol'], count: 2, each: 'command', for: '2h' });
    await set('--reason-only');
    t.strictSame(await approval(), { reasonOnly: true, for: '2h' });
    await set('--unset', 'approval', '--approval-by', 'group:leads');
    t.strictSame(await approval(), { by: ['group:leads'] });
  });

  await t.test('explain names the approvers, and can take their approval as given', async (t) => {
    const question = ['policy', 'explain', 'alice', 'exec', 'web1'];
    t.match(await ok(...question), /^Decision: +deny$[^]*^Approval: +by group:leads, for up to 1h,/m);
    t.match(await ok('policy', 'explain', 'alice', 'connect', 'db.example:5432'), /no rule allows .*db\.example:5432/);
    t.match(await ok(...question, '--approved'), /^Decision: +allow$[^]*^Assumed: +every request is approved/m);
  });

  const { id } = await cast.grant('web1');
  const key = await cast.newKey();
  await alice.ssh(['gw', 'add-agent helper --target web1 --ask --command cat'], { input: key.publicLine });
  const agent = cast.clientOf('alice', key);

  await t.test('what runs names its grant and agent, and the grant its reason and approver', async (t) => {
    const running = agent.startSsh(t, ['proxied', 'cat']);
    running.child.stdin.write('started\n');
    await running.waitForOutput('started');
    for (const list of [['sessions', 'list'], ['channels'], ['recordings', 'list']]) {
      t.match(await ok(...list), new RegExp(`alice \\(agent helper\\) .* ${id}`), list[0]);
    }
    const [recording] = (await api('GET', '/v1/recordings')).body.items;
    t.match(await ok('recordings', 'show', recording.id), new RegExp(`Agent: +helper[^]*Grant: +${id}`));
    t.match(await ok('requests', 'show', id), /^Reason: +a test$[^]*^Approved by: +bob at /m);
  });

  await t.test('a waiting command is shown whole, and its request is ended', async (t) => {
    const waiting = agent.startSsh(t, ['proxied', `echo  \x1b[2J${'x'.repeat(300)}`]);
    const request = await cast.pending();
    const listed = await ok('requests', 'list', '--state', 'pending', '--user', 'alice');
    t.notMatch(listed, id);
    for (const text of [listed, await ok('requests', 'show', request.id)]) {
      t.match(text, `echo  \\x1b[2J${'x'.repeat(300)}\n`);
    }
    await ok('requests', 'end', request.id);
    t.not((await waiting.exited).code, 0);
  });

  await t.test('a grant is shortened and ended', async (t) => {
    const { expiresAt } = await json('requests', 'end', id, '--in', '10m');
    t.ok(Date.parse(expiresAt) <= Date.now() + 600_000);
    t.match(await cli(['requests', 'end', id, '--in', '1h']), { code: 6, stderr: /can only be shortened/ });
    await ok('requests', 'end', id);
    t.same(await cast.requests('active'), []);
    t.match(await cli(['requests', 'show', 'none']), { code: 5 });
    t.match(await ok('requests', '--help'), /Only people approve/);
    t.match(await cli(['requests', 'approve', id, '--for', '1h']), { code: 2, stderr: 'ssh GATEWAY approve ID' });
  });

  await t.test('machine keys are listed and ended', async (t) => {
    await cast.clientOf('deploy', await cast.newKey()).ssh(['login', 'token'], { input: issuer.token() });
    const listed = await ok('machine-keys', 'list');
    t.match(listed, /workload +deploy .* subject=repo:acme\/shop/);
    t.match(listed, /agent +alice \(agent helper\) .* targets=web1 commands=\["cat"\] asks=true/);
    const { items } = await json('machine-keys', 'list', '--kind', 'agent', '--user', 'alice');
    t.equal(items.length, 1);
    await ok('machine-keys', 'end', items[0].id);
    t.match(await agent.ssh(['proxied', 'cat']), { code: 255 });
  });
});

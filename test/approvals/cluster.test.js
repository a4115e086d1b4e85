// Requests, leases and agents across three nodes on PostgreSQL, and across a restart on SQLite.
import t from 'tap';
import { CLUSTER_PEERS, startCluster } from '../cluster/cluster.js';
import { startGateway } from '../support/gateway.js';
import { startIssuer } from '../support/issuer.js';
import { needs } from '../support/peers.js';
import { startCast } from './cast.js';

if (needs(t, ...CLUSTER_PEERS)) {
  const issuer = await startIssuer(t);
  const parts = { workloads: { job: issuer.workload() }, agents: { who: ['*'] } };
  const rulesOf = ({ rule }) => [rule('prod'), rule('deploy', { who: ['job'], approval: undefined })];

  await t.test('three nodes', async (t) => {
    const cast = await startCast(t, {}, startCluster);
    const { nodes, gateway } = cast;
    const on = (number, name, key) => cast.clientOf(name, key, nodes[number - 1]);
    await cast.use(rulesOf(cast), parts);

    const shell = on(1, 'alice').startSsh(t, ['-tt', 'proxied']);
    await shell.waitForOutput('Reason: ');
    shell.stdin.write('across\r');
    const [, id] = await shell.waitForOutput(/the request (\w+) waits/);
    const racers = await Promise.all([
      on(2, 'bob').ssh(['gw', 'approve', id]),
      on(3, 'carol').ssh(['gw', 'approve', id]),
    ]);
    t.same(racers.map(({ code }) => code).sort(), [0, 1], 'two who approve give one grant');
    await shell.waitForOutput('approved by');
    shell.stdin.write('echo $((6*7))\r');
    await shell.waitForOutput('42\r');
    await nodes[2].api('DELETE', `/v1/requests/${id}`);
    t.match((await shell.exited).stderr, `the grant ${id} has ended`);

    for (const round of [1, 2, 3]) {
      const asked = await on(round, 'dan').json('request web1 --for', `${round}s`, '--reason race');
      const verbs = await Promise.all([
        on(2, 'bob').ssh(['gw', 'approve', asked.id]),
        on(3, 'carol').ssh(['gw', 'deny', asked.id]),
      ]);
      t.same(verbs.map(({ code }) => code).sort(), [0, 1], 'a yes and a no give one result');
      if (verbs[0].code === 0) await gateway.waitForEvent({ type: 'grant.end' }, ({ grant }) => grant === asked.id);
      const events = (await gateway.audit({ type: 'request.*,grant.*' })).filter(({ request }) => request === asked.id);
      t.same(
        events.slice(1).map(({ type }) => type),
        verbs[0].code === 0 ? ['request.approve', 'grant.end'] : ['request.deny'],
      );
    }

    const [key, token] = [await cast.newKey(), issuer.token()];
    const trades = await Promise.all(
      [1, 2, 3].map((number) => on(number, 'job', key).ssh(['login', 'token'], { input: token })),
    );
    t.same(trades.map(({ code }) => code).sort(), [0, 1, 1], 'a token works once in the cluster');
    for (const number of [1, 2, 3]) t.equal((await on(number, 'job', key).ssh(['proxied', 'true'])).code, 0);
    t.match((await gateway.api('POST', '/v1/audit/verify')).body, { ok: true });
  });

  await t.test('a restart', async (t) => {
    const cast = await startCast(t);
    const { alice, dan, gateway } = cast;
    await cast.use(rulesOf(cast), parts);
    const [jobKey, botKey, token] = [await cast.newKey(), await cast.newKey(), issuer.token()];
    await cast.clientOf('job', jobKey).ssh(['login', 'token'], { input: token });
    await alice.ssh(['gw', 'add-agent bot --target web1'], { input: botKey.publicLine });
    await cast.grant('web1');
    const pending = await dan.json('request web1 --reason later');
    const brief = await cast.grant('web1', '--for', '1s');
    await gateway.process.stop('SIGKILL');

    const next = await startGateway(t, { dataDir: gateway.dataDir, config: { workers: 1 } });
    const on = (name, key) => cast.clientOf(name, key, next);
    await on('bob').json('approve', pending.id);
    for (const client of [on('alice'), on('dan'), on('alice', botKey), on('job', jobKey)]) {
      t.equal((await client.ssh(['proxied', 'true'])).code, 0);
    }
    t.match((await on('job', jobKey).ssh(['login', 'token'], { input: token })).stderr, 'used already');
    t.match(await next.waitForEvent({ type: 'grant.end' }), { grant: brief.id, reason: 'it ran out' });
  });
}

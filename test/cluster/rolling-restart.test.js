import t from 'tap';
import { needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { CLUSTER_PEERS, startCluster } from './cluster.js';

const MAX_LOGINS = 500;

t.setTimeout(600_000);

t.test('every node restarts in turn under traffic, and no user notices', async (t) => {
  if (!needs(t, ...CLUSTER_PEERS)) return;
  const cluster = await startCluster(t, { config: { drainTime: '5m' } });
  const { nodes, haproxy, balanced } = cluster;

  const results = [];
  const traffic = new AbortController();
  t.teardown(() => traffic.abort());
  async function keepLoggingIn() {
    while (!traffic.signal.aborted && results.length < MAX_LOGINS) {
      results.push(await cluster.ssh(['lb', 'sleep 0.2; echo served']));
    }
  }
  const users = Promise.all([keepLoggingIn(), keepLoggingIn()]);
  const moreTraffic = (goal = results.length + 3) => waitFor(() => results.length >= goal, 'more logins');

  for (const old of [...nodes]) {
    const held = await cluster.hold(t, `node${old.number}`);
    old.process.child.kill('SIGTERM');
    await waitFor(() => !haproxy.isUp(old.number), 'HAProxy to miss the node');
    await moreTraffic();
    await cluster.restart(old);
    await waitFor(() => haproxy.isUp(old.number), 'HAProxy to take the new node');

    await held.echo('still-carried');
    t.ok((await balanced.api('GET', `/v1/sessions/${held.id}`)).body.live, 'the others reach the draining node');
    held.ssh.stdin.end();
    t.has(await held.ssh.exited, { code: 0 }, 'its session ends in its own time');
    t.has(await old.process.exited, { code: 0 }, 'and then the node does');
  }
  await moreTraffic();
  traffic.abort();
  await users;

  t.strictSame(
    results.filter(({ code, stdout }) => code !== 0 || stdout !== 'served\n'),
    [],
  );
  await waitFor(async () => (await balanced.api('GET', '/v1/sessions?state=active')).body.items.length === 0);
  const events = await balanced.audit();
  const count = (wanted) => events.filter(({ type }) => type === wanted).length;
  const sessions = results.length + nodes.length;
  t.strictSame(['session.start', 'exec.end', 'session.end'].map(count), [sessions, sessions, sessions]);
  t.strictSame(
    events.filter(({ reason }) => reason === 'interrupted'),
    [],
  );
  t.has(await nodes[0].cli(['audit', 'verify']), { code: 0 });
});

import t from 'tap';
import { needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { CLUSTER_PEERS, startCluster } from './cluster.js';
import { follow } from './event-stream.js';

t.setTimeout(600_000);

t.test('while the database is away nodes refuse new access, and they recover unaided', async (t) => {
  if (!needs(t, ...CLUSTER_PEERS)) return;
  const cluster = await startCluster(t);
  const { nodes, postgres, ssh } = cluster;
  const idle = await cluster.holdIdle(t, 'node1');
  const leaving = await cluster.hold(t, 'node2');
  const auditor = (await nodes[0].api('POST', '/v1/tokens', { name: 'bob', role: 'auditor' })).body;
  const stream = await follow(t, { ...nodes[2], token: auditor.token }, '/v1/audit/stream?after=0');
  await waitFor(() => stream.length > 0, 'the stream to begin');
  const { token } = (await nodes[0].api('POST', '/v1/tokens', { name: 'scraper', role: 'metrics' })).body;
  const scrape = () => nodes[1].api('GET', '/metrics', undefined, { token });
  await waitFor(async () => (await scrape()).status === 200);

  await postgres.stop();
  await cluster.untilAll(false);
  for (const host of ['lb', 'node3']) {
    t.match(await ssh([host, 'echo in']), { code: 255, stdout: /^$/, stderr: /audit store/ }, `${host} says why`);
  }
  t.match((await scrape()).body, /^sallyport_store_up 0$/m);
  t.equal((await nodes[0].api('POST', '/v1/locks', { user: 'alice' })).status, 503);
  await leaving.ssh.stop();
  await waitFor(() => stream.at(-1).event === 'end', 'the stream to end');
  t.match(stream.pop().data.reason, /store|database/i);

  await postgres.start();
  await cluster.untilAll(true);
  for (const host of ['lb', 'node1', 'node2', 'node3']) t.has(await ssh([host, 'echo in']), { stdout: 'in\n' });
  await idle.echo('outlasted');
  await nodes[0].waitForEvent({ type: 'session.end', session: leaving.id });
  for (const { id } of nodes) await nodes[0].waitForEvent({ type: 'store.recover' }, ({ node }) => node === id);
  t.strictSame(await nodes[0].audit({ type: 'node.stop' }), [], 'no node took another for dead');

  await cluster.setPolicy((policy) => void (policy.users.bob = {}));
  const whole = await nodes[0].audit();
  const rest = await follow(t, nodes[1], '/v1/audit/stream', { 'last-event-id': stream.at(-1).data.seq });
  await waitFor(() => rest.at(-1)?.data.seq >= whole.length, 'the stream to catch up');
  const streamed = [...stream, ...rest].map(({ data }) => data);
  t.strictSame(streamed.slice(0, whole.length), whole, 'a stream resumes at another node without a gap');
  t.equal((await nodes[2].api('DELETE', `/v1/sessions/${idle.id}`)).status, 204, 'orders travel again');
});

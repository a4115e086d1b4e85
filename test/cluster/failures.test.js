import t from 'tap';
import { needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { CLUSTER_PEERS, policySpread, startCluster } from './cluster.js';
import { follow } from './event-stream.js';

t.setTimeout(600_000);

if (needs(t, ...CLUSTER_PEERS)) {
  const cluster = await startCluster(t);
  const { nodes, postgres, haproxy, ssh } = cluster;
  const allAre = (ready) => async () => {
    const replies = await Promise.all(nodes.map((node) => node.api('GET', '/readyz')));
    return replies.every(({ status }, index) => (status === 200) === ready && haproxy.isUp(index + 1) === ready);
  };

  t.test('while the database is away nodes refuse new access, and they recover unaided', async (t) => {
    const idle = await cluster.hold(t, 'node1');
    const leaving = await cluster.hold(t, 'node2');
    const stream = await follow(t, nodes[2], '/v1/audit/stream?after=0');
    const { token } = (await nodes[0].api('POST', '/v1/tokens', { name: 'scraper', role: 'metrics' })).body;
    const scrape = () => nodes[1].api('GET', '/metrics', undefined, { token });
    await waitFor(async () => (await scrape()).status === 200);

    await postgres.stop();
    await waitFor(allAre(false), 'no node to be ready');
    for (const host of ['lb', 'node3']) {
      t.match(await ssh([host, 'echo in']), { code: 255, stdout: /^$/, stderr: /audit store/ }, `${host} says why`);
    }
    t.match((await scrape()).body, /^sallyport_store_up 0$/m);
    t.equal((await nodes[0].api('POST', '/v1/locks', { user: 'alice' })).status, 503);
    await leaving.ssh.stop();

    await postgres.start();
    await waitFor(allAre(true), 'every node to be ready');
    for (const host of ['lb', 'node1', 'node2', 'node3']) t.has(await ssh([host, 'echo in']), { stdout: 'in\n' });
    await idle.echo('outlasted');
    await nodes[0].waitForEvent({ type: 'session.end', session: leaving.id });
    for (const { id } of nodes) await nodes[0].waitForEvent({ type: 'store.recover' }, ({ node }) => node === id);
    t.strictSame(await nodes[0].audit({ type: 'node.stop' }), [], 'no node took another for dead');

    await cluster.setPolicy((policy) => void (policy.users.bob = {}));
    const whole = await nodes[0].audit();
    await waitFor(() => stream.at(-1).event !== undefined || stream.at(-1).data.seq >= whole.length, 'the stream');
    t.strictSame(stream.map(({ data }) => data).slice(0, whole.length), whole, 'a stream goes on without a gap');
    t.equal((await nodes[2].api('DELETE', `/v1/sessions/${idle.id}`)).status, 204, 'orders travel again');
  });

  t.test('the sessions of a node that is killed or frozen are closed out', async (t) => {
    const [survivor, killed, frozen] = nodes;
    const [kept, lost, stuck] = await Promise.all(nodes.map(({ number }) => cluster.hold(t, `node${number}`)));
    t.teardown(() => void frozen.process.child.kill('SIGCONT'));
    frozen.process.child.kill('SIGSTOP');
    await waitFor(() => !haproxy.isUp(frozen.number), 'HAProxy to miss the frozen node');
    await killed.process.stop('SIGKILL');
    t.has(await lost.ssh.exited, { code: 255 });
    for (const _ of nodes)
      t.has(await ssh(['lb', 'echo in']), { stdout: 'in\n' }, 'logins go to the node that is left');

    for (const { id, node } of [lost, stuck]) {
      t.has(await survivor.waitForEvent({ type: 'node.stop' }, ({ stopped }) => stopped === node), {
        reason: 'interrupted',
      });
      const ends = await survivor.audit({ session: id, type: 'exec.end,recording.end,session.end' });
      t.strictSame(
        ends.map(({ reason }) => reason),
        ['interrupted', 'interrupted', 'interrupted'],
      );
    }
    const { items } = (await survivor.api('GET', '/v1/sessions?state=active')).body;
    t.strictSame(
      items.map(({ id }) => id),
      [kept.id],
    );
    await kept.echo('untouched');

    await survivor.api('PUT', '/v1/users/carol', {});
    frozen.process.child.kill('SIGCONT');
    t.match(
      await stuck.ssh.exited,
      { code: 255, stderr: /lost contact/ },
      'a node that wakes ends what was closed out',
    );
    await cluster.restart(killed);
    await waitFor(allAre(true), 'every node to be ready');
    await policySpread(nodes);
    for (const host of ['node2', 'node3']) t.has(await ssh([host, 'echo in']), { stdout: 'in\n' });
    t.has(await survivor.cli(['audit', 'verify']), { code: 0 });
  });
}

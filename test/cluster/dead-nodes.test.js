import t from 'tap';
import { needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { CLUSTER_PEERS, policySpread, startCluster } from './cluster.js';

t.setTimeout(600_000);

t.test('the sessions of a node that is killed or frozen are closed out', async (t) => {
  if (!needs(t, ...CLUSTER_PEERS)) return;
  const cluster = await startCluster(t);
  const { nodes, haproxy, ssh } = cluster;
  const [survivor, killed, frozen] = nodes;
  const [kept, lost, stuck] = await Promise.all(nodes.map(({ number }) => cluster.holdIdle(t, `node${number}`)));
  t.teardown(() => void frozen.process.child.kill('SIGCONT'));
  frozen.process.child.kill('SIGSTOP');
  await waitFor(() => !haproxy.isUp(frozen.number), 'HAProxy to miss the frozen node');
  await killed.process.stop('SIGKILL');
  t.has(await lost.ssh.exited, { code: 255 });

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
  for (const _ of nodes) t.has(await ssh(['lb', 'echo in']), { stdout: 'in\n' }, 'logins go to the node that is left');

  await survivor.api('PUT', '/v1/users/carol', {});
  frozen.process.child.kill('SIGCONT');
  t.match(await stuck.ssh.exited, { code: 255, stderr: /lost contact/ }, 'a node that wakes ends what was closed out');
  await cluster.restart(killed);
  await cluster.untilAll(true);
  await policySpread(nodes);
  for (const host of ['node2', 'node3']) t.has(await ssh([host, 'echo in']), { stdout: 'in\n' });
  t.has(await survivor.cli(['audit', 'verify']), { code: 0 });
});
